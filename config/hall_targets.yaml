# What the tracker is told of the simulated hall: its tags as a tape measure placed them, each about
# a centimetre and a degree off.
targets:
  - name: map
    motion: static
    up: z
    layout_error: {position: 0.01, angle: 0.017}
    markers:
      - {family: tag36h11, id: 0, size: 0.25, position: [5.499, -0.005, 0.606], orientation: [0.0015, 0.7063, 0.7079, -0.0028]}
      - {family: tag36h11, id: 1, size: 0.25, position: [7.987, -0.006, 0.893], orientation: [0.0079, 0.7127, 0.7014, 0.0074]}
      - {family: tag36h11, id: 2, size: 0.25, position: [10.005, 1.523, 0.688], orientation: [0.4973, -0.5008, -0.5054, 0.4965]}
      - {family: tag36h11, id: 3, size: 0.25, position: [10.007, 3.496, 0.999], orientation: [0.5087, -0.5001, -0.4882, 0.5028]}
      - {family: tag36h11, id: 4, size: 0.25, position: [10.005, 5.991, 0.593], orientation: [0.4955, -0.5052, -0.5026, 0.4966]}
      - {family: tag36h11, id: 5, size: 0.25, position: [8.49, 6.998, 0.798], orientation: [0.7058, 0.0011, 0.0054, 0.7084]}
      - {family: tag36h11, id: 6, size: 0.25, position: [5.493, 7.013, 0.608], orientation: [0.7062, -0.0001, 0.0181, 0.7078]}
      - {family: tag36h11, id: 7, size: 0.25, position: [2.187, 0.015, 0.803], orientation: [0.0137, 0.7117, 0.7023, -0.0099]}
