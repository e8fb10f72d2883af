"""The sizes and indices of arrays, which the kernels and their callers share.

setup.py gives these integers to the C compiler as constants, so that it can unroll the loops.
Cython takes only a literal for a local array's length, so `WIDTH` and `LANES` also appear as such.
"""

# The filter's error: the paper's twelve numbers, then eight for the bias of the readings. Six of
# those pass for a change of pose, and the last two distort the target as no pose does.
POSE, TWIST, BIAS, DISTORTION, SIZE = 0, 6, 12, 18, 20
# A model's row: the slopes by those, by the readout time and by what a line cannot explain; then
# the innovation.
READOUT, BEND, INNOVATION = 20, 21, 22
# A Gaussian's row: its covariances, the mean's slopes by the two times that all targets share, and
# the mean itself.
BY_READOUT, BY_OFFSET, MEAN = 20, 21, 22
WIDTH = 24  # of both kinds of row, which end in a zero to fill the last vector register

# A mixture's slots: one for each mode, then the whole mixture, the same with a floor under each
# mode's probability, and what the dormant modes are before their own noise.
MAX_MODES, MIXTURE, WIDE, DORMANT, SLOTS = 60, 60, 61, 62, 63
LANES = 30  # modes that are weighed side by side; it divides MAX_MODES

# A mode's weights. First the kinds of process noise: random walks of the velocity across and along
# the line of sight, of the target's spin and of the camera's; then the odometry's stated noise,
# and a wander of its pose.
ACROSS, ALONG, SPIN, CAMERA_SPIN, SLIP, WANDER, NOISES = 0, 1, 2, 3, 4, 5, 6
# Then the drifts, by which its mean may leave the shared one: it ignores the odometry; its velocity
# turns with the camera; its velocity, or its spin, returns to its recent mean; and, per second of
# time offset, the odometry is read at the wrong time.
IGNORING, SWERVE, DRAG, SPIN_DRAG, OFFSET, TERMS = 6, 7, 8, 9, 10, 11

# What a fit notes of each group of readings: the numbers that it measures, its chi-square if it
# was rejected (else zero), the sum of its precisions, the chi-square beyond which it is more likely
# wrong than right, and a trial score.
FREEDOM, SCORE, PRECISION, GATE, TRIAL = 0, 1, 2, 3, 4

# The marker fits' table of the normal distribution: its steps per sigma, and its middle entry.
TABLE_STEPS, TABLE_MIDDLE = 32, 128
EDGE_SAMPLES = 12  # pixels of an edge fit's site, in two staggered rows across its edge
