duration: 4
rate: 10
odometry_rate: 50
camera:
  resolution: [640, 480]
  intrinsics: [600, 610, 320, 240]
  distortion_model: equidistant
  distortion: [0.01, 0, 0, 0]
  trajectory:
    waypoints:
      - {t: 0, position: [0, 0, 0], orientation: [0, 0, 0, 1]}
      - {t: 2, position: [0, 0, 0.25], orientation: [0, 0, 0, 1]}
image: {noise: 3, blur: 0.8, gamma: 2.2, clutter: 0.1}
targets:
  - name: part
    markers:
      - {family: tag36h11, id: 0, size: 0.1}
    trajectory: {position: [-0.2, 0, 1], orientation: [1, 0, 0, 0], velocity: [0.1, 0, 0], spin: [0, 0, 0.5]}
    hidden:
      - {from: 2, until: 2.5}
