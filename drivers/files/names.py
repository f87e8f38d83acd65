"""What a cell says: a number as people write it or, as a name, a role, a unit and the numbers in it."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

LEVEL, NOTE, UNIT = "readings", "left out", "unit"
UNNAMED = "number"
"""The axis of numbers whose names do not say what they count, as in `ch0`, `ch1`."""
POLAR = ("theta", "phi")
DIRECTIONS = ("azimuth", "elevation", *POLAR)
ANGLES = (*DIRECTIONS, "steering", "rx_azimuth", "rx_elevation")

_ID = r"(?:id|idx|index|indices|no|nr|num|number|set|list)?s?"
_MOUNT = r"(?:beam|scan|gimbal|motor|rotor|rotation|turntable|table|antenna|pos|ao[ad]|set|setting|cmd)?"
_AS_SET = r"(?:angle|cmd|set|pos|position|axis|grid|vec)?s?"
_AXES = {
    "beam": rf"(?:beam|sector|codeword|codebook|cw|awv|precoder|ssb|device(?=id)){_ID}|ids?",
    "rx_beam": rf"combiner{_ID}",
    "steering": r"steer(?:ing)?(?:angle|az|azimuth)?s?|beamangles?",
    "elevation": rf"(?:{_MOUNT}|steer(?:ing)?)(?:elevation|elev|ele|el|tilt|(?:v|vertical)angle){_AS_SET}",
    "azimuth": rf"{_MOUNT}(?:azimuth|azim?|az|pan|(?:h|horizontal)?angle|ao[ad]){_AS_SET}|deg(?:rees)?",
    "theta": rf"(?:{_MOUNT}|steer(?:ing)?)(?:theta|θ){_AS_SET}",
    "phi": rf"(?:{_MOUNT}|steer(?:ing)?)(?:phi|φ){_AS_SET}",
    "frequency": r"(?:carrier|cent(?:er|re)|rf)?freq(?:uency|uencies|s|\d)?|fc|stimulus",
    "station": rf"station(?:name|{_ID})",
    "sweep": r"(?:sweep|scan|run|trial|rep|repeat|repetition|pass|round|measurement|snapshot|ue|user|client"
    rf"|location){_ID}",
}
_AXIS = re.compile("|".join(f"(?P<{axis}>{pattern})" for axis, pattern in _AXES.items()))
# A base station or access point is taken to transmit. Alone, `ue` names a user and not an end.
_END = re.compile(
    r"(?:tx|transmit(?:ter)?|(?:bs|[eg]nb|ap|initiator)(?=beam|sector)|(rx|receiver?|(?:ue|sta|responder)"
    r"(?=beam|sector)))(.*)|(.+)(?:tx|(rx))"
)
# Calibrated power comes first: an RSSI is often read behind the gain control, and an SNR saturates.
_LEVELS = (
    re.compile(r"power|pwr|rss(?!i)|rsrp|^prx?$|^p$|s21"),
    re.compile(r"rssi|level|signal|strength|gain|directivity|^(log)?mag(nitude)?$|^amp(litude)?$|^eirp$"),
    re.compile(r"snr|sinr|^s12$|gain(phi|theta)"),
)
_TIME = re.compile(r"time|date|elapsed|epoch|^(t|ts|s|ms|sec|seconds?|utc)$")
LOSS = re.compile(r"loss|atten|^(fs)?pl$|evm")  # the less, the better
# Quantities that go along with readings, and never tell them apart.
_NOTE = re.compile(
    r"^(n|no|nr|i|idx|index|row.*|level0|sample|probe|seq.*|frame|count(er)?|step|pnt|mcs|lat|lon|lng|alt)$"
    r"|temp|humid|batt|noise|interf|phase|best|serving|latitude|longitude|altitude|comment|note|remark"
    r"|^(tx|transmit(ted)?|source|ref(erence)?)(power|pwr|gain|level)|^(power|pwr)tx|agc|gain(idx|index)"
    rf"|(std|dev|min|max|low|high)$|(cross|x)pol|{LOSS.pattern}"
)
_S_PARAMETER = re.compile(r"(?<![a-z])s[ (]?([1-4]),?([1-4])(?!\d)")
_UNITS = r"db[miwd]?|dbfs|db[uμ]v|[munμ]?w|watts?|lin|linear|deg(?:rees?)?|rad(?:ians?)?|m?s|[kmg]?hz"
# MATLAB turns `RSS (dBm)` into `RSS_dBm_`, and R into `RSS..dBm.`.
_IN_BRACKETS = r"[(\[] *(?:in )?([^\s\d()]*?)\.? *[)\]]$"
_UNIT_IN_NAME = re.compile(rf"{_IN_BRACKETS}|(?:(?:[ _]in)?[ _/.]|^)({_UNITS})[_.]?$")
_ATTACHED_UNIT = re.compile(r"(?<=[^\W_])(?=(?i:db[miw]?|deg|degrees|[kmg]hz)$|Rad(?:ians)?$)")
_SHORT_UNITS = {"degree": "deg", "degrees": "deg", "°": "deg", "radian": "rad", "radians": "rad"}
_SHORT_UNITS |= {"watt": "w", "watts": "w", "μw": "uw", "dbμv": "dbuv", "lin": "linear", "dbi": "db"}
_FIGURE = re.compile(r"(\d{1,18}(?:[.,]\d{1,18})?)")
# Names that must be identifiers spell an angle's sign and point with letters: az_m7p5 is -7.5.
_SPELT_ANGLE = re.compile(
    r"(az|azimuth|el|elevation|angle|theta|phi|steer)[ _]?(?:(m|n|neg|minus)|p|pos|plus)?_?(\d+)(?:p(\d+))?"
)
_DEFAULT_NAME = re.compile(r"(?:v|x|var|col|column|field) ?#")  # from R, MATLAB and Excel
_CURVE = re.compile(r" - \$?\w+ ?= ?'.*")  # HFSS ends a curve's name in its variables
_LONGEST = 200
TIME = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}|\d{1,2}:\d\d|\d{8}[T_-]\d{4}")
_MISSING = re.compile(r"|-{1,3}|[?.]|-nan\(ind\)|#?n[/.]?[av]\.?|<na>|null|none|nil|missing")
_DRESSED = re.compile(r"'?([-+]?[\d.]{1,40}(?:e[-+]?\d+)?) ?(?:db[mi]?|deg|°)?'?")
# The minus signs, spaces and invisible marks of typesetting.
_TYPOGRAPHY = {"-": "\u2212\u2013\u2014\u2010\u2011\uff0d", " ": "\xa0\u202f\u2009", "": "\u200b\u200e\u200f"}
_TYPOGRAPHY["."] = "\uff0e"


def plain_signs(text: str) -> str:
    for plain, typeset in _TYPOGRAPHY.items():
        for one in typeset:
            text = text.replace(one, plain)
    return text


def parse_number(cell: str) -> float | None:
    """Return a cell's value, `nan` if it marks a missing one, or None if it is text."""
    try:
        return None if "_" in cell else float(cell.replace(",", "."))  # Python would read 1_2 as twelve
    except ValueError:
        text = (cell if cell.isascii() else plain_signs(cell)).strip().lower().replace(",", ".")
    if re.fullmatch(r"0x[0-9a-f]{1,8}", text):
        return float(int(text, 16))
    if (found := _DRESSED.fullmatch(text)) and found[1] != cell:
        return parse_number(found[1])
    return math.nan if _MISSING.fullmatch(text) else None


