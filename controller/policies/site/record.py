"""How a site has fared in its latest searches, which says how far to trust it in the next.

One search cannot always tell a stale site from a right one, since a wrong lobe may fit a few readings.
Several can: the record learns what share of the maps is of each kind, and at what level they come.
"""

from __future__ import annotations

from statistics import median
from typing import NamedTuple

_MEMORY = 8  # searches; one odd map then leaves the site trusted, and six running do not
_TOWARDS_NEW = 0.03  # of the way back to a new site's shares at each search, so that no kind is ruled out
_ANSWERS = 64  # trying them all costs less than one long search
_LEVELS = 5  # searches whose median is the level: two blocked ones do not move it


class Kinds(NamedTuple):
    """A number for each kind of map."""

    same: float
    """One of the site's maps, at the level that it is known to have."""
    other_level: float
    """One of them at any level, as after a change of the transmit power."""
    loose: float
    """Only roughly like one of them, as from the same radio in another street."""
    unrelated: float


_NEW = Kinds(0.8, 0.05, 0.1, 0.05)  # whoever gives a site believes in it


class Record(NamedTuple):
    shares: Kinds = _NEW
    shifts_db: tuple[float, ...] = (0.0,) * _LEVELS
    """How far above the stored level the latest maps lay."""
    answers: tuple[int, ...] = ()
    """The cells in which the latest long searches ended, the newest first."""

    @property
    def shift_db(self) -> float:
        return median(self.shifts_db)

    def after(self, kinds: Kinds, above_db: float, answer: int | None = None) -> Record:
        """Take in a search: each kind's chance, the map's level above the expected, and an answer to keep."""
        shares = (
            share + (kind - share) / _MEMORY + (new - share) * _TOWARDS_NEW
            for share, kind, new in zip(self.shares, kinds, _NEW, strict=True)
        )
        answers = self.answers if answer is None else tuple(dict.fromkeys((answer, *self.answers)))[:_ANSWERS]
        return Record(Kinds(*shares), (*self.shifts_db[1:], self.shift_db + above_db), answers)
