targets:
  - name: dock/left
    motion: static
    markers:
      - {family: 36h11, id: 70, size: 0.16}
  - name: cube
    inertia: [0.01, 0.02, 0.025]
    markers:
      - {family: DICT_5X5_100, id: 10, size: 0.1, position: [0, 0, 0.2], orientation: [1, 0, 0, 0], inverted: true}
  - name: kalibr
    grid: {layout: kalibr, columns: 2, rows: 2, size: 0.1, gap: 0.02}
  - name: opencv
    grid: {layout: opencv, family: 4x4_50, first_id: 5, columns: 2, rows: 2, size: 0.1, gap: 0.02}
  - name: beacons
    points:
      - {id: 0, position: [0.1, 0.1, 0]}
      - {id: 1, position: [-0.1, 0.1, 0]}
      - {id: 7, position: [0.1, -0.1, 0.05]}
unlisted: {family: tag25h9, size: 0.05, border_bits: 2}
