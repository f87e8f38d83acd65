"""Where a path is along one axis, and how fast it moves: a Kalman filter fed with three readings a round.

A beam and its two flanks give the path's position: on a wide lobe as the top of a parabola in dB, and on a
narrow one from the ratio of amplitudes. Units are beams and rounds. The process noise grows with speed: a
still path is averaged over ever more rounds and does not flap, and a fast one is followed closely. Errors
that keep to one side reopen the filter.
"""

import math

from controller.tracking.beam_space import UNHEARD, Axis

FLATTEST_BEND_DB = 4.0
"""The flanks move out or in until they lie, together, one to four times this far below the centre."""
STILL_SPEED = 0.1
STILL_BEND_SIGMAS = 2.0
"""On a still path they close in as far as noise allows, because wide flanks miss a lopsided lobe's top."""
NARROW_BEND_DB = 8.0
NARROW_FALL_DB = 12.0
NARROW_SLOPE_DB = 80 / math.log(10)
"""How fast, for each beam that a path moves, two narrow beams part from where they cross."""
SHAPE_ERROR = 0.15
"""How far off the parabola's top is without any noise, in flank spacings."""
POSITION_JITTER = 0.3
SPEED_JITTER = 0.1
"""How much position and speed change unforeseen in a round, as shares of the speed."""
SURPRISE = 3.5
"""Standard errors that the recent errors must add up to before the path counts as having changed course."""
STICKINESS_DB = 0.5
"""What a neighbour must promise before a still link moves to it."""
COASTING = 0.9
"""The share of its speed that a path is taken to keep through a round of flat readings."""


