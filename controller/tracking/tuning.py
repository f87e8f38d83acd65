"""The constants that `python -m benchmarks.fit_tracker` fits on simulated passes."""

# How a path moves in a round, in lobe widths. A push changes its speed, and a jitter its position.
STEADY_PUSH, AGILE_PUSH, JUMP_PUSH = 0.013, 0.071, 0.26
STILL_JITTER, STEADY_JITTER, AGILE_JITTER, JUMP_JITTER = 0.0097, 0.028, 0.1, 0.53
SPEED_SHARE = 1.8  # of the path's speed adds to the width in those
DRAG = 0.062  # the share of its speed that it loses
FIRST_SPEED = 0.23  # the spread of a new path's speed
REST_ENDS, MOTION_ENDS, JUMP_ENDS = 0.1, 0.069, 0.66  # the chances in a round that it draws its model anew
HABIT_WEIGHT = 0.026  # it draws each as often as it has lately; a round counts for this much in that record
RAREST_MODEL = 0.016  # and none less often than this
# How a lobe looks.
USUAL_WIDTH, WIDTH_SPREAD = 2.8, 0.75  # before any reading: in beams, and the spread of its logarithm
WIDTH_DRIFT, NEW_WIDTH = 0.031, 0.21  # that spread in a round, and from one path to the next
DEPTH_SHARE, LEAST_DEPTH_DB = 0.96, 1.4  # its floor lies this share of the way down to the background
RIPPLE_DB, RIPPLE_GROWTH = 0.33, 0.16  # beams differ from the curve by this, and by this share of their fall
TAIL = 9.2  # Student's degrees of freedom for a reading's error and a level's change
FADING_WEIGHT = 0.26  # of each change of level in the estimate of their spread
# Where probes go.
SIDE_RISK = 0.012  # a side is probed once the chance that the path has left that way is this high
SIDE_WIDTHS = 0.25  # how far to the side
CHECK_DB = 4.5  # both are probed once the level has had the time to fade by this
MOVE_DB = 0.1  # what a beam that was not probed must promise, since it then costs a probe
PROBE_WORTH = 0.012  # a further probe must promise to settle this much of the chance of a miss
CANDIDATE_RISK = 0.018  # a remembered path is probed once it is so likely to be over 1 dB better
DOUBT_PROBES = 3.2  # along each axis, if the link may have lost all its lead over the background
FADING_SHARE, FLAT_DB = 0.21, 0.81  # it may always have lost this share of its fading, and all of such a lead
NEAR_BIAS = 1.3  # the power of a uniform number that picks how far out those go, on a log scale
CLIMB_DB, RECLIMB_DB = 6.7, 1.3  # a new lobe, or a known one, is climbed if it is this little weaker
GRID_PRICE = 0.24  # of a probe on two axes or more, against one on a line: a miss there loses more
PRICE_GAIN = 0.43  # the logarithm of what a round at twice the budget multiplies the price by
