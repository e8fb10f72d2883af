# Written by dq-ukf calibrate.
# Every length rests on the markers' printed size, which a camera cannot check. It is taken to be
# right to 0.2%; measure a print with calipers.
image_width: 640
image_height: 480
camera_name: camera
camera_matrix:
  rows: 3
  cols: 3
  data: [519.9570143380885, 0.0, 326.9861578288371, 0.0, 522.962448868421, 232.99513620055365, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.25019770099246197, 0.08071641369951069, 0.0010069543947097443, -0.00047882879254330116, -0.0024948690911559155]
rectification_matrix:
  rows: 3
  cols: 3
  data: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
projection_matrix:
  rows: 3
  cols: 4
  data: [519.9570143380885, 0.0, 326.9861578288371, 0.0, 0.0, 522.962448868421, 232.99513620055365, 0.0, 0.0, 0.0, 1.0, 0.0]
