# What the tracker is told of the simulated workshop: a fixed dock, a tumbling cube and a cart.
targets:
  - name: dock
    motion: static
    markers:
      - {family: tag36h11, id: 7, size: 0.24}
  - name: cube
    inertia: [0.02, 0.03, 0.04]
    markers:
      - {family: DICT_5X5_100, id: 10, size: 0.14, position: [0, 0, 0.09]}
      - {family: DICT_5X5_100, id: 11, size: 0.14, position: [0, 0, -0.09], orientation: [1, 0, 0, 0]}
      - {family: DICT_5X5_100, id: 12, size: 0.14, position: [0.09, 0, 0], orientation: [0.5, 0.5, 0.5, 0.5]}
      - {family: DICT_5X5_100, id: 13, size: 0.14, position: [-0.09, 0, 0], orientation: [0.5, -0.5, -0.5, 0.5]}
      - {family: DICT_5X5_100, id: 14, size: 0.14, position: [0, 0.09, 0], orientation: [-0.5, -0.5, -0.5, 0.5]}
      - {family: DICT_5X5_100, id: 15, size: 0.14, position: [0, -0.09, 0], orientation: [0.5, -0.5, 0.5, 0.5]}
  - name: cart
    markers:
      - {family: tag36h11, id: 3, size: 0.16}
