# The documented surface of release 0.1.0. Later releases may add to it, but take nothing away.
# A callable has its parameters: = marks one with a default, and those after * are passed by name.
# ~ is anything that is only read.
python:
  dq_ukf_tracker:
    Camera: "width height matrix distortion= model="
    DualQuaternionUKF: "state covariance alpha= beta= kappa="
    Estimate: ~
    InputError: ~
    Marker: "family id size target_from_marker= border_bits= inverted="
    Odometry: "t pose= twist= twist_covariance= frame_id= child_frame_id="
    PnpTracker: "targets settings= smooth="
    Points: "ids readings kind="
    Settings: "* search_period= acceleration_noise= angular_acceleration_noise= measurement_noise= calibration_error= size_error= max_coast= camera_mount="
    Status: ~
    Target: "name markers= points= motion= inertia= frame_id="
    Targets: "listed= unlisted="
    Tracker: "targets settings= smooth="
    Unlisted: "family size border_bits= inverted="
    read_calibration: "path topic="
    read_targets: "path family="
    Tracker.track_image: "t gray camera frame_id="
    Tracker.track_points: "t seen camera= frame_id="
    Tracker.add_odometry: "odometry"
    Tracker.add_transform: "parent child parent_from_child t="
    Tracker.awaits_motion: "t frame_id="
    Tracker.predict: "t"
    Tracker.in_world: "estimate"
    Tracker.smoothed: ""
    Tracker.reset: ""
    PnpTracker.track_image: "t gray camera frame_id="
    PnpTracker.track_points: "t seen camera= frame_id="
    PnpTracker.add_odometry: "odometry"
    PnpTracker.add_transform: "parent child parent_from_child t="
    PnpTracker.awaits_motion: "t frame_id="
    PnpTracker.predict: "t"
    PnpTracker.in_world: "estimate"
    PnpTracker.smoothed: ""
    PnpTracker.reset: ""
    Camera.project: "points"
    DualQuaternionUKF.predict: "process noise"
    DualQuaternionUKF.update: "reading model variance iterations="
    Status.TRACKING: ~
    Status.PARTIAL: ~
    Status.COASTING: ~
    Status.LOST: ~
  dq_ukf_tracker.algebra.quaternion:
    ZERO: ~
    IDENTITY: ~
    CONJUGATE_MATRIX: ~
    vector_cross: "a b"
    skew: "vector"
    from_vector: "vector"
    conjugate: "q"
    dot: "a b"
    cross: "a b"
    multiply: "a b"
    norm: "q"
    normalize: "q"
    left_matrix: "a"
    right_matrix: "b"
    cross_matrix: "a"
    sandwich_derivative: "a b"
    matrix_from_quaternion: "q"
    quaternion_from_matrix: "matrix"
    rotate: "q vector"
    quaternion_from_rotation_vector: "rotation"
    rotation_vector_from_quaternion: "q"
    quaternion_from_xyzw: "xyzw"
    xyzw_from_quaternion: "q"
  dq_ukf_tracker.algebra.dual_quaternion:
    ZERO: ~
    IDENTITY: ~
    CONJUGATE_MATRIX: ~
    from_parts: "real_part dual_part"
    real: "a"
    dual: "a"
    conjugate: "a"
    multiply: "a b"
    dot: "a b"
    cross: "a b"
    norm: "a"
    normalize: "a"
    left_matrix: "a"
    right_matrix: "b"
    cross_matrix: "a"
    sandwich_derivative: "a b"
    pose: "orientation position"
    translation: "parent_from_child"
    rotation_matrix: "parent_from_child"
    transform_points: "parent_from_child points"
    change_frame: "parent_from_child vector"
    dual_vector: "real_vector dual_vector"
    velocity: "angular linear position="
    angular_velocity: "dual_velocity"
    linear_velocity: "dual_velocity position="
    force: "linear torque"
    mass_matrix: "mass inertia"
    interpolate: "start end fraction"
  dq_ukf_tracker.estimation.state:
    state_from_parts: "position orientation velocity spin"
    parts_from_state: "state"
    dual_pose: "state"
    dual_velocity: "state"
    retract: "state error"
    lift: "state other"
    normalize: "state"
  dq_ukf_tracker.estimation.dynamics:
    RigidBody: "mass inertia wrench="
    RelativeDynamics: "dt camera_velocity= camera_acceleration= target="
    relative_state: "world_from_camera camera_velocity world_from_target target_velocity"
  dq_ukf_tracker.estimation.measurements:
    PointModel: "points sensor="
    positions: "points"
    bearings: "points"
  dq_ukf_tracker.estimation.observability:
    position_codistribution: "state points"
    bearing_codistribution: "state points"
    rank: "codistribution"
    pose_covariance: "camera_from_target points sensor noise"

# Each flag of a command, with its choices.
commands:
  track:
    --out: []
    --targets: []
    --family: []
    --size: []
    --camera: []
    --odometry: []
    --params: []
    --fps: []
    --smooth: []
    --method: [dqukf, pnp]
    --video: []
    --image-topic: []
    --camera-info-topic: []
    --odometry-topic: []
  demo:
    --speed: []
    --out: []
  simulate:
    --out: []
    --storage: [mcap, sqlite3]
    --seed: []
  evaluate:
    --out: []
    --truth: []
    --target: []
    --camera-truth: []
    --camera-mount: []
    --target-mount: []
    --clock-offset: []
  observability:
    --targets: []
    --family: []
    --size: []
    --target: []
    --camera: []
    --noise: []
    --ranges: []
    --out: []
  paper:
    --out: []
    --draws: []
    --seed: []
  print:
    --out: []
    --targets: []
    --target: []
    --family: []
    --size: []
    --ids: []
    --paper: [a4, letter]

# ROS parameters, with their types.
parameters:
  targets_file: str
  family: str
  size: float
  camera_file: str
  image_geometry: str
  search_period: float
  acceleration_noise: float
  angular_acceleration_noise: float
  measurement_noise: float
  calibration_error: float
  size_error: float
  max_coast: float
  camera_mount: tuple
  odometry_wait: float
  prediction_rate: float
  publish_tf: bool
  frame_prefix: str
simulator_parameters: [scenario, loop, speed, subscribers]

launch_arguments:
  flyby.launch.xml: [scenario, targets, loop, params, namespace, baseline, rviz]
  replay.launch.xml: [bag, rate, loop]
  tracker.launch.xml: [image, camera_info, odom, family, size, targets, camera, params, namespace, use_sim_time, baseline, rviz, rviz_frame]
