/**:
  ros__parameters:
    targets_file: targets.yaml
    family: tag36h11
    size: 0.16
    camera_file: camera.yaml
    image_geometry: rectified
    search_period: 0.3
    acceleration_noise: 1.5
    angular_acceleration_noise: 2.5
    measurement_noise: 0.4
    calibration_error: 0.25
    size_error: 0.01
    max_coast: 3.0
    camera_mount: [0.2, 0.0, 0.5, -0.5, 0.5, -0.5, 0.5]
    odometry_wait: 0.1
    prediction_rate: 100.0
    publish_tf: false
    frame_prefix: left/
