"""The search for one meter's best cell: a policy proposes probes, the model says when to stop and how sure
the answer is, and the guard proves the meter."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

from controller.alignment.end_by_end import EndByEnd
from controller.measurement.cells import Cells
from controller.measurement.guard import ABSURD_RISE_DB, Fault, Guard
from controller.measurement.noise import CHANGING
from controller.measurement.scan_order import spread_stride
from controller.policies.auto import create_policy
from controller.policies.guided import Guided
from controller.policies.model.belief import Belief
from controller.policies.problem import Policy, PolicyFactory, Problem
from drivers.errors import InputError

if TYPE_CHECKING:
    from controller.policies.model.table import Floats

Steps = Iterator[list[int]]
"""A part of a search. It yields the cells to probe, and goes on once the guard has their readings."""

_BEYOND_A_SWEEP = 4  # probes for ties; the guard's two make it six
_SCALLOP_DB = 4.0  # what a path midway between two DFT beams loses on either
_EFFORT_AFTER_CHECKS = 0.7  # their readings move the risk by chance, which should not start the search again
_HASTY_EFFORT = 0.15  # for the search of one end, which the model of the whole table then checks
_READINGS_OF_A_FAINT_BEST = 4  # they halve what noise can lift it by
_LONG_SEARCH = 128  # probes; with no link in sight by then, most of the next are a plain scan
_PROBES_A_DECISION, _MOST_PLANNED = 24, 16  # in a long search, one more probe changes the plan little


class StationSearch:
    """`wish` names cells, and `take` is given every reading, whichever station wished for it.

    With `checks`, the guard may add probes. It does for a guided policy unless told otherwise, while a
    baseline or a plug-in runs as it is written.
    """

    def __init__(
        self,
        policy: str | PolicyFactory,
        problem: Problem,
        cells: Cells,
        lag: int = 0,
        checks: bool | None = None,
    ) -> None:
        self.problem, self.cells, self._text, self._checks = problem, cells, policy, checks
        self.guard = Guard(problem.sigma_db, lag)
        self.worth: Floats | None = None
        """What each cell is worth to this search, if the latest wish was only the model's choice."""
        self.is_checking = False
        """Whether the latest wish was the guard's, whose order matters."""
        self._batch = 1
        self._start()

    def _start(self) -> None:
        self._name, policy = create_policy(self._text, self.problem)
        self._readings = self.guard.readings
        self._wished: list[int] = []
        self._since = 0
        self._policy: Policy | None = None
        self.belief: Belief | None = None
        if isinstance(policy, Guided):
            self.belief = Belief(self.problem, self.cells, self._readings, policy.opening == "patterns")
            self._steps = self._guide(policy, self.belief)
        else:
            self._policy = policy or self._end_by_end(self._text)
            self._steps = self._follow_alone(self._policy)

    @property
    def name(self) -> str:
        return self._policy.name if isinstance(self._policy, EndByEnd) else self._name

    def wish(self, batch: int) -> list[int]:
        """Return the cells to probe next, or none when done. About `batch` are worth asking for at once."""
        self._batch, readings = batch, self.guard.readings
        if self.worth is None and readings.cells[self._since :] != self._wished:
            unread = list(self._wished)
            for cell in readings.cells[self._since :]:
                if cell in unread:
                    unread.remove(cell)
            if unread:
                return unread
        self.guard.examine()
        if self.guard.readings is not self._readings:  # the meter proved late, so the policy was misled
            self._start()
        self.worth, self.is_checking, self._since = None, False, len(self.guard.readings)
        self._wished = next(self._steps, [])
        return self._wished

    def take(self, cell: int, rss_db: float) -> None:
        self.guard.add(cell, rss_db)

    def best(self) -> int:
        """Return the best serving cell so far."""
        if self.belief is not None:
            self.belief.assess()
            return self.cells.at(0) if self.belief.best is None else self.belief.best
        assert self._policy is not None
        if isinstance(self._policy, EndByEnd):
            return self._policy.best()
        return _checked(self._policy.best(), self.cells.sweep_probes)

    def confidence(self) -> float | None:
        if self.belief is not None:
            self.belief.assess()
            # What the guard suspected and could not settle counts against the answer.
            return (1 - self.belief.risk) * (1 - max(self.guard.readings.noise.changing - 2 * CHANGING, 0))
        confidence = getattr(self._policy, "confidence", None)
        return confidence and confidence()

    def fault(self) -> Fault | None:
        gave_up = getattr(self._policy, "fault", None)
        return Fault("policy", gave_up) if gave_up else self.guard.fault()

    def is_link(self, cell: int) -> bool:
        if not self.guard.readings.is_link(cell, self.problem.floor_db):
            return False
        return (fault := self.guard.fault()) is None or fault.kind != "stuck"

    def _guide(self, policy: Guided, belief: Belief) -> Steps:
        guard, readings, cells = self.guard, self.guard.readings, self.cells
        if policy.opening == "end by end":
            yield from self._follow(self._end_by_end(f"gp:effort={_HASTY_EFFORT}"))
        elif not readings.cells and belief.prior and self._batch < cells.sweep_probes:
            yield belief.prior.opening(self._batch)
        elif not readings.cells:
            yield from policy.first_probes(cells, readings, self._batch)
        unread = (cell for cell in _scan(cells) if cell not in readings.levels)
        most_probes = (cells.count + _BEYOND_A_SWEEP) * (1 + guard.lag)
        effort = policy.effort
        while True:
            probes = len(readings)
            if wished := guard.absurd() or (probes < most_probes and guard.disputed()):
                yield wished
                continue
            belief.assess()
            best, count = belief.best, max(self._batch, min(probes // _PROBES_A_DECISION, _MOST_PLANNED))
            if (
                best is not None
                and probes < most_probes
                and not belief.is_sure(effort)
                and not guard.is_changing
            ):
                if probes < _LONG_SEARCH or self.is_link(best):
                    self.worth = belief.worth()
                    yield belief.choose(self.worth, min(count, most_probes - probes))
                else:
                    yield [
                        *dict.fromkeys([*belief.choose(belief.worth(), count), *islice(unread, probes // 4)])
                    ]
            elif wished := self._checks is not False and guard.checks(best):
                self.is_checking, effort = True, policy.effort * _EFFORT_AFTER_CHECKS
                yield wished
            elif best is not None and self._is_as_expected(best) and self.is_link(best):
                return
            # What is sought may be in any cell that has not been read.
            elif wished := self._repeat_faint(best) or [*islice(unread, max(self._batch, 1 + probes // 8))]:
                yield wished
            else:
                return

    def _is_as_expected(self, best: int) -> bool:
        expect_db, readings = self.problem.expect_db, self.guard.readings
        if expect_db is None:
            return True
        level, axes = (
            readings.levels[best],
            sum(len([n for n in book.shape if n > 1]) for book in self.cells.codebooks),
        )
        return level.db > expect_db - _SCALLOP_DB * axes - 2 * readings.sigma_db / math.sqrt(level.count)

    def _repeat_faint(self, best: int | None) -> list[int]:
        """A weak link differs from noise in that its best cell is as strong when it is read again."""
        level = None if best is None else self.guard.readings.levels.get(best)
        if best is None or level is None or not level.count or self._checks is False:
            return []
        return [best] * max(_READINGS_OF_A_FAINT_BEST - len(level.readings_db) - level.silences, 0)

    def _follow_alone(self, policy: Policy) -> Steps:
        yield from self._follow(policy)
        while self._checks and (wished := self.guard.disputed() or self.guard.checks(self.best())):
            self.is_checking = True
            yield wished
        if self.problem.floor_db is None and not self.is_link(best := self.best()):
            yield self._repeat_faint(best)

    def _follow(self, policy: Policy) -> Steps:
        guard, readings, count = self.guard, self.guard.readings, self.cells.count
        while asked := [_checked(cell, count) for cell in policy.ask(self._batch)]:
            since = len(readings)
            try:
                yield asked
                while absurd := guard.absurd():
                    yield absurd
            finally:  # also where a limit ends the search
                self._tell(policy, asked, since)

    def _tell(self, policy: Policy, asked: list[int], since: int) -> None:
        """Give a policy its readings in the order asked, with the cell's level in place of a spike."""
        readings = self._readings
        waiting: dict[int, list[float]] = {}
        for cell, rss_db in zip(readings.cells[since:], readings.rss_db[since:], strict=True):
            waiting.setdefault(cell, []).append(rss_db)
        for cell in asked:
            if waiting.get(cell):
                rss_db, level_db = waiting[cell].pop(0), readings.levels[cell].db
                policy.tell(cell, level_db if rss_db - level_db > ABSURD_RISE_DB / 2 else rss_db)

    def _end_by_end(self, policy: str | PolicyFactory) -> EndByEnd:
        def search_of(problem: Problem) -> StationSearch:
            return StationSearch(policy, problem, Cells(problem.codebook), checks=False)

        return EndByEnd(replace(self.problem), self.cells, search_of)


def _scan(cells: Cells) -> Iterator[int]:
    """Yield every serving cell, diagonal by diagonal, so that each row and column is met early."""
    rows, columns = cells.codebook.shape if cells.rx_codebook is None else map(len, cells.codebooks)
    down, across = spread_stride(rows), spread_stride(columns)
    for shift in range(math.gcd(rows, columns)):
        for step in range(math.lcm(rows, columns)):
            yield cells.at(step * down % rows * columns + (step + shift) * across % columns)


def _checked(named: Any, beams: int) -> int:
    """Return the position that a policy named. Python would take -1 for the last beam, without a word."""
    try:
        position = int(named)
        if 0 <= position < beams and position == named:
            return position
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the policy named position {named!r}; it may name the whole numbers 0 to {beams - 1}")
