"""What the names of columns, arrays and fields say about their content."""

import re
from collections.abc import Sequence

import numpy as np

from drivers.files.cells import angle_scale, plain_name, split_unit
from drivers.files.series import Series, Slot
from drivers.recording.model import AZIMUTH, BEAM, ELEVATION, Axis, Coordinates

# Calibrated power comes first: an RSSI is often read behind the gain control, and an SNR saturates.
_RSS_RANKS = (
    re.compile(r"(rx|recv|received|beam|mean|avg|measured)?(rss|power|pwr|rsrp)|prx|p|dbm?|m?w"),
    re.compile(r"(rx|recv|received|beam|mean|avg)?(rssi|level|signal|(signal)?strength|gain)"),
    re.compile(r".*(snr|sinr).*"),
)
_LIKE_RSS = re.compile(r"power|pwr|rss|rsrp|s21|^s12|^mag(nitude)?$|^amp(litude)?$|^pr$|^sig$|^rxlev")
_NUMBER_OF = r"(?:id|idx|index|no|nr|num|number)?"
_STEERED = r"(?:beam|steer|steering)?"
_OF_A_MOUNT = r"(?:beam|steer|steering|scan|gimbal|motor|rotor|turntable|antenna|pos|ao[ad]|set|cmd)?"
_AS_SET = r"(?:angles?|cmd|set|pos|position|idx|index)?"
_CODEWORD = r"codeword|codebook|code|cw|awv|precoder|ssb|(?:beam)?pattern"
# A pattern for a name without its `tx` or `rx`, and the axis that it names.
_AXES = (
    (re.compile(rf"(?:beam|sector){_NUMBER_OF}s?"), BEAM),
    (re.compile(rf"{_STEERED}(?:angles?|azimuths?|az)"), AZIMUTH),
    (re.compile(rf"{_OF_A_MOUNT}(?:elevations?|elev|ele|el){_AS_SET}"), ELEVATION),
    (re.compile(rf"{_OF_A_MOUNT}(?:tilt|(?:v|vertical)angle){_AS_SET}"), Axis("elevation", sure=False)),
    (
        re.compile(
            rf"{_OF_A_MOUNT}(?:azimuth?|azim?|az|pan|theta|phi|(?:h|horizontal)?angle|ao[ad]){_AS_SET}"
        ),
        Axis("azimuth", sure=False),
    ),
    (re.compile(rf"(?:{_CODEWORD}){_NUMBER_OF}s?|ids|beamcode"), Axis("beam", sure=False)),
    (re.compile(rf"combiner{_NUMBER_OF}s?"), Axis("beam", "rx", sure=False)),
)
_END = re.compile(r"(?:([rt])x|(t)ransmit(?:ter)?|(r)eceiver?)(.*)|(.+)([rt])x")
# A base station or access point is taken to transmit. Alone, such a word names a user and not a beam.
_STATION = re.compile(r"^(?:(bs|[eg]nb|ap|initiator)|ue|sta|responder)(?=beam|sector|codeword)")
_SWEEP = re.compile(rf"(sweep|scan){_NUMBER_OF}")
_TIME = re.compile(r"t|ts|s|sec(onds?)?|ms|epoch|utc|elapsed.*|.*time.*|.*date.*")
_BOOKKEEPING = re.compile(
    r"|n|no|nr|i|id|idx|index|row(id|names?)?|level0|unnamed\d*|sample|probe|seq(uence)?|frame|count(er)?"
    r"|run|trial|round|pass|step|comments?|notes?|label"
)
_OTHER_QUANTITY = re.compile(
    r"(gps)?(lat(itude)?|long?(itude)?|alt(itude)?)|height|dist(ance)?|range|speed|velocity|roll|pitch|yaw"
    r"|heading|compass|bearing|temp(erature)?|humidity|battery|(carrier|cent(er|re))?freq(uency)?(.?hz)?"
    r"|mcs|noise.*|tx(power|pwr|gain).*|eirp|.*loss|.*phase|args\d\d|(acc|accel|gyro|mag|pos)[xyz]|s11|s22"
)
_OTHER_UNIT = re.compile(r"deg|rad|[ckm]?m|[mnuμ]?s|[kmg]?hz|°?[cf]|%|m/s|km/h|[kmg]bps")
_SUMMARY = re.compile(r"(grand)?totals?|sum|mean|average|avg|median|(min|max)(imum)?|std(ev|dev)?|count")
_BEAM_STEM = re.compile(r"b|.*(beam|sector|codeword).*")
# What R, MATLAB and Excel call columns that have no name. Their numbers are not beam ids.
DEFAULT_STEMS = ("v", "x", "var", "col", "column", "field")
_SWEEP_STEMS = ("sweep", "scan", "run", "trial", "rep", "repeat", "pass")
_USER_STEMS = ("ue", "user", "client", "location", "snapshot")
_S_PARAMETERS = {10 * to + source for to in range(1, 5) for source in range(1, 5)}