def parse_numbers(cells: Sequence[str]) -> Floats | None:
    """Return the values of many cells, or None if one is text."""
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        values = [*map(parse_number, cells)]
        return None if None in values else np.array(values, float)


def steps_evenly(values: Floats) -> bool:
    return len(steps := np.diff(values)) > 1 and bool(np.ptp(steps) < 0.02 * abs(steps[0]))


def plain_name(name: str) -> str:
    """Return a name without case, spaces or punctuation, so that `RX Beam` matches `rx_beam`."""
    return re.sub(r"[\W_]", "", name.casefold())


@lru_cache(4096)
def split_unit(name: str) -> tuple[str, str | None]:
    """Return a plain name and its unit in lower case: `RSS (dBm)` gives `rss` and `dbm`."""
    # Chinese and Japanese keyboards type full-width brackets.
    name = _ATTACHED_UNIT.sub("_", _CURVE.sub("", normalize("NFKC", name[:_LONGEST])).strip()).lower()
    if (unit := _UNIT_IN_NAME.search(name)) is None:
        return plain_name(name), None
    spelling = unit[1] or unit[2]
    return plain_name(name[: unit.start()]) or plain_name(name), _SHORT_UNITS.get(spelling, spelling)


@lru_cache(4096)
def role_of(name: str) -> str | None:
    """Return the axis that a name stands for, or `LEVEL`, `NOTE` or `UNIT`; None if it is not understood."""
    stem, unit = split_unit(name)
    if axis := _axis_of(stem, unit):
        return axis
    if stem in ("unit", "units"):
        return UNIT
    if is_time_name(name) or _NOTE.search(stem) or s_parameter(name) not in (None, "S21", "S12"):
        return NOTE
    if level_rank(name) > len(_LEVELS):
        return None
    return NOTE if unit in ("deg", "rad") or re.match("(?i)(ang|arg)", name) else LEVEL


