# The paper's flyby, as in flyby.yaml, through a cheap camera. A board covers all but half of two
# markers, and later the camera shakes until every marker is smeared.
duration: 5
rate: 30
odometry_rate: 100

camera:
  resolution: [960, 768]
  intrinsics: [600, 600, 480, 384]  # fx fy cx cy
  distortion: [-0.08, 0.02, 0.0003, -0.0002, 0]
  trajectory:
    position: [-5, 0, 0]
    mass: 2
    inertia: [0.03, 0.02, 0.01]
    force: [0.5, 0, 0]
    torque: [0, 0.0005, 0]
    shake:
      - {frequency: 1.5, turn: [0.006, 0.006, 0.003]}
      - {from: 3, until: 4.4, frequency: 4, turn: [0.05, 0.08, 0]}

image:
  noise: 2
  blur: 0.8
  gamma: 1.8
  clutter: 0.2
  exposure_time: 0.025
  readout_time: 0.02
  time_offset: 0.02

targets:
  - name: target
    inertia: [0.01, 0.02, 0.02]
    markers:
      - {family: tag36h11, id: 0, size: 0.8, position: [1, 1, 0], orientation: [1, 0, 0, 0]}
      - {family: tag36h11, id: 1, size: 0.8, position: [-1, 1, 0], orientation: [1, 0, 0, 0]}
      - {family: tag36h11, id: 2, size: 0.8, position: [1, -1, 0], orientation: [1, 0, 0, 0]}
      - {family: tag36h11, id: 3, size: 0.8, position: [-1, -1, 0], orientation: [1, 0, 0, 0]}
    trajectory:
      position: [0, 0, 10]
      velocity: [0, 0, -1]
      spin: [0, 0.1, 0.1]

obstacles:
  - width: 1.9
    height: 1.5
    shade: 0.16
    trajectory:  # halfway between the camera and the target
      waypoints:
        - {t: 0, position: [-2.4, -4.6, 4.9], orientation: [0, 0, 0, 1]}
        - {t: 0.6, position: [-2.37, -2.4, 4.7], orientation: [0, 0.03, 0.03, 0.999]}
        - {t: 1, position: [-2.38, -1.0, 4.49], orientation: [0, 0.05, 0.05, 0.998]}
        - {t: 1.4, position: [-2.33, -0.33, 4.3], orientation: [0, 0.07, 0.07, 0.995]}
        - {t: 1.8, position: [-2.24, -0.28, 4.09], orientation: [0, 0.09, 0.09, 0.992]}
        - {t: 2.2, position: [-2.12, -0.35, 3.89], orientation: [0, 0.11, 0.11, 0.988]}
        - {t: 2.6, position: [-1.85, -1.3, 3.66], orientation: [0, 0.129, 0.129, 0.983]}
        - {t: 3.2, position: [-1.4, -3.8, 3.4], orientation: [0, 0.149, 0.149, 0.978]}
