"""What `expect_db`, the RSS of a perfectly pointed beam, says about beams that have not been probed."""

from __future__ import annotations

import math
from typing import Final

from controller.measurement.statistics import HIT_DB, miss_chance

SCALLOP_DB: Final = 3.92  # 20 log10(pi / 2): what a path midway between two DFT beams loses on either
_REFLECTIONS_DB: Final = 12.0  # a reflection is taken to lie anywhere in this range below the strongest path
_EXPECT_ERROR_DB: Final = 0.2  # other paths and the noise floor add about this much to the strongest
_MOST_FACTOR: Final = 100.0  # since one expectation in a hundred may be wrong
# Room for a better beam counts in full from this many dB times sigma squared, as the readings that it takes
# to gain so little grow with that. `benchmarks.channels --only paths` and `benchmarks.figures` show both.
_FULL_ROOM: Final = 0.85
_LEAST_FACTOR: Final = 0.03  # an expectation that is too low is commoner, and costs hits


def odds_factor(shortfall_db: float, error_db: float, scallop_db: float, sigma_db: float) -> float:
    """Return the factor on the odds of a better beam, when the best so far is this far below `expect_db`.

    `scallop_db` of the shortfall may come from its path lying between beams.
    """
    error_db += _EXPECT_ERROR_DB
    if shortfall_db < -HIT_DB - 2.0 * error_db:
        return 1.0  # an expectation that is exceeded is wrong, and says nothing
    # No beam reads above the expected level, so a weaker path can win only in the room that is left.
    room_db = min(shortfall_db + error_db, scallop_db) - HIT_DB
    room = min(room_db / (_FULL_ROOM * sigma_db * sigma_db + 1e-9), 1.0)
    # The Bayes factor of "this path is a reflection" against "it is the strongest, read with noise".
    excess_db = max(shortfall_db - scallop_db, 0.0)
    as_reflection = miss_chance(-excess_db, error_db) / _REFLECTIONS_DB
    as_strongest = math.exp(-(min(excess_db / error_db, 10.0) ** 2) / 2.0) / (math.sqrt(math.tau) * error_db)
    return min(max(room, as_reflection / as_strongest, _LEAST_FACTOR), _MOST_FACTOR)
