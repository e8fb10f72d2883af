# What the tracker is told of the simulated rough flyby: one body with four markers.
targets:
  - name: target
    inertia: [0.01, 0.02, 0.02]
    markers:
      - {family: tag36h11, id: 0, size: 0.8, position: [1, 1, 0], orientation: [1, 0, 0, 0]}
      - {family: tag36h11, id: 1, size: 0.8, position: [-1, 1, 0], orientation: [1, 0, 0, 0]}
      - {family: tag36h11, id: 2, size: 0.8, position: [1, -1, 0], orientation: [1, 0, 0, 0]}
      - {family: tag36h11, id: 3, size: 0.8, position: [-1, -1, 0], orientation: [1, 0, 0, 0]}
