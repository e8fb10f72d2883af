"""The names of the state's blocks. docs/robot-filter.md has each one's prior and process."""

# The robot's, which exist once it has found itself in a map.
POSE = "pose"  # a screw in the map's frame; the mean is zero between images
VIBRATION = "vibration"  # a screw in the first camera's frame, which the motion model misses
TWIST = "twist"  # the first camera's, in its own axes, while coasting
SCALE = "scale"  # the share by which the odometry's distances are short
GYRO_BIAS = "gyro bias"  # what the odometry's angular velocity lacks, in the base's axes
MOUNT = "mount"  # a rotation of the first camera from its given mount, in its own axes
GRAVITY = "gravity"  # a rotation, in the map's axes, from the map's `up` to the odometry's z
SIZE = "size"  # the share by which the markers are larger than given

# A camera's: (name, camera).
OFFSET = "time_offset"  # s by which its stamps are late: on the odometry's clock, or the first's
READOUT = "readout_time"
EXTRINSICS = "extrinsics"  # a screw from its given pose on the rig, in its own frame
FOCAL = "focal length"  # the share by which it is longer than given
EDGE = "edge"  # pixels by which its detector puts corners too far from a marker's centre
OF_A_CAMERA = OFFSET, READOUT, EXTRINSICS, FOCAL, EDGE

LANDMARK = "landmark"  # (name, id): a translation, and a rotation about its centre
CORNERS = "corners"  # (name, camera, id): the persistent errors of four corners, in pixels