def _axis_of(stem: str, unit: str | None) -> str | None:
    end = _END.fullmatch(stem)
    if end:
        stem = end[2] or end[3] or ""
        stem = ("angle" if unit in ("deg", "rad") else "beam") if re.fullmatch(_ID, stem) else stem
    found = _AXIS.fullmatch(stem)
    if found is None or (unit or "").startswith("db"):
        return None
    axis = str(found.lastgroup)
    if end and (end[1] or end[4]) and axis in ("beam", "azimuth", "steering", "elevation"):
        return "rx_" + axis.replace("steering", "azimuth")
    return axis


def level_rank(name: str) -> int:
    """Return 0 for a name that best promises a received level, and more for a lesser one or for none."""
    stem, unit = split_unit(name)
    stem = (s_parameter(name) or stem).lower()
    ranks = [rank for rank, pattern in enumerate(_LEVELS) if pattern.search(stem)]
    return max(ranks, default=len(_LEVELS) + (unit not in ("db", "dbm", "w", "mw")))


def is_time_name(name: str) -> bool:
    return _TIME.search(split_unit(name)[0]) is not None


def s_parameter(name: str) -> str | None:
    """Return the S-parameter that a name such as `re:Trc1_S21` or `dB(S(2,1))` holds."""
    found = _S_PARAMETER.search(name[:_LONGEST].lower())
    return found and f"S{found[1]}{found[2]}"


def level_unit(name: str) -> str | None:
    """Return the unit that a name of readings states, in lower case."""
    stem, unit = split_unit(name)
    if re.search(r"snr|sinr|logmag|loss", stem) or re.search(r"(?i)\bdb\d*[(:]", name):
        return unit if unit in ("linear", "dbm") else "db"
    is_linear = unit in ("linear", "mag", "u") or name.startswith("mag:")
    return "amplitude" if s_parameter(name) and is_linear else unit


def pair_parts(names: Sequence[str]) -> list[tuple[int, int]]:
    """Return the places of names that differ only as real and imaginary parts do: `re00` and `im00`."""
    places = {name[:_LONGEST].lower(): place for place, name in enumerate(names)}
    pairs: dict[int, int] = {}
    for real, imaginary in (("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")):
        for name, place in places.items():
            for found in re.finditer(real, name):
                if (twin := name[: found.start()] + imaginary + name[found.end() :]) in places:
                    pairs.setdefault(place, places[twin])
    return list(pairs.items())


