"""Where a path is along one axis, and how fast it moves: a Kalman filter fed with three readings a round.

Near its top a main lobe is a parabola in dB, so a beam and its two flanks give the path's position. Units
are beams and rounds. The process noise grows with speed: a still path is averaged over ever more rounds and
does not flap, and a fast one is followed closely. Errors that keep to one side reopen the filter.
"""

import math

from controller.tracking.link import UNHEARD, Axis

FLATTEST_BEND_DB = 4.0
SHARPEST_BEND_DB = 16.0
"""The flanks move out or in until they lie, together, between these two below the centre."""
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
        self.spacing = 1 if axis.cyclic else min(2, self._widest)
        """How many beams the flanks are from the centre."""
        self._bend_db = 6.0
        self._bends = 0
        self.restart()

    def restart(self) -> None:
        """Start again on the serving beam, at an unknown speed."""
        self._offset = 0.0  # of the path from the serving beam
        self.speed = 0.0
        self._offset_var, self._covariance, self._speed_var = (
            0.25 * self.spacing**2,
            0.0,
            0.25 * self.spacing**2,
        )
        self._bias = 0.0

    def predict(self) -> None:
        self._offset += self.speed
        self._offset_var += (
            2 * self._covariance + self._speed_var + (POSITION_JITTER * self.speed) ** 2 + 1e-5
        )
        self._covariance += self._speed_var
        self._speed_var += (SPEED_JITTER * self.speed) ** 2 + 1e-9

    def steer(self, point: int) -> int:
        """Return the point on this axis that should serve, given the one that does, and count from there."""
        excess = abs(self._offset) - 0.5
        if excess <= 0:
            return point
        if self.speed**2 < 9 * self._speed_var:
            gain_db = (excess - min(math.sqrt(self._offset_var), 0.5)) * self._bend_db / self.spacing**2
            if gain_db < STICKINESS_DB / self.spacing**2:
                return point
        steps = round(self._offset)
        if not self.axis.cyclic:
            here = self.axis.coordinate(point)
            inside = min(max(steps, -here), self.axis.size - 1 - here)
            if inside != steps:
                steps, self._offset, self.speed = inside, inside, self.speed / 2
        self._offset -= steps
        moved = self.axis.shifted(point, steps)
        assert moved is not None
        return moved

    def recentre(self, steps: int) -> None:
        """Note that the serving beam was moved by so many steps against this filter's advice."""
        self._offset -= steps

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
        # The lobe's shape changes with the path's position; trust this round's as far as noise allows.
        trust = usual_db**2 / (usual_db**2 + 24 * noise_db**2)
        bend_db = max(usual_db + trust * (seen_db - usual_db), abs(high_db - low_db) / 2, usual_db / 4)
        top = (high_db - low_db) / (2 * bend_db)
        variance = steps**2 * ((noise_db / bend_db) ** 2 * (0.5 + 6 * (trust * top) ** 2) + SHAPE_ERROR**2)
        self._correct(centre + steps * top - self._offset, variance)
        if seen_db < noise_db:
            # Flat readings agree with any course, so none may be kept up for long on their word.
            self.speed *= COASTING
        if steps == self.spacing:
            self._learn_shape(seen_db)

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
        self.speed = min(max(self.speed + speed_gain * error, -self.axis.size / 8), self.axis.size / 8)
        self._speed_var -= speed_gain * self._covariance
        self._offset_var *= 1 - offset_gain
        self._covariance *= 1 - offset_gain

    def _learn_shape(self, seen_db: float) -> None:
        self._bends = min(self._bends + 1, 8)
        self._bend_db += (max(seen_db, 0.0) - self._bend_db) / (self._bends + 1)
        spacing = self.spacing
        if self._bend_db < FLATTEST_BEND_DB and spacing < self._widest:
            spacing += 1
        elif self._bend_db > SHARPEST_BEND_DB and spacing > 1:
            spacing -= 1
        self._bend_db *= (spacing / self.spacing) ** 2
        self.spacing = spacing
