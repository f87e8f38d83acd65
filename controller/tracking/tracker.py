"""`Tracker` aligns a link, then keeps it aligned with a few probes a round. `SharedTracker` does several."""

import math
from collections.abc import Collection
from typing import Any

from controller.alignment.api import run_search
from controller.alignment.search import checked_problem
from controller.policies.problem import PolicyFactory
from controller.policies.registry import AUTO, check_policy
from controller.policies.site.memory import Site
from controller.tracking.beam_space import BeamSpace
from controller.tracking.levels import Levels
from controller.tracking.report import Audit, Round
from controller.tracking.states import Cause, State
from controller.tracking.station import Station
from drivers.errors import InputError, suggest


class SharedTracker:
    """Keeps every station of a radio aligned. Call `step` once a round, from one thread.

    Every station hears every probe, so they share a round's probes, its search and its audit. A radio that
    knows nothing of stations has one, whose name is "". Each method returns a `Round` for every station.

    `policy`, `floor_db`, `max_probes`, `deadline_s` and `site` apply to each full search, as in `align`, and
    `expect_db` to those that start afresh. `audit_every` is the number of rounds between audits; None is
    never. A `DeviceError` passes through any method and leaves the tracker usable.
    """

    def __init__(
        self,
        radio: Any,
        sigma_db: float | None = None,
        seed: int | None = 0,
        *,
        policy: str | PolicyFactory = AUTO,
        expect_db: float | None = None,
        floor_db: float | None = None,
        max_probes: int | None = None,
        deadline_s: float | None = None,
        audit_every: int | None = None,
        site: Site | None = None,
    ) -> None:
        if isinstance(policy, str):
            check_policy(policy)
        if audit_every is not None and audit_every < 1:
            raise InputError(f"audit_every must be at least 1 round, or None for none, not {audit_every}")
        self._space = space = BeamSpace(radio)
        self._policy, self._seed, self._expect_db = policy, seed, expect_db
        self._max_probes, self._deadline_s = max_probes, deadline_s
        self._audit_every = self._rounds_to_audit = audit_every or math.inf
        self._floor_db = space.floor_db if floor_db is None else floor_db
        sigma_db = checked_problem(space.cells, sigma_db, expect_db, self._floor_db, seed, site).sigma_db
        self.stations = {
            name: Station(space, Levels(space, index, sigma_db, self._floor_db), expect_db, site)
            for index, name in enumerate(space.names)
        }

    def step(self) -> dict[str, Round]:
        """Run one round, and leave each station on its serving beam."""
        causes = self._search(self._keep(self.stations), self._policy)
        self._rounds_to_audit -= 1
        return self._report(causes, self._audit(False) if self._rounds_to_audit <= 0 else {})

    def realign(
        self, policy: str | PolicyFactory | None = None, station: str | None = None
    ) -> dict[str, Round]:
        """Run a full search now, for this station or all that are not pinned; with `policy`, if given."""
        if station is not None and station not in self.stations:
            raise InputError(f"there is no station '{station}'; {suggest(station, self.stations)}")
        names = list(self.stations) if station is None else [station]
        if not (forced := {name: Cause.FORCED for name in names if not self.stations[name].link.pinned}):
            raise InputError(f"the link is pinned to beam {self.stations[names[0]].beam}; unpin it first")
        causes = self._keep([name for name in self.stations if name not in forced]) | forced
        return self._report(self._search(causes, policy or self._policy), {})

    def audit(self, *, complete: bool = False) -> dict[str, Round]:
        """Run a round that judges the serving beams against a full sweep. A miss corrects one, unless pinned.

        A link that is starting or down has no choice to judge, and gets an ordinary round. `complete` sweeps
        every pair even where an omni receive beam would spare most of them.
        """
        others = [n for n, it in self.stations.items() if it.state not in (State.TRACKING, State.DEGRADED)]
        causes = self._search(self._keep(others), self._policy)
        return self._report(causes, self._audit(complete, skipped=causes))

    def reselect(self) -> None:
        """Put the radio back on the serving beams, after something else has used it."""
        for station in self.stations.values():
            station.reselect()

    def _keep(self, names: Collection[str]) -> dict[str, Cause]:
        """Begin a round, and look after these stations. Return why some need a search."""
        self._space.start_round([station.levels.noise_db for station in self.stations.values()])
        self._space.probe([*{cell: None for name in names for cell in self.stations[name].link.opening()}])
        return {name: cause for name in names if (cause := self.stations[name].keep())}

    def _search(self, causes: dict[str, Cause], policy: str | PolicyFactory) -> dict[str, Cause]:
        """Run one search for all these stations."""
        if not causes:
            return {}
        space, problems, wanted = self._space, {}, 0.0
        for name, cause in causes.items():
            # After a fall no level is expected: the old one would draw the search out to a sweep.
            it, afresh = self.stations[name], cause in (Cause.START, Cause.FORCED)
            options = it.sigma_db, self._expect_db if afresh else None, self._floor_db, self._seed, it.site
            problems[it.levels.index] = checked_problem(space.cells, *options)
            wanted = max(wanted, math.inf if afresh or policy != AUTO else it.link.search_probes)
        max_probes = int(wanted) if wanted < (self._max_probes or math.inf) else self._max_probes
        results = run_search(space, policy, problems, max_probes, self._deadline_s)
        if self._seed is not None:
            self._seed += 1  # or a search that went wrong would go wrong in the same way again
        for (name, cause), found in zip(causes.items(), results.values(), strict=True):
            self.stations[name].take_search(cause, found)
        return causes

    def _audit(self, complete: bool, skipped: Collection[str] = ()) -> dict[str, Audit | None]:
        up = [name for name, station in self.stations.items() if station.state is not State.NO_LINK]
        if not (names := [name for name in up if name not in skipped]):
            return {}
        self._rounds_to_audit, before = self._audit_every, self._space.probes
        audits = {name: self.stations[name].audit_beam(complete) for name in names}
        for audit in filter(None, audits.values()):
            audit.probes = self._space.probes - before
        return audits

    def _report(self, causes: dict[str, Cause], audits: dict[str, Audit | None]) -> dict[str, Round]:
        self.reselect()
        return {name: it.report(causes.get(name), audits.get(name)) for name, it in self.stations.items()}


class Tracker(Station):
    """Keeps one link aligned: the only station of a `SharedTracker`, whose arguments it takes."""

    def __init__(self, radio: Any, *arguments: Any, **options: Any) -> None:
        self._shared = SharedTracker(radio, *arguments, **options)
        if len(self._shared.stations) > 1:
            raise InputError("this radio has several stations; track them with a SharedTracker")
        [(self._name, station)] = self._shared.stations.items()
        vars(self).update(vars(station))  # it takes that station's place
        self._shared.stations[self._name] = self

    def step(self) -> Round:
        return self._shared.step()[self._name]

    def realign(self, policy: str | PolicyFactory | None = None) -> Round:
        return self._shared.realign(policy)[self._name]

    def audit(self, *, complete: bool = False) -> Round:
        return self._shared.audit(complete=complete)[self._name]
