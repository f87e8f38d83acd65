"""Which beams to probe: those on which pairs of possibilities disagree most."""

import numpy as np

from controller.policies.bayes.cells import Singles
from controller.policies.bayes.gains import PATTERN_ERROR_DB
from controller.policies.bayes.posterior import DB

_HALF_SETTLED_CHI2 = 12.0
_STILL_ALIKE = 0.35
_TAKEN = 1e6
_ONE = np.array(1, np.float32)


def information_gain(sigma_db: float, count: int) -> float:
    """Return how well one more reading of a beam tells two powers apart, per square of their log ratio.

    Repeats average the noise away, but not the error in the beam's pattern.
    """
    noise, error = sigma_db**2, PATTERN_ERROR_DB**2
    added_precision = (count + 1) / (noise + (count + 1) * error) - count / (noise + count * error)
    return added_precision * DB**2 / _HALF_SETTLED_CHI2


def most_telling(ratios: Singles, worth: Singles | float, count: int, ahead: bool = False) -> list[int]:
    """Pick `count` beams so that few pairs stay alike. `ratios` (pairs x beams) of powers is overwritten.

    With `ahead`, a single beam that would leave much open gets a second, which saves a decision.
    """
    alike = np.log(ratios, ratios)
    alike *= alike
    alike *= worth
    alike += _ONE
    np.divide(_ONE, alike, alike)
    open_pairs = np.empty(len(alike), np.float32)
    open_pairs.fill(1 / len(alike))
    beams: list[int] = []
    while True:
        left = open_pairs.dot(alike)
        beam = int(left.argmin())
        beams.append(beam)
        wanted = max(count, 2) if ahead and left.item(beam) > _STILL_ALIKE else count
        if len(beams) >= min(wanted, len(left)):
            return beams
        open_pairs *= alike[:, beam]
        alike[:, beam] = _TAKEN
        if len(beams) >= 4:
            # In a long list the settled pairs get a voice again, since readings can mislead.
            open_pairs += left[beam] / len(alike) / 20 + 1e-12
