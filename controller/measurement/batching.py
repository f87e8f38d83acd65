"""How many beams to ask for at once, from what a link's round trips and beams have been seen to cost."""

import math

# Fitted on the paper's channel: a search of n beams takes p = 2.1 sqrt(n) single probes, or
# 1.8 + 0.92 p / b round trips in batches of b.
_PROBES_A_ROOT_BEAM = 2.1
_FIXED_ROUNDS = 1.8
_BATCHED_SHARE = 0.92
# A sweep's time is certain and a search's is not, so near ties go to the sweep.
_SWEEP_BIAS = 1.15
# No in-process radio takes this long, on one call or on calls of two sizes, so its seeded runs repeat.
_SLOW_S = 0.002
_SLOW_TWICE_S = 0.000_25
_DECISION_S, _PLANNING_S, _LOGGING_S = 200e-6, 40e-6, 15e-6  # for a batch; for a probe in one; in a sweep
_FORGETTING = 1.2  # how fast a time may rise from one call to the next; it falls at once


class BatchTiming:
    """A `measure` call costs round trip + beams x dwell. A radio may state either; calls correct it."""

    def __init__(self, max_batch: int, round_trip_s: float | None, dwell_s: float | None) -> None:
        self.max_batch = max_batch
        self._stated_round_trip_s = round_trip_s
        self._stated_dwell_s = dwell_s
        self._seconds: dict[int, float] = {}

    def observe(self, size: int, seconds: float) -> None:
        """Take the time of one call for so many beams."""
        self._seconds[size] = min(seconds, _FORGETTING * self._seconds.get(size, seconds))

    def beam_s(self) -> float:
        """Return what one more beam adds to a call, as far as that is known."""
        if len(self._seconds) < 2:
            return self._stated_dwell_s or 0.0
        small, large = min(self._seconds), max(self._seconds)
        return max(self._seconds[large] - self._seconds[small], 0.0) / max(large - small, large / 2)

    def batch(self, beams: int) -> int:
        """Return the batch that aligns so many beams soonest; `beams` itself if a sweep does."""
        round_trip_s, dwell_s = self._stated_round_trip_s, self._stated_dwell_s
        if self._seconds:
            small, large = min(self._seconds), max(self._seconds)
            small_s, large_s = self._seconds[small], self._seconds[large]
            slow_s = _SLOW_S if small == large else _SLOW_TWICE_S
            if round_trip_s is None and min(small_s, large_s) < slow_s:
                return 1
            if large >= 2 * small:
                dwell_s = max((large_s - small_s) / (large - small), 0.0)
                round_trip_s = max(small_s - small * dwell_s, 0.0)
            elif round_trip_s is not None:
                dwell_s = max((large_s - round_trip_s) / large, 0.0)
            else:
                # A call of another size tells the round trip from the dwell.
                return min(3 * small, self.max_batch) if 2 * small <= self.max_batch else small // 2
        if round_trip_s is None:
            return 1
        if dwell_s is None:
            return self.max_batch if round_trip_s >= _SLOW_S else 1
        return self._quickest(beams, round_trip_s, dwell_s)

    def _quickest(self, beams: int, round_trip_s: float, dwell_s: float) -> int:
        probes = _PROBES_A_ROOT_BEAM * math.sqrt(beams)
        probe_s, step_s = dwell_s + _PLANNING_S, round_trip_s + _DECISION_S
        ideal = math.sqrt(_BATCHED_SHARE * probes * step_s / (_FIXED_ROUNDS * probe_s))
        batch = max(1, min(int(ideal + 0.5), self.max_batch))
        batched_s = (_FIXED_ROUNDS + _BATCHED_SHARE * probes / batch) * (step_s + batch * probe_s)
        single_s = probes * (step_s + probe_s)
        # A sweep too is followed by a call that checks the meter and settles ties.
        sweep_s = (math.ceil(beams / self.max_batch) + 1) * round_trip_s + beams * (dwell_s + _LOGGING_S)
        if sweep_s < _SWEEP_BIAS * min(batched_s, single_s):
            return beams
        return batch if batched_s < single_s else 1
