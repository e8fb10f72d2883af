# Written by dq-ukf calibrate.
# Every length rests on the markers' printed size, which a camera cannot check. It is taken to be
# right to 0.2%; measure a print with calipers.
targets:
- name: map
  motion: static
  up: y
  layout_error: {position: 0.01, angle: 0.02}
  markers:
  - id: 0
    family: tag36h11
    size: 0.2
    position: [0.0, 0.0, 0.0]
    orientation: [0.0, 0.0, 0.0, 1.0]
  - id: 1
    family: tag36h11
    size: 0.2
    position: [0.5, 0.1, 0.0]
    orientation: [0.0, 0.0, 0.0, 1.0]
