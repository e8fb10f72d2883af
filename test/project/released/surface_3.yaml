# What the third release, commit b183d4c, added to the two before it, in the same form.
python:
  dq_ukf_tracker:
    Settings: "* search_period= acceleration_noise= angular_acceleration_noise= measurement_noise= calibration_error= size_error= exposure_time= readout_time= time_offset= max_coast= localize_on= camera_mount="
    Target: "name markers= points= motion= inertia= frame_id= layout_error= up="
    Tracker.skip_image: "t"
    Tracker.jitter_s: ~
    Tracker.add_camera: "frame_id first_from_camera= time_offset="
    Tracker.robot_in_map: ""
    Tracker.map_from_odometry: ""
    PnpTracker.skip_image: "t"
    PnpTracker.jitter_s: ~
    PnpTracker.add_camera: "frame_id first_from_camera= time_offset="
    PnpTracker.robot_in_map: ""
    PnpTracker.map_from_odometry: ""

commands:
  track:
    --method: [paper]
  calibrate:
    --fixed-camera: []
    --chessboard: []
    --distance: []
  evaluate:
    --targets: []

parameters:
  images: tuple
  method: str
  localize_on: str
  transform_tolerance: float
simulator_parameters: []

launch_arguments:
  flyby.launch.xml: [localize_on, images, rviz_frame]
  tracker.launch.xml: [images, localize_on]

# Of a node with localize_on and two cameras.
topics:
  ~/robot_odometry: nav_msgs/msg/Odometry
  ~/cam0/debug_image: sensor_msgs/msg/Image
  ~/cam0/detections: apriltag_msgs/msg/AprilTagDetectionArray
  ~/cam1/debug_image: sensor_msgs/msg/Image
  ~/cam1/detections: apriltag_msgs/msg/AprilTagDetectionArray
services: {}
