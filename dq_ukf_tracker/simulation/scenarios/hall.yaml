# A wheeled robot laps a hall of 10 by 7 m with eight tags on its walls. One end is bare, so there
# it has only its wheels. The world is the odometry's frame, and the map's origin is in a corner.
duration: 36
rate: 15
odometry_rate: 30
wheel_odometry: {scale: 1.02, turn_scale: 0.975}
localize_on: map

camera:
  resolution: [640, 480]
  intrinsics: [440, 440, 321.3, 238.2]  # fx fy cx cy
  distortion: [-0.15, 0.03, 0, 0, 0]
  mount: {position: [0.2, 0, 0.5], orientation: [-0.5, 0.5, -0.5, 0.5]}
  trajectory:  # of the base
    waypoints:
      - {t: 0, position: [0, 0, 0], orientation: [0, 0, 0, 1]}
      - {t: 1.5, position: [0.9, 0, 0], orientation: [0, 0, 0, 1]}
      - {t: 3, position: [1.8, 0, 0], orientation: [0, 0, 0, 1]}
      - {t: 4.5, position: [2.7, 0, 0], orientation: [0, 0, 0, 1]}
      - {t: 6, position: [3.6, 0, 0], orientation: [0, 0, 0, 1]}
      - {t: 7.5, position: [4.5, 0, 0], orientation: [0, 0, 0, 1]}
      - {t: 9, position: [5.38, 0.15, 0], orientation: [0, 0, 0.247, 0.969]}
      - {t: 10.5, position: [5.94, 0.82, 0], orientation: [0, 0, 0.585, 0.811]}
      - {t: 12, position: [6, 1.72, 0], orientation: [0, 0, 0.707, 0.707]}
      - {t: 13.5, position: [6, 2.62, 0], orientation: [0, 0, 0.707, 0.707]}
      - {t: 15, position: [5.79, 3.47, 0], orientation: [0, 0, 0.884, 0.468]}
      - {t: 16.5, position: [5.07, 3.97, 0], orientation: [0, 0, 0.994, 0.112]}
      - {t: 18, position: [4.17, 4, 0], orientation: [0, 0, 1, 0]}
      - {t: 19.5, position: [3.27, 4, 0], orientation: [0, 0, 1, 0]}
      - {t: 21, position: [2.37, 4, 0], orientation: [0, 0, 1, 0]}
      - {t: 22.5, position: [1.47, 4, 0], orientation: [0, 0, 1, 0]}
      - {t: 24, position: [0.57, 4, 0], orientation: [0, 0, 1, 0]}
      - {t: 25.5, position: [-0.33, 3.95, 0], orientation: [0, 0, 0.991, -0.137]}
      - {t: 27, position: [-1.03, 3.42, 0], orientation: [0, 0, 0.872, -0.49]}
      - {t: 28.5, position: [-1.2, 2.55, 0], orientation: [0, 0, 0.707, -0.707]}
      - {t: 30, position: [-1.2, 1.65, 0], orientation: [0, 0, 0.707, -0.707]}
      - {t: 31.5, position: [-1.12, 0.77, 0], orientation: [0, 0, 0.565, -0.825]}
      - {t: 33, position: [-0.52, 0.12, 0], orientation: [0, 0, 0.223, -0.975]}
      - {t: 34.5, position: [0.36, 0, 0], orientation: [0, 0, 0, -1]}
      - {t: 36, position: [1.26, 0, 0], orientation: [0, 0, 0, -1]}
    shake:  # the floor
      - {frequency: 1.3, shift: [0, 0, 0.002], turn: [0.004, 0.005, 0]}

image: {noise: 3, blur: 0.7, clutter: 0.35}

targets:
  - name: map
    motion: static
    up: z
    layout_error: {position: 0.01, angle: 0.017}  # what the tracker is told to expect
    tape_error: {position: 0.01, angle: 0.017}    # how wrong the places that it is told are
    trajectory: {position: [-2.6, -1.5, 0]}
    markers:
      - {family: tag36h11, id: 0, size: 0.25, position: [5.5, 0, 0.6], orientation: [0, 0.7071, 0.7071, 0]}
      - {family: tag36h11, id: 1, size: 0.25, position: [8, 0, 0.9], orientation: [0, 0.7071, 0.7071, 0]}
      - {family: tag36h11, id: 2, size: 0.25, position: [10, 1.5, 0.7], orientation: [0.5, -0.5, -0.5, 0.5]}
      - {family: tag36h11, id: 3, size: 0.25, position: [10, 3.5, 1], orientation: [0.5, -0.5, -0.5, 0.5]}
      - {family: tag36h11, id: 4, size: 0.25, position: [10, 6, 0.6], orientation: [0.5, -0.5, -0.5, 0.5]}
      - {family: tag36h11, id: 5, size: 0.25, position: [8.5, 7, 0.8], orientation: [0.7071, 0, 0, 0.7071]}
      - {family: tag36h11, id: 6, size: 0.25, position: [5.5, 7, 0.6], orientation: [0.7071, 0, 0, 0.7071]}
      - {family: tag36h11, id: 7, size: 0.25, position: [2.2, 0, 0.8], orientation: [0, 0.7071, 0.7071, 0]}
