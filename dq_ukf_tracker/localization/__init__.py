"""The robot in a map: its dual pose and the markers' places, in one iterated Kalman filter."""
