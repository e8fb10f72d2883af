# Parameters of tracker_node and pnp_node, and of `dq-ukf track --params`. The defaults need no
# tuning. These are the ones most often set; docs/node.md has them all.
/**:
  ros__parameters:
    # What to track: a targets file, or every marker of one family and size, or both.
    # targets_file: /path/to/targets.yaml
    # family: tag36h11
    # size: 0.16                # edge of the black square, m
    # inverted: true            # the markers are white on black
    # border_bits: 2            # as in Kalibr's grids

    # localize_on: map          # the static target in which to find the robot, in place of AMCL
    # images: [/front/image_raw, /rear/image_raw]  # several cameras, in place of the topic image

    # camera_file: /path/to/camera.yaml  # if the driver publishes no camera info
    image_geometry: auto        # raw, rectified, or auto: by the word rect in the topic's name

    # odom_frame: arm_base      # without an odometry topic: TF from this frame is the odometry

    # The optical frame in the odometry's child frame, if TF does not give it: x y z qx qy qz qw.
    # This camera is 0.2 m ahead of base_link and 0.5 m above it, and looks forward.
    # camera_mount: [0.2, 0.0, 0.5, -0.5, 0.5, -0.5, 0.5]

    # max_coast: 2.0            # s without a measurement before a target is lost
    # prediction_rate: 100.0    # Hz of ~/<target>/predicted/pose and twist, for a controller
    # enabled: false            # start paused; set it to true when the poses are needed

    # What other packages consume; docs/recipes.md has examples.
    # tf_while_coasting: false  # /tf only from images in which the target was measured
    # detected_pose_frame: odom # of ~/<target>/detected_pose, in place of the image's frame
    # base_frame: base_link     # the frame whose pose ~/<target>/robot_pose gives
    # robot_pose_frame: map     # what that topic calls the target's frame

    # The camera's times, in seconds, are learned unless you set them.
    # exposure_time: 0.005
    # readout_time: 0.0         # from the top row to the bottom; 0 for a global shutter
    # time_offset: 0.02         # the image's stamp minus its exposure, on the odometry's clock

    # calibration_error: 0.4    # px of error in the lens model, which stays in the covariance
