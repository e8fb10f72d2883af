# Parameters of tracker_node and pnp_node, and of `dq-ukf track --params`. The defaults need no
# tuning. These are the ones most often set; docs/node.md has them all.
/**:
  ros__parameters:
    # What to track: a targets file, or every marker of one family and size, or both.
    # targets_file: /path/to/targets.yaml
    # family: tag36h11
    # size: 0.16                # edge of the black square, m

    # camera_file: /path/to/camera.yaml  # if the driver publishes no camera info
    image_geometry: auto        # raw, rectified, or auto: by the word rect in the topic's name

    # The optical frame in the odometry's child frame, if TF does not give it: x y z qx qy qz qw.
    # This camera is 0.2 m ahead of base_link and 0.5 m above it, and looks forward.
    # camera_mount: [0.2, 0.0, 0.5, -0.5, 0.5, -0.5, 0.5]

    # max_coast: 2.0            # s without a measurement before a target is lost
    # prediction_rate: 100.0    # Hz of ~/<target>/predicted/pose and twist, for a controller
