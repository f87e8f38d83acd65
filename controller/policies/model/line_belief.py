"""The belief for a line of beams, which looks only at the readings and the gaps between them.

The beams are taken as a circle, as an array's sidelobes are. Each beam that was probed is a token, and owns
the gap up to the next. For each gap the network gives a few *humps*, each with the odds that the best beam
lies in it, a centre and a sharpness. So the work grows with the readings, and hardly with the beams.
"""

from __future__ import annotations

import math
from bisect import bisect
from functools import lru_cache

import numpy as np

from controller.measurement.cells import Cells
from controller.measurement.readings import Level, Readings
from controller.measurement.statistics import HIT_DB, NEPERS_PER_DB
from controller.policies.model.belief import DEEPEST_DB, MOST_SILENCES, Belief, tie_worth
from controller.policies.model.network import ODDS, network
from controller.policies.model.table import Floats, chords
from controller.policies.problem import Problem

HUMP_ODDS, CENTRES, SHARPNESS = slice(2, 5), slice(5, 8), slice(8, 11)
"""A token's further outputs. A centre is on the scale of `logits`."""
SILENCES, PER_WIDTH = 5, 13
"""Among a token's features: how often its beam was silent, and 1 / its gap's width."""
_WINDOW = (0, -2, -1, 1, 2, 3)  # the tokens whose features one is shown: its gap's ends, and two either side
_SILENCE_DB = 3.0  # how far below the weakest reading a silent beam is taken to be
_WIDE_GAP = 0.1  # of the line
_DIP_DB = 20.0  # overlapping beams never fall so far in one step, so it may be a spike on the best
_EARLY_PROBES = 14
_END = 100.0  # stands in for an infinite logit


