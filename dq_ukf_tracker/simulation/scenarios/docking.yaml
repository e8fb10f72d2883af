# A wheeled robot with a cheap camera looks about, crosses a bumpy floor and stops before its dock,
# while someone's leg passes in front of the marker. The world has z up.
duration: 10
rate: 30
odometry_rate: 50
wheel_odometry: {scale: 1.04, turn_scale: 0.97}

camera:
  resolution: [640, 480]
  intrinsics: [520, 520, 322.4, 236.8]  # fx fy cx cy
  distortion: [-0.18, 0.05, 0.0004, -0.0003, 0]
  mount: {position: [0.15, 0, 0.25], orientation: [-0.5, 0.5, -0.5, 0.5]}
  trajectory:  # of the base
    waypoints:
      - {t: 0, position: [0, 0.3, 0], orientation: [0, 0, 0.05, 0.9987]}
      - {t: 0.4, position: [0, 0.3, 0], orientation: [0, 0, 0.05, 0.9987]}
      - {t: 1.1, position: [0.02, 0.3, 0], orientation: [0, 0, -0.24, 0.9708]}
      - {t: 1.8, position: [0.1, 0.29, 0], orientation: [0, 0, 0.08, 0.9968]}
      - {t: 2.5, position: [0.25, 0.27, 0], orientation: [0, 0, -0.16, 0.9871]}
      - {t: 3.5, position: [0.52, 0.18, 0], orientation: [0, 0, -0.17, 0.9854]}
      - {t: 5, position: [0.95, 0.05, 0], orientation: [0, 0, -0.1, 0.995]}
      - {t: 7, position: [1.38, 0, 0], orientation: [0, 0, -0.01, 1]}
      - {t: 9, position: [1.55, 0, 0], orientation: [0, 0, 0, 1]}
      - {t: 10, position: [1.56, 0, 0], orientation: [0, 0, 0, 1]}
    shake:  # the floor
      - {from: 1.5, until: 8.5, frequency: 3, shift: [0, 0, 0.002], turn: [0.008, 0.012, 0]}

image:
  noise: 3
  blur: 0.8
  gamma: 2.2
  clutter: 0.35
  exposure_time: 0.016
  readout_time: 0.028
  time_offset: 0.04

targets:
  - name: dock
    motion: static
    markers:
      - {family: tag36h11, id: 7, size: 0.16}
    trajectory: {position: [2.2, 0, 0.3], orientation: [0.5, -0.5, -0.5, 0.5]}

obstacles:
  - width: 0.06
    height: 0.9
    shade: 0.15
    trajectory:
      position: [1.9, 1.2, 0.45]
      orientation: [0.5, -0.5, -0.5, 0.5]
      velocity: [0, -0.2, 0]
