"""The sizes and indices of arrays, which the kernels and their callers share.

setup.py gives these integers to the C compiler as constants, so that it can unroll the loops.
Cython takes only a literal for a C array's length, so some of them also appear as numbers.
"""

# The filter's error: the paper's twelve numbers, then eight for the bias of the readings. Six of
# those pass for a change of pose, and the last two distort the target as no pose does.
POSITION, ROTATION, TWIST, BIAS, DISTORTION, SIZE = 0, 3, 6, 12, 18, 20
# Every row of the filter's arrays has a column for each of those, and these four:
#
#            a reading's row of a model [H | ...]    an error's row of a Gaussian [P | ...]
#   READOUT  its Jacobian by the readout time        its mean's Jacobian by the readout time
#   BEND     its spread that no line explains        zero
#   OFFSET   zero                                    its mean's Jacobian by the time offset
#   VALUE    the reading less what was expected      its mean
READOUT, BEND, OFFSET, VALUE, WIDTH = 20, 21, 22, 23, 24
CAUSES = 22  # all that can move a reading: the error, the readout time and the bend

# A mixture's slots: one for each mode, then the whole mixture, the same widened for a sudden
# manoeuvre, and the prediction before any mode's own terms.
MAX_MODES, MIXTURE, WIDE, SHARED, SLOTS = 48, 48, 49, 50, 51
LANES = 24  # modes that are weighed side by side; it divides MAX_MODES

# The terms that a mode adds to the prediction, each with its own weight (`Motion.fill_terms`).
ACROSS, ALONG, SPIN, CAMERA_SPIN, SWERVE, IGNORING, FOLLOWING, WANDER, TERMS = range(9)

BLOCK = 64  # places of a print that the marker fits work on side by side
EDGE_SAMPLES = 12  # pixels of an edge fit's site, in two staggered rows across its edge
# The pixel fit's own unknowns, which follow the eight of the marker's move, and its residual.
SMEAR_U, SMEAR_V, BLUR, TONE, INK, SPAN, LIGHT_X, LIGHT_Y, RESIDUAL = range(8, 17)
# The columns of an edge's regression: its unknowns, in the order of elimination, and the pixels.
BRIGHTNESS, CONTRAST, SHIFT, WIDENING, GREY = range(5)
