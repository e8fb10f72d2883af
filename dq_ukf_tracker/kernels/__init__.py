"""The compiled inner loops, each for one marker or one filter."""
