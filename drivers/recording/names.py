"""What the names of columns and arrays say about their content."""

import re
from collections import defaultdict
from collections.abc import Sequence

from drivers.files.cells import parse_number, plain_name, split_unit

# Calibrated power comes first: an RSSI is often read behind the gain control, and an SNR saturates.
_RSS_RANKS = (
    re.compile(r"(rx|recv|received|beam|mean|avg|measured)?(rss|power|pwr|rsrp)|prx|p|dbm?|m?w"),
    re.compile(r"(rx|recv|received|beam|mean|avg)?(rssi|level|signal|(signal)?strength|gain)"),
    re.compile(r".*(snr|sinr).*"),
)
_BEAM = re.compile(r"([rt]x)?(beam|sector)(id|idx|index|no|nr|num|number)?([rt]x)?")
_ANGLE = re.compile(r"([rt]x)?(beam|steer|steering)?(angles?|azimuths?|az)")
_SWEEP = re.compile(r"(sweep|scan)(id|idx|index|no|nr|num|number)?")
_TIME = re.compile(r"t|ts|s|sec(onds?)?|ms|epoch|utc|elapsed.*|.*time.*|.*date.*")
_BOOKKEEPING = re.compile(
    r"|n|no|nr|i|id|idx|index|row(id|names?)?|level0|unnamed\d*|sample|probe|seq(uence)?|frame|count(er)?"
    r"|run|trial|round|pass|step|temp(erature)?|lat(itude)?|lon(gitude)?|comments?|notes?|label"
)
_SUMMARY = re.compile(r"(grand)?totals?|sum|mean|average|avg|median|(min|max)(imum)?|std(ev|dev)?|count")
_NUMBERED = re.compile(r"(\D*)(\d{1,9})(\D*)")
_BEAM_STEM = re.compile(r"|b|s|.*(beam|sector).*")
# What R, MATLAB and Excel call columns that have no name. Their numbers are not beam ids.
_DEFAULT_STEMS = ("v", "x", "var", "col", "column", "field")
_SWEEP_STEMS = ("sweep", "scan", "run", "trial", "rep", "repeat", "pass")


def best_rss_names(names: Sequence[str]) -> tuple[list[int], list[int]]:
    """Return the positions of the names that best promise an RSS, and of those that promise less."""
    stems = [split_unit(name)[0] for name in names]
    ranks = [[i for i, stem in enumerate(stems) if pattern.fullmatch(stem)] for pattern in _RSS_RANKS]
    best, *lesser = [rank for rank in ranks if rank] or [[]]
    return best, [index for rank in lesser for index in rank]


def names_power(name: str) -> bool:
    return _RSS_RANKS[0].fullmatch(split_unit(name)[0]) is not None


def names_beam(name: str) -> bool:
    return _BEAM.fullmatch(split_unit(name)[0].removesuffix("s")) is not None


def names_angle(name: str) -> bool:
    return _ANGLE.fullmatch(split_unit(name)[0]) is not None


def names_sweep(name: str) -> bool:
    return _SWEEP.fullmatch(split_unit(name)[0]) is not None


def names_repeat(name: str) -> bool:
    """Whether a column counts runs or trials, which may be sweeps or may not."""
    return split_unit(name)[0] in _SWEEP_STEMS


def names_summary(label: str) -> bool:
    """Whether a row with this label sums up the others."""
    return _SUMMARY.fullmatch(plain_name(label)) is not None


def names_time(name: str) -> bool:
    return _TIME.fullmatch(split_unit(name)[0]) is not None


def names_bookkeeping(name: str) -> bool:
    """Whether a column holds a time, an index or the like, and so never a beam's readings."""
    return names_sweep(name) or names_time(name) or _BOOKKEEPING.fullmatch(split_unit(name)[0]) is not None


def declared_unit(name: str) -> str | None:
    """Return the unit that a name such as `rss_dbm` or `Power (W)` states."""
    stem, unit = split_unit(name)
    return unit or ("db" if stem.endswith("snr") else stem)


class Series:
    """The largest set of columns that differ only in a number, such as `beam_0` to `beam_63`."""

    def __init__(self, names: Sequence[str]) -> None:
        families: dict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
        for column, name in enumerate(names):
            number = parse_number(name)
            is_whole = number is not None and number.is_integer()
            numbered = _NUMBERED.fullmatch(f"{number:.0f}" if is_whole else name.lower())
            if numbered and not name.startswith("Unnamed"):
                stem = re.sub(r"[\W_]", "", numbered[1])
                families[stem, numbered[3]].append((column, int(numbered[2])))
        (self.stem, _), members = max(
            families.items(), key=lambda item: len(item[1]), default=(("none", ""), [])
        )
        self.columns = [column for column, _ in members]
        self.numbers = [number for _, number in members]

    @property
    def of_beams(self) -> bool:
        return _BEAM_STEM.fullmatch(self.stem) is not None

    @property
    def named_beams(self) -> bool:
        """Whether the names say so outright; bare numbers and `s1` could also count sweeps."""
        return self.of_beams and self.stem not in ("", "s")

    @property
    def of_sweeps(self) -> bool:
        return self.stem in _SWEEP_STEMS

    @property
    def ids(self) -> tuple[int, ...] | None:
        return None if self.stem in _DEFAULT_STEMS else tuple(self.numbers)


def angles_in(names: Sequence[str]) -> dict[int, float]:
    """Return the azimuth of each column, if the header is one of angles and not of beam ids."""
    values = {column: parse_number(name) for column, name in enumerate(names) if name}
    angles = {column: value for column, value in values.items() if value is not None and abs(value) <= 360}
    return angles if any(angle < 0 or not angle.is_integer() for angle in angles.values()) else {}