class Motion:
    def __init__(self, axis: Axis) -> None:
        self.axis = axis
        self._widest = max(1, axis.size // 16)
        self._fastest = axis.size / 8
        self.spacing = 1 if axis.cyclic else min(2, self._widest)
        """How many beams the flanks are from the centre."""
        self._bend_db = 2 * NARROW_BEND_DB if axis.cyclic else 1.5 * FLATTEST_BEND_DB
        self._bends = 0
        self._leap = 0.0
        self._rounds_since_leap = 0
        self._speed = self._offset = 0.0
        self.restart(None)

    @property
    def still(self) -> bool:
        """Whether the path is known to move little or not at all."""
        return self._speed**2 + self._speed_var <= STILL_SPEED**2

    def restart(self, steps: int | None) -> None:
        """Start again on a serving beam so many steps from the last; None if it has nothing to do with that.

        One leap may be to another path. A second like it, straight after, is a path too fast to climb after.
        """
        leap = 0.0 if steps is None else steps + self._speed - self._offset
        alike = leap * self._leap > 0 and 1 / 2 <= leap / self._leap <= 2
        running = alike and self._rounds_since_leap == 1 and abs(leap) <= self._fastest
        self._speed = leap if running else 0.0
        self._leap, self._rounds_since_leap = leap, 0
        self._offset = 0.0  # of the path from the serving beam
        self._offset_var = (self.spacing / 2) ** 2
        # A narrow lobe's first, coarse positions would otherwise be taken for motion.
        self._speed_var = STILL_SPEED**2 if self._narrow() and not running else self._offset_var
        self._covariance = self._bias = 0.0

    def predict(self) -> None:
        self._rounds_since_leap += 1
        self._offset += self._speed
        self._offset_var += (
            2 * self._covariance + self._speed_var + (POSITION_JITTER * self._speed) ** 2 + 1e-5
        )
        self._covariance += self._speed_var
        self._speed_var += (SPEED_JITTER * self._speed) ** 2 + 1e-9

    def steer(self, point: int) -> int:
        """Return the point on this axis that should serve, given the one that does, and count from there."""
        excess = abs(self._offset) - 0.5
        if excess <= 0:
            return point
        if self._speed**2 < 9 * self._speed_var:
            slope_db = NARROW_SLOPE_DB if self._narrow() else self._bend_db
            if (excess - min(math.sqrt(self._offset_var), 0.5)) * slope_db < STICKINESS_DB:
                return point
        steps = round(self._offset)
        if not self.axis.cyclic:
            here = self.axis.coordinate(point)
            inside = min(max(steps, -here), self.axis.size - 1 - here)
            if inside != steps:
                steps, self._offset, self._speed = inside, inside, self._speed / 2
        self._offset -= steps
        moved = self.axis.shifted(point, steps)
        assert moved is not None
        return moved

    def recentre(self, steps: int) -> None:
        """Note that the serving beam was moved by so many steps against this filter's advice."""
        self._offset -= steps

    def note_fall(self, fall_db: float) -> None:
        """Take how far a lobe falls right beside its top. Flanks that miss a narrow one never learn that."""
        if self.spacing > 1 and fall_db > NARROW_FALL_DB:
            self.spacing, self._bend_db = 1, 2 * NARROW_BEND_DB

    def flank_steps(self, point: int) -> int:
        """Return how far from this point to probe its flanks: the spacing, or less beside an edge."""
        if self.axis.cyclic:
            return self.spacing
        here = self.axis.coordinate(point)
        return max(1, min(self.spacing, here, self.axis.size - 1 - here))

    def observe(
        self, centre: int, steps: int, low_db: float, mid_db: float, high_db: float, noise_db: float
    ) -> None:
        """Take readings at `centre` beams from the serving one, and `steps` beams to either side of that."""
        usual_db = max(self._bend_db * (steps / self.spacing) ** 2, 0.5)
        if low_db == high_db == UNHEARD:
            low_db = high_db = mid_db - usual_db / 2
        elif low_db == UNHEARD:
            low_db = min(high_db, 2 * mid_db - high_db - usual_db)
        elif high_db == UNHEARD:
            high_db = min(low_db, 2 * mid_db - low_db - usual_db)
        seen_db = 2 * mid_db - low_db - high_db
        if self._narrow():
            top, variance = _narrow_top(low_db, mid_db, high_db, noise_db)
        else:
            top, variance = _wide_top(high_db - low_db, seen_db, usual_db, noise_db)
        self._correct(centre + steps * top - self._offset, steps**2 * variance)
        if seen_db < noise_db:
            # Flat readings agree with any course, so none may be kept up for long on their word.
            self._speed *= COASTING
        if steps == self.spacing:
            self._learn_shape(seen_db, noise_db)

    def _narrow(self) -> bool:
        """Return whether even the next beams lie outside the main lobe's top, as a DFT codebook's do."""
        return self.spacing == 1 and self._bend_db > NARROW_BEND_DB

    def _correct(self, error: float, variance: float) -> None:
        # An exponential average of unit noise with these weights has unit variance itself.
        self._bias = 0.8 * self._bias + 0.6 * (surprise := error / math.sqrt(self._offset_var + variance))
        if max(abs(self._bias), abs(surprise)) > SURPRISE:
            self._offset_var += error**2
            self._covariance += error**2 / 8
            self._speed_var += error**2 / 16
            self._bias = 0.0
        total = self._offset_var + variance
        offset_gain, speed_gain = self._offset_var / total, self._covariance / total
        self._offset += offset_gain * error
        self._speed = min(max(self._speed + speed_gain * error, -self._fastest), self._fastest)
        self._speed_var -= speed_gain * self._covariance
        self._offset_var *= 1 - offset_gain
        self._covariance *= 1 - offset_gain

    def _learn_shape(self, seen_db: float, noise_db: float) -> None:
        self._bends = min(self._bends + 1, 8)
        self._bend_db += (max(seen_db, 0.0) - self._bend_db) / (self._bends + 1)
        spacing, flattest_db = self.spacing, FLATTEST_BEND_DB
        if self.still:
            flattest_db = min(flattest_db, STILL_BEND_SIGMAS * noise_db)
        if self._bend_db < flattest_db and spacing < self._widest:
            spacing += 1
        elif self._bend_db > 4 * flattest_db and spacing > 1:
            spacing -= 1
        self._bend_db *= (spacing / self.spacing) ** 2
        self.spacing = spacing


def _wide_top(
    tilt_db: float, seen_bend_db: float, usual_bend_db: float, noise_db: float
) -> tuple[float, float]:
    """Return a parabola's top in flank spacings, and its variance."""
    # The lobe's shape changes from round to round; trust this round's as far as noise allows.
    trust = usual_bend_db**2 / (usual_bend_db**2 + 24 * noise_db**2)
    bend_db = max(usual_bend_db + trust * (seen_bend_db - usual_bend_db), abs(tilt_db) / 2, usual_bend_db / 4)
    top = tilt_db / (2 * bend_db)
    return top, (noise_db / bend_db) ** 2 * (0.5 + 6 * (trust * top) ** 2) + SHAPE_ERROR**2


def _narrow_top(low_db: float, mid_db: float, high_db: float, noise_db: float) -> tuple[float, float]:
    """Return the top of a lobe whose amplitude in each beam goes as 1 / distance, and its variance."""
    distance = 1 / (1 + 10 ** ((mid_db - max(low_db, high_db)) / 20))
    side = math.tanh((high_db - low_db) / (2 * noise_db))
    return side * distance, distance**2 * (1 - side**2) + 2 * (
        noise_db / NARROW_SLOPE_DB
    ) ** 2 + SHAPE_ERROR**2 / 4
