# What the second release, commit 00bcc68, added to surface.yaml, in the same form.
python:
  dq_ukf_tracker:
    Marker: "family id size target_from_marker= border_bits= inverted= chessboard="
    Settings: "* search_period= acceleration_noise= angular_acceleration_noise= measurement_noise= calibration_error= size_error= exposure_time= readout_time= time_offset= max_coast= camera_mount="
    read_targets: "path family= size="
    Tracker.learned: ~
    PnpTracker.learned: ~

commands:
  track:
    --inverted: []
    --border-bits: []
    --stills: []
    --stamps: []
    --stamps-unit: [s, ms, us, ns]
  calibrate:
    --fit: []
    --out: []
    --image-size: []
    --model: [plumb_bob, rational_polynomial, equidistant]
    --arm: []
    --targets: []
    --family: []
    --size: []
    --inverted: []
    --border-bits: []
    --camera: []
    --odometry: []
    --params: []
    --fps: []
    --stills: []
    --stamps: []
    --stamps-unit: [s, ms, us, ns]
    --image-topic: []
    --camera-info-topic: []
    --odometry-topic: []

parameters:
  inverted: bool
  border_bits: int
  exposure_time: NoneType
  readout_time: NoneType
  time_offset: NoneType
  tf_while_coasting: bool
  detected_pose_frame: str
  base_frame: str
  robot_pose_frame: str
  enabled: bool
simulator_parameters: [stepped]

launch_arguments:
  flyby.launch.xml: [rviz_config]
  tracker.launch.xml: [inverted, border_bits, frame_prefix, rviz_config]

# Of both releases, for a target named dock. ~/detections exists where apriltag_msgs is installed.
topics:
  ~/dock/pose: geometry_msgs/msg/PoseWithCovarianceStamped
  ~/dock/twist: geometry_msgs/msg/TwistWithCovarianceStamped
  ~/dock/odometry: nav_msgs/msg/Odometry
  ~/dock/detected_pose: geometry_msgs/msg/PoseStamped
  ~/dock/robot_pose: geometry_msgs/msg/PoseWithCovarianceStamped
  ~/dock/predicted/pose: geometry_msgs/msg/PoseWithCovarianceStamped
  ~/dock/predicted/twist: geometry_msgs/msg/TwistWithCovarianceStamped
  ~/detections: apriltag_msgs/msg/AprilTagDetectionArray
  ~/markers: visualization_msgs/msg/MarkerArray
  ~/debug_image: sensor_msgs/msg/Image
  /tf: tf2_msgs/msg/TFMessage
  /diagnostics: diagnostic_msgs/msg/DiagnosticArray
services:
  ~/reset: std_srvs/srv/Trigger
