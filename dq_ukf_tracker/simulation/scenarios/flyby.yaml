# The numerical example of Andrews and Morgansen, arXiv:2605.02054: a camera speeds up and turns
# towards a spinning target that comes its way. A marker is centred on each of the paper's points.
duration: 5
rate: 30
odometry_rate: 100

camera:
  resolution: [1280, 1024]
  intrinsics: [800, 800, 640, 512]  # fx fy cx cy
  trajectory:
    position: [-5, 0, 0]
    mass: 2
    inertia: [0.03, 0.02, 0.01]
    force: [0.5, 0, 0]
    torque: [0, 0.0005, 0]

targets:
  - name: target
    inertia: [0.01, 0.02, 0.02]
    markers:  # The target's z axis points away from the camera, so each marker is turned over.
      - {family: tag36h11, id: 0, size: 0.8, position: [1, 1, 0], orientation: [1, 0, 0, 0]}
      - {family: tag36h11, id: 1, size: 0.8, position: [-1, 1, 0], orientation: [1, 0, 0, 0]}
      - {family: tag36h11, id: 2, size: 0.8, position: [1, -1, 0], orientation: [1, 0, 0, 0]}
      - {family: tag36h11, id: 3, size: 0.8, position: [-1, -1, 0], orientation: [1, 0, 0, 0]}
    trajectory:
      position: [0, 0, 10]
      velocity: [0, 0, -1]
      spin: [0, 0.1, 0.1]
    hidden:  # 4, 3, 2, 3 and 4 markers, for a second each
      - {from: 1, until: 4, ids: [3]}
      - {from: 2, until: 3, ids: [2]}
