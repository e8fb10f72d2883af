/**:
  ros__parameters:
    targets_file: $PARAMS_DIR/targets.yaml
    camera_file: $PARAMS_DIR/camchain.yaml
    localize_on: map
