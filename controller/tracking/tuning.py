"""The constants that `python -m benchmarks.fit_tracker` fits on simulated passes."""

# How a path moves in a round, in lobe widths. Its sway, how far it strays from its course, is learned.
FIRST_SWAY, LEAST_SWAY, MOST_SWAY = 0.18, 0.025, 0.23
SWAY_WEIGHT, CALMING = 0.23, 0.04  # of a round in its variance, and the share of that which wears off
PUSH_SHARE, DRAG = 0.43, 0.069  # the share of that variance which changes the speed, and of the speed lost
LEAP_CHANCE, LEAP_WIDTHS = 0.042, 0.54  # now and then it leaps, by about so much
SPEED_SHARE, FIRST_SPEED = 1.1, 0.16  # of the speed adds to the width in those; the spread of a new path's
MOVING = 0.031  # with less sway and speed together, the filter rests
# How a lobe looks.
USUAL_WIDTH, WIDTH_SPREAD = 2.3, 0.62  # before any reading: in beams, and the spread of its logarithm
WIDTH_DRIFT, WIDTH_KEPT = 0.038, 0.36  # that spread in a round; the least of its variance that readings leave
LEAST_DEPTH_DB = 1.1  # its floor is the background, or so far down
RIPPLE_DB, RIPPLE_GROWTH = 0.24, 0.15  # beams differ from the curve by this, and by this share of their fall
TAIL = 8.0  # Student's degrees of freedom for a reading's error and a level's change
FADING_WEIGHT = 0.21  # of each change of level in the estimate of their spread
# Where probes go.
SIDE_SIGMAS, FURTHER_SIGMAS = 2.6, 3.2  # a side is probed if the path may be there: at first; after readings
SIDE_WIDTHS, MOVE_DB = 0.27, 0.15  # how far to the side; what the beam on the path must promise for a probe
CHECK_DB = 3.0  # both are probed once the level has had the time to fade by this
CANDIDATE_RISK = 0.012  # a remembered path is probed once it is so likely to be over 1 dB better
DOUBT_PROBES = 2.9  # along each axis, if the link may have lost all its lead over the background
FADING_SHARE, FLAT_DB = 0.38, 0.6  # it may always have lost this share of its fading, and all of such a lead
NEAR_BIAS = 1.3  # the power of a uniform number that picks how far out those go, on a log scale
CLIMB_DB, RECLIMB_DB = 6.0, 1.0  # a new lobe, or a known one, is climbed if it is this little weaker
GRID_PRICE = 0.25  # of a probe on two axes or more, against one on a line: a miss there loses more
PRICE_GAIN = 0.5  # the logarithm of what a round at twice the budget multiplies the price by
PRICE_POWER = 0.25  # the sides' sigmas shrink by this power of the price
