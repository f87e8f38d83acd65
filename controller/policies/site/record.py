"""How a site has fared in its latest searches, which says how far to trust it in the next.

One search cannot always tell a stale site from a right one, since a wrong lobe may fit a few readings.
Several can: a right site fits nearly every search, and a stale one fails many.
"""

from __future__ import annotations

from typing import NamedTuple

_TURNS_STALE = 0.002  # the chance from one search to the next; with it, three failures running undo a site
_TURNS_RIGHT = 0.03  # and the other way, so that a site is never lost for good
# How often a search ends with readings that fit; `benchmarks.fit_site` prints both.
_FITS_IF_RIGHT, _FITS_IF_STALE = 0.85, 0.5


class Record(NamedTuple):
    stale: float = _TURNS_STALE
    """The chance that the site has gone stale."""
    shift_db: float = 0.0
    """The latest level, above the stored one, at which the site fitted and was not expected."""

    def after(self, fit: float, at_other_level: float, shift_db: float) -> Record:
        """Take in a search, given the chances that it fitted the site, and did so at an unexpected level."""
        if_stale = self.stale * (fit * _FITS_IF_STALE + (1 - fit) * (1 - _FITS_IF_STALE))
        if_right = (1 - self.stale) * (fit * _FITS_IF_RIGHT + (1 - fit) * (1 - _FITS_IF_RIGHT))
        stale = if_stale / (if_stale + if_right)
        stale += (1 - stale) * _TURNS_STALE - stale * _TURNS_RIGHT
        return Record(stale, shift_db if fit * at_other_level > 0.5 else self.shift_db)
