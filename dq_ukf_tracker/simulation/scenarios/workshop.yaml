# A robot drives towards its dock while a cube tumbles past and a cart crosses the view and returns.
# The world has z up, and the robot drives along x.
duration: 12
rate: 30
odometry_rate: 50

camera:
  resolution: [960, 600]
  intrinsics: [700, 700, 478.5, 301.2]  # fx fy cx cy
  distortion: [-0.22, 0.06, 0.0003, -0.0002, 0]
  trajectory:
    waypoints:
      - {t: 0, position: [0, 0, 0.5], orientation: [-0.5, 0.5, -0.5, 0.5]}
      - {t: 4, position: [0.3, 0.1, 0.5], orientation: [-0.52, 0.48, -0.48, 0.52]}
      - {t: 8, position: [0.7, -0.05, 0.5], orientation: [-0.49, 0.51, -0.51, 0.49]}
      - {t: 12, position: [1.1, 0, 0.5], orientation: [-0.5, 0.5, -0.5, 0.5]}

image: {clutter: 0.35}

targets:
  - name: dock
    motion: static
    markers:
      - {family: tag36h11, id: 7, size: 0.24}
    trajectory: {position: [2.6, 0.6, 0.85], orientation: [0.58, -0.4, -0.4, 0.58]}
    hidden:
      - {from: 6, until: 6.7}  # short enough to coast through

  - name: cube
    inertia: [0.02, 0.03, 0.04]
    markers:
      - {family: DICT_5X5_100, id: 10, size: 0.14, position: [0, 0, 0.09]}
      - {family: DICT_5X5_100, id: 11, size: 0.14, position: [0, 0, -0.09], orientation: [1, 0, 0, 0]}
      - {family: DICT_5X5_100, id: 12, size: 0.14, position: [0.09, 0, 0], orientation: [0.5, 0.5, 0.5, 0.5]}
      - {family: DICT_5X5_100, id: 13, size: 0.14, position: [-0.09, 0, 0], orientation: [0.5, -0.5, -0.5, 0.5]}
      - {family: DICT_5X5_100, id: 14, size: 0.14, position: [0, 0.09, 0], orientation: [-0.5, -0.5, -0.5, 0.5]}
      - {family: DICT_5X5_100, id: 15, size: 0.14, position: [0, -0.09, 0], orientation: [0.5, -0.5, 0.5, 0.5]}
    trajectory:
      position: [1.0, -1.2, 0.6]
      velocity: [0.08, 0.24, -0.02]
      spin: [0.3, 0.5, 0.8]

  - name: cart
    markers:
      - {family: tag36h11, id: 3, size: 0.16}
    trajectory:
      waypoints:
        - {t: 0, position: [1.7, 0.6, 0.15], orientation: [0.45, -0.3, -0.48, 0.69]}
        - {t: 3.5, position: [1.9, -0.3, 0.15], orientation: [0.42, -0.42, -0.57, 0.57]}
        - {t: 7.5, position: [2.0, -1.7, 0.15], orientation: [0.3, -0.5, -0.69, 0.42]}
        - {t: 12, position: [2.4, -0.2, 0.15], orientation: [0.42, -0.42, -0.57, 0.57]}