class Series(NamedTuple):
    """Names that differ only in their numbers, such as `beam_0` to `beam_63`, or `az-30_el5` and its like."""

    places: list[int]
    words: str
    """What the names share."""
    labels: dict[str, Floats]
    """The numbers that change from name to name, by the axis that the words beside them name."""

    @property
    def axes(self) -> set[str]:
        return self.labels.keys() - {UNNAMED}


def find_series(names: Sequence[str]) -> list[Series]:
    """Return each series among these names, the longest first. One name alone is a series too."""
    families: dict[str, dict[int, list[str]]] = defaultdict(dict)
    for place, name in enumerate(names):
        text = _SPELT_ANGLE.sub(_with_sign, plain_signs(name[:_LONGEST]).lower().strip())
        number = parse_number(text) if text[-1:].isdigit() else None
        parts = _FIGURE.split(text if number is None else f"{number:f}")
        families["#".join(part.rstrip("-+_ ") for part in parts[::2])][place] = parts
    return sorted(map(_series, families, families.values()), key=lambda series: -len(series.places))


def axis_in(text: str) -> str | None:
    """Return the axis that a label such as `TX3` or `Elevation = 5` gives a number on."""
    return min(find_series([text])[0].axes, default=None)


def _with_sign(angle: re.Match[str]) -> str:
    return f"{angle[1]} {'-' * bool(angle[2])}{angle[3]}{f'.{angle[4]}' if angle[4] else ''}"


def _series(shared: str, members: dict[int, list[str]]) -> Series:
    rows = list(members.values())
    labels: dict[str, Floats] = {}
    for slot in range(1, len(rows[0]), 2):
        before, after = rows[0][slot - 1], rows[0][slot + 1]
        unit = re.match(rf"[ _(\[]*({_UNITS}|°)(?![a-z])", after)
        unit_text = _SHORT_UNITS.get(unit[1], unit[1]) if unit else ""
        words = re.findall(r"[^\W\d_]+", re.sub(r"[(\[]\w+[)\]]", "", before))  # the last ones name the axis
        axis = next(filter(None, (_axis_of("".join(words[-count:]), None) for count in (3, 2, 1))), None)
        if unit_text in ("deg", "rad") and axis not in ANGLES:
            axis = "rx_azimuth" if axis == "rx_beam" else "steering" if axis or "='" in before else "azimuth"
        axis = "frequency" if unit_text.endswith("hz") else axis
        # The dash of beam-1 only joins. That of az-20 or beam_-20 is a sign.
        sign = "-$" if axis in ANGLES else r"(^|[\W_])-$" if slot == 1 else r"[\W_]-$"
        numbers = np.array([float(row[slot].replace(",", ".")) for row in rows])
        numbers[[re.search(sign, row[slot - 1]) is not None for row in rows]] *= -1
        if axis in ("beam", "rx_beam") and ((numbers < 0) | (numbers % 1 > 0)).any():
            axis = "steering" if axis == "beam" else "rx_azimuth"
        if np.ptp(numbers) or len(rows) == 1 or axis in POLAR:
            numbers, axis = in_standard_units(numbers + 0.0, axis, unit_text), axis or UNNAMED
            if axis in labels:  # two numbers that say the same count the names together
                numbers = np.unique(labels[axis] + 1j * numbers, return_inverse=True)[1].astype(float)
            labels[axis] = numbers
    return Series(list(members), shared.replace("#", " "), {} if _DEFAULT_NAME.fullmatch(shared) else labels)


def in_standard_units(numbers: Floats, axis: str | None, unit: str | None) -> Floats:
    """Return angles in degrees, and frequencies in GHz."""
    if axis != "frequency":
        return np.degrees(numbers) if unit == "rad" else numbers
    # No array works at a thousand GHz, so a bare number that large is in MHz or Hz.
    largest = np.nanmax(numbers, initial=0)
    unstated = 1e-9 if largest >= 1e6 else 1e-3 if largest >= 1e3 else 1.0
    return numbers * {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1.0}.get(unit or "", unstated)
