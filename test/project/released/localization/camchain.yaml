# Written by dq-ukf calibrate.
# Every length rests on the markers' printed size, which a camera cannot check. It is taken to be
# right to 0.2%; measure a print with calipers.
cam0:
  camera_model: pinhole
  intrinsics: [500.0, 502.0, 320.0, 240.0]
  distortion_model: radtan
  distortion_coeffs: [-0.1, 0.02, 0.001, -0.002]
  resolution: [640, 480]
  timeshift_cam_imu: 0.0
cam1:
  camera_model: pinhole
  intrinsics: [400.0, 401.0, 400.0, 300.0]
  distortion_model: equidistant
  distortion_coeffs: [0.01, 0.0, 0.0, 0.0]
  resolution: [800, 600]
  timeshift_cam_imu: -0.019993
  T_cn_cnm1:
  - [0.9950057849337596, 3.7525402071723144e-06, 0.09981727272507424, -0.1989757151892012]
  - [-3.7687961579440243e-06, 0.9999999999928981, -2.57092547162407e-08, -1.5786298041795292e-06]
  - [-0.09981727272446185, -3.5061009667551763e-07, 0.9950057849408358, 0.01995721260944742]
  - [0.0, 0.0, 0.0, 1.0]