def best_rss_names(names: Sequence[str]) -> tuple[list[int], list[int]]:
    """Return the positions of the names that best promise an RSS, and of those that promise less."""
    stems = [split_unit(name)[0] for name in names]
    ranks = [[i for i, stem in enumerate(stems) if pattern.fullmatch(stem)] for pattern in _RSS_RANKS]
    best, *lesser = [rank for rank in ranks if rank] or [[]]
    # HFSS and ADS write dB(S11) as well as dB(S21).
    best = [index for index in best if not re.search(r"s(\d)\1", plain_name(names[index]))]
    return best, [index for rank in lesser for index in rank]


def names_power(name: str) -> bool:
    return _RSS_RANKS[0].fullmatch(split_unit(name)[0]) is not None


def resembles_rss(name: str) -> bool:
    """Whether a name has the word for a reading somewhere in it, or is in dBm."""
    stem, unit = split_unit(name)
    return (unit == "dbm" or _LIKE_RSS.search(stem) is not None) and not names_other_quantity(name)


def names_rss(name: str) -> bool:
    return bool(best_rss_names([name])[0]) or resembles_rss(name)


def axis_of(name: str) -> Axis | None:
    """Return the axis that a name such as `rx_beam` or `Elevation (deg)` stands for."""
    stem, unit = split_unit(name)
    end = ""
    if sided := _END.fullmatch(_STATION.sub(lambda found: "tx" if found[1] else "rx", stem)):
        end, stem = f"{sided[1] or sided[2] or sided[3] or sided[6]}x", sided[4] or sided[5] or ""
        if re.fullmatch(f"{_NUMBER_OF}s?|[bi]", stem) and unit in (None, "deg", "rad"):
            return Axis("azimuth" if unit else "beam", end, sure=False)
    axis = next((axis for pattern, axis in _AXES if pattern.fullmatch(stem)), None)
    return axis and axis._replace(end=end or axis.end)


def axis_ending(text: str) -> Axis | None:
    """Return the axis that the last words of a text name, as in `rss at rx beam`."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"[(\[]\w+[)\]]", "", text))
    return next(filter(None, (axis_of("".join(words[-count:])) for count in (3, 2, 1))), None)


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


def names_other_quantity(name: str) -> bool:
    """Whether a name or its unit is that of something other than a received level."""
    stem, unit = split_unit(name)
    return bool(_OTHER_QUANTITY.fullmatch(stem) or _OTHER_UNIT.fullmatch(unit or ""))


def may_hold_readings(series: Series) -> bool:
    """Whether numbered columns may be beams or sweeps. S11 and S21 are quantities, and so is `temp2`."""
    numbers = set(series.slots[0].numbers)
    if series.stem.removeprefix("db") == "s" and numbers <= _S_PARAMETERS and numbers & {21, 12} == {21}:
        return False
    if series.stem.removeprefix("db") == "s" and numbers <= {11, 12, 21, 22}:
        return False
    if _OTHER_QUANTITY.fullmatch(series.stem) or plain_name(series.slots[-1].after).startswith("phase"):
        return False
    return len(series.slots) == 1 or len(coordinates_of(series)) == len(series.slots)


def names_beams(series: Series) -> bool:
    """Whether the names say outright that the columns are beams; bare numbers could also count sweeps."""
    coordinates = coordinates_of(series)
    has_angles = any(axis.quantity != "beam" for axis in coordinates)
    return _BEAM_STEM.fullmatch(series.stem) is not None or has_angles or len(coordinates) > 1


def names_repeats(series: Series) -> bool:
    return series.stem in _SWEEP_STEMS


def names_sweeps(series: Series) -> bool:
    return names_repeats(series) or series.stem.endswith(_USER_STEMS)


def coordinates_of(series: Series) -> Coordinates:
    """Return what the numbers in the names stand for, as far as the names say."""
    axes = ((_axis_of_slot(slot), slot) for slot in series.slots)
    return {axis: np.array(slot.numbers) * _scale(slot) for axis, slot in axes if axis is not None}


def _axis_of_slot(slot: Slot) -> Axis | None:
    axis = axis_ending(slot.before)
    if axis is not None and axis.quantity != "beam":
        return axis
    is_bare = not plain_name(slot.before + slot.after)
    in_degrees = re.match(r"[ _]?(deg|°)", slot.after) or min(slot.numbers) < 0
    if (in_degrees or ((is_bare or axis) and slot.ids is None)) and max(map(abs, slot.numbers)) <= 360:
        return Axis("azimuth", axis.end if axis else "")
    return axis


def _scale(slot: Slot) -> float:
    return angle_scale("angle_rad" if re.search(r"(?<![a-z])rad", slot.before + slot.after) else "")


def declared_unit(name: str) -> str | None:
    """Return the unit that a name such as `rss_dbm` or `Power (W)` states."""
    stem, unit = split_unit(name)
    return "db" if stem == "db" or (unit is None and stem.endswith("snr")) else unit or stem
