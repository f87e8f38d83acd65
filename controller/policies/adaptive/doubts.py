"""Which low readings deserve a second try. One lost reading or downward spike can hide the best beam."""

from __future__ import annotations

from typing import Final

from controller.measurement.statistics import BeamReadings
from controller.policies.adaptive.probed import ProbedBeams

_DIP_DB: Final = 3.0
_DIP_SIGMAS: Final = 1.5


def dip_depth_db(sigma_db: float) -> float:
    """Return how far below its neighbours a reading must lie to be suspect."""
    return _DIP_DB + _DIP_SIGMAS * sigma_db


class Doubts:
    """Each public method returns a beam to measure again, or -1."""

    def __init__(self, probed: ProbedBeams, cyclic: bool) -> None:
        self._probed = probed
        self._cyclic = cyclic

    def silence(self) -> int:
        """A silent beam beside the leader, or between strong ones; once a reading has proved lost, any."""
        probed = self._probed
        leader = probed.leader
        high_db = (leader.level_db + probed.weakest_db) / 2
        for index, point in enumerate(probed.points):
            if point.count or point.silences >= 2:
                continue
            before, after = probed.before(index, self._cyclic), probed.after(index, self._cyclic)
            among_strong = before.level_db + after.level_db > 2 * high_db
            if probed.any_loss or among_strong or before is leader or after is leader:
                return point.beam
        return -1

    def weakest(self) -> int:
        """The weakest beam, if it lies in a hole: the bounds take the floor from it."""
        probed = self._probed
        index = probed.weakest_index
        point = probed.points[index]
        if not _read_once(point) or len(probed.points) < 3:
            return -1
        rim_db = min(probed.before(index, self._cyclic).level_db, probed.after(index, self._cyclic).level_db)
        return point.beam if rim_db - point.level_db > dip_depth_db(probed.sigma_db) else -1

    def dip(self) -> int:
        """A hole beside the leader; once a reading has proved a dip, any hole or steep drop beside it."""
        probed = self._probed
        leader, depth_db = probed.leader, dip_depth_db(probed.sigma_db)
        for index, point in enumerate(probed.points):
            if not _read_once(point) or point is leader:
                continue
            before, after = probed.before(index, self._cyclic), probed.after(index, self._cyclic)
            beside_leader = before is leader or after is leader
            if beside_leader and probed.any_dip:
                rim_db = leader.level_db
            elif beside_leader or probed.any_dip:
                rim_db = min(before.level_db, after.level_db)
            else:
                continue
            if rim_db - point.level_db > depth_db:
                return point.beam
        return -1


def _read_once(point: BeamReadings) -> bool:
    return len(point.readings_db) == 1 and not point.silences
