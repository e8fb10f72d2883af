# Written by dq-ukf calibrate.
# Every length rests on the markers' printed size, which a camera cannot check. It is taken to be
# right to 0.2%; measure a print with calipers.
/**:
  ros__parameters:
    camera_file: /opt/robot/calibration/camera.yaml
    targets_file: /opt/robot/calibration/targets.yaml
    image_geometry: raw
    max_coast: 5.0
    calibration_error: 0.03278
    size_error: 0.002008
    readout_time: 9.087e-06
    time_offset: 0.02001
    camera_mount:
    - 0.250146
    - -0.060012
    - 0.400025
    - -0.484769
    - 0.489754
    - -0.499759
    - 0.524768
