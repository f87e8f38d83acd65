"""MSI Planet (.msi, .pln): keyword lines, then a horizontal and a vertical cut as losses below the gain."""

import re
from functools import partial

import numpy as np

from drivers.codebook.patterns import Gains
from drivers.codebook.radiation import Floats
from drivers.codebook.source import Source
from drivers.files.cells import parse_number
from drivers.files.fits import Evidence, Fit

_CUT = re.compile(r"(horizontal|vertical)(?:[\s,;]+(\d{1,6}))?", re.IGNORECASE)
_GAIN = re.compile(r"gain[\s,;]*(\(db[id]\))?[\s,;]*([-+]?[\d.,]+)[\s,;]*(db[id])?", re.IGNORECASE)
_DIPOLE_DBI = 2.15
# Panels are tilted by a few degrees, and their vertical lobe is that narrow.
_ELEVATIONS_DEG = np.r_[-90:-20:5, -20:20:1, 20:91:5].astype(float)


def judge(source: Source) -> Fit[Gains]:
    if not any(map(_CUT.fullmatch, source.head)) or not source.head[0][0].isalpha():
        return Fit("no line says HORIZONTAL 360")
    return Fit("keyword lines lead to a HORIZONTAL cut", Evidence.STATED, partial(_read, source))


def _read(source: Source) -> Gains:
    cuts: dict[str, list[list[float]]] = {}
    promised: dict[str, int] = {}
    gain_dbi, rows = 0.0, None
    for line, text in source.lines():
        if cut := _CUT.fullmatch(text):
            rows = cuts[cut[1].lower()] = []
            promised[cut[1].lower()] = int(cut[2] or 360)
        elif gain := _GAIN.match(text):
            is_dbi = "dbi" in f"{gain[1]}{gain[3]}".lower()
            gain_dbi = (parse_number(gain[2]) or 0.0) + (0 if is_dbi else _DIPOLE_DBI)
        elif rows is not None and not text[0].isalpha():
            rows.append(source.numbers(line, text, 2))
    for name in {"horizontal", *cuts}:
        if len(cuts.get(name, [])) != promised.get(name) or not cuts[name]:
            problem = f"{name.upper()} has {len(cuts.get(name, []))} of its {promised.get(name, 360)} lines"
            raise source.error(None, f"{problem}; export it again")
    azimuth, across_db = _losses(cuts["horizontal"])
    if len(azimuth) * len(_ELEVATIONS_DEG) > 10**6 or "vertical" not in cuts:
        return Gains({0: np.column_stack([azimuth, 0 * azimuth, gain_dbi - across_db])}, "computed")
    # The two cuts multiply. Vertical angles count downwards.
    up_db = np.interp(-_ELEVATIONS_DEG, *_losses(cuts["vertical"]), period=360)
    gain_db = gain_dbi - across_db - (up_db - up_db.min())[:, None]
    directions = (grid.ravel() for grid in np.meshgrid(azimuth, _ELEVATIONS_DEG))
    return Gains({0: np.column_stack([*directions, gain_db.ravel()])}, "computed")


def _losses(rows: list[list[float]]) -> tuple[Floats, Floats]:
    """Return a cut's angles and losses. Some writers give gains instead, which are negative."""
    angles, losses_db = np.array(rows).T
    return angles, -losses_db if losses_db.max() <= 0 else losses_db