class LineBelief(Belief):
    def __init__(self, problem: Problem, cells: Cells, readings: Readings) -> None:
        super().__init__(problem, cells, readings)
        self._size, self._name = cells.sweep_probes, "dft" if cells.codebook.layout == "dft" else "line"
        self._by_offset, self._by_width, self._by_place = _geometry(self._size)
        # On a longer line, a probe does less to rule out a path that has no sidelobes.
        self._leeway = min(max(self._size / 64, 0.5), 8) ** (1 / 3)
        self.places: list[int] = []
        """Those of the tokens, in order."""

    def _update(self) -> None:
        # Early in a search, one more probe still settles much.
        self.accepted_risk = Belief.accepted_risk * min(self._leeway, self.assessed / _EARLY_PROBES)
        self.places = places = sorted(self._readings.levels)
        del places[bisect(places, self._size - 1) :]  # probe-only beams
        levels = [*map(self._readings.levels.__getitem__, places)]
        if not (heard := sorted([(level.db, token) for token, level in enumerate(levels) if level.count])):
            return
        top_db, top = heard[-1]
        heard_db = [level_db - top_db for level_db, _ in heard]
        range_db = min(-heard_db[0], DEEPEST_DB)
        own = np.array(
            [
                (max(level.db - top_db, -DEEPEST_DB), math.log(level.count), 0)
                if level.count
                else (-range_db - _SILENCE_DB, 0, min(level.silences, MOST_SILENCES))
                for level in levels
            ],
            np.float32,
        )
        ends = np.array([*places, places[0] + self._size])
        self._widths, self._log_counts = ends[1:] - ends[:-1], own[:, 1]
        of_tokens, of_sidelobes = self._describe(own, ends[:-1], places[top], range_db)
        of_map = (
            self._describe_map(heard_db, top_db, levels[top].count)
            + of_sidelobes
            + self._describe_ties(top_db)
        )
        pooled = np.zeros((2, len(places)), np.float32)
        pooled[0], pooled[1, top] = 1 / len(places), 1
        self.inputs = of_tokens, np.array(of_map, np.float32), pooled
        outputs = network(self._name)(*self.inputs)
        self._answer, odds = self._judge(outputs, own[:, 0] - 1e3 * own[:, 2], own[:, 2])
        odds[HUMP_ODDS] *= self._widths > 1
        if self._name == "line":
            self._doubt_lobes(odds, own[:, 0], levels)
        odds[CENTRES] = outputs.T[CENTRES]
        total = float(np.add.reduce(odds[ODDS]) + np.add.reduce(odds[HUMP_ODDS], None))
        odds[: HUMP_ODDS.stop] /= total + len(places)
        self._chances, self.best, self.risk = odds, places[self._answer], total / (total + len(places))

    def _doubt_lobes(self, odds: Floats, below_db: Floats, levels: list[Level]) -> None:
        """Raise the odds where the network relies too much on lobes, whose shape nobody has stated."""
        # A gap's ends may lie in the nulls of a second path's sidelobes.
        odds[HUMP_ODDS] *= np.maximum(self._widths / (_WIDE_GAP * self._size), 1) ** 2
        if self._cells.codebook.layout == "unordered":  # with no lobes at all, the odds are plain statistics
            odds[HUMP_ODDS] = (self._widths - 1) / len(odds[HUMP_ODDS])
            shares = np.exp(-self._log_counts) + 1 / levels[self._answer].count
            leads_db = np.maximum(below_db[self._answer] - below_db + HIT_DB, 0)
            leads = leads_db / (self._readings.sigma_db * np.sqrt(shares))
            ties = len(levels) * np.exp(-leads * (1.6 + 0.07 * leads**2))  # close to a normal tail's odds
            np.maximum(odds[ODDS], ties * (odds[ODDS] > 0), out=odds[ODDS])
        for token in self._answer - 1, (self._answer + 1) % len(levels):
            is_beside = abs(self.places[token] - self.places[self._answer]) == 1
            if is_beside and below_db[token] < -_DIP_DB and len(levels[token].readings_db) == 1:
                odds[ODDS, token] += 2 * self.accepted_risk * len(levels)

    def _describe(self, own: Floats, places: Floats, top: int, range_db: float) -> tuple[Floats, list[float]]:
        """Return the tokens' features, and those of the map that concern the strongest beam's sidelobes."""
        sigma_db, by_offset = self._readings.sigma_db, self._by_offset.take(places - top, axis=0)
        scaled = own[:, :1] / np.array([15, range_db + 3, 6, 0.5 + sigma_db], np.float32)
        np.exp(scaled[:, 2:], scaled[:, 2:])
        # The sidelobes of one path fall as 1 / distance, so what is left of a reading shows another path.
        excess = own[:, :1] * NEPERS_PER_DB + by_offset[:, :1]
        least = excess.item(excess.argmin())
        excess -= least
        features = np.concatenate(
            [
                scaled,
                own[:, 1:],
                by_offset,
                np.tanh(excess / np.array([3, 0.4 + 0.2 * sigma_db], np.float32)),
                self._by_width.take(self._widths, axis=0),
                self._by_place.take(places, axis=0),
            ],
            axis=1,
        )
        # The last gap runs over the line's ends, where the best beam often is if the beams cover a sector.
        features[-1, -2:] = 1, math.log((self._size - 0.5 - self.places[-1]) / (self.places[0] + 0.5)) / 2
        shown = features.take(_windows(len(places)), axis=0).reshape(len(places), -1)
        return shown, [max(least, -8) / 2, math.exp(least), min(excess.item(excess.argmax()), 8) / 2]

    def _describe_ties(self, top_db: float) -> list[float]:
        """In coarse steps the guard cannot prove clipping. It shows as a flat top that never varies."""
        readings = self._readings
        varied = sum(level.readings_db[0] != level.db for level in readings.repeated.values())
        return [math.log(min(readings.rss_db.count(top_db), 30) or 1), math.log1p(min(varied, 9))]

    def chances(self) -> Floats:
        of_humps, before, after = self._spread()
        chances = self._in_place(np.add.reduce(of_humps * np.maximum(after - before, 0)) / 2)
        chances[self.places] = self._chances[ODDS]
        return chances

    def worth(self) -> Floats:
        """A probe is worth most in the middle of a hump, and all of it if the hump is one beam wide."""
        of_humps, before, after = self._spread()
        worth = self._in_place(np.add.reduce(of_humps * (1 + after) * (1 - before)) / 4, self._cells.count)
        worth[self.places] = tie_worth(self._chances[ODDS], self._log_counts, self._answer)
        return worth

    def discount(self, worth: Floats, cell: int) -> None:
        if cell < self._size and cell not in self._readings.levels:
            token = bisect(self.places, cell) - 1
            gap = self.places[token] + np.arange(1, width := self._widths[token])
            apart = np.abs(gap - gap[0] - (cell - gap[0]) % self._size)
            worth[gap % self._size] *= np.minimum(1.5 * apart / width, 1)

    def _spread(self) -> tuple[Floats, Floats, Floats]:
        """Return for each beam after the first token its gap's humps: their chances, and how much of each
        lies before the beam and up to its end, from -1 for none to 1 for all."""
        by_beam = self._chances.repeat(self._widths, axis=1)
        shares = np.concatenate([*map(logits, self._widths.tolist())]) - by_beam[CENTRES]
        shares *= by_beam[SHARPNESS]
        np.tanh(shares, shares)
        return by_beam[HUMP_ODDS, 1:], shares[:, :-1], shares[:, 1:]

    def _in_place(self, values: Floats, length: int = 0) -> Floats:
        """Return by place the values that `_spread` gave from the first token on."""
        placed, first = np.zeros(length or self._size, np.float32), self.places[0]
        placed[first + 1 : self._size] = values[: self._size - first - 1]
        placed[:first] = values[self._size - first - 1 :]
        return placed


@lru_cache(maxsize=256)
def logits(width: int) -> Floats:
    """Return the logit of the share of a gap's inner beams that lie up to its first end and each of them."""
    inner = np.arange(1, width - 1)
    return np.array([-_END, *np.log(inner / inner[::-1]), _END][:width], np.float32)


@lru_cache(maxsize=256)
def _windows(tokens: int) -> Floats:
    return np.add.outer(np.arange(tokens), _WINDOW) % tokens


@lru_cache(maxsize=8)
def _geometry(size: int) -> list[Floats]:
    """Return features to look up: by the offset from the strongest beam, by a gap's width, and by place."""
    steps, widths = np.arange(size), np.maximum(np.arange(size + 1), 1)
    distances, sides = chords(steps, size), np.sign(steps * (size - 2 * steps))
    edges = np.abs((2 * steps + 1 - size) / size) ** 4
    tables = (
        [np.log(np.maximum(distances, 1)), sides, sides / np.maximum(distances, 1), steps == 0],
        [np.log(widths) / 2, 1 / widths],
        [edges, 0 * edges, 0 * edges],
    )
    return [np.array(columns, np.float32).T.copy() for columns in tables]
