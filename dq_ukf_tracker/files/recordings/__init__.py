"""Recordings: bags, videos, folders of images and tables of observations."""
