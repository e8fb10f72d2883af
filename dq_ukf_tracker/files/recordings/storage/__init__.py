"""The three kinds of file that bags are made of, read as topics and serialised messages.

rosbags' own readers refuse a file that was cut short, which is how a recording ends when a robot
loses power, and they copy each image several times. It still supplies the message types.
"""
