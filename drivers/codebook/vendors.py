"""The files of field solvers, planning tools and ns-3. Each format fixes its own units and angles."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from msgspec import structs

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.beam import Beam
from drivers.codebook.patterns import FAR_FIELD
from drivers.codebook.weights import draft_of_weights
from drivers.files.load import read_file
from drivers.files.names import (
    LEVEL,
    POLAR,
    Floats,
    in_standard_units,
    parse_number,
    parse_numbers,
    plain_name,
    role_of,
)
from drivers.files.samples import Samples
from drivers.files.source import Source
from drivers.files.text import check_limit, notice, quoted
from drivers.limits import MAX_FILE_NUMBERS

Line = tuple[int, str]

_DIPOLE_DBI = 2.15
# Panels are tilted by a few degrees, and their vertical lobe is that narrow.
_MSI_ELEVATIONS_DEG = np.r_[-90:-20:5, -20:20:1, 20:91:5].astype(float)[:, None]


def _lines(source: Source) -> Iterator[Line]:
    """Yield the number and stripped text of each line that is neither blank, a rule nor a comment."""
    for number, line in enumerate(source.lines(), 1):
        if (text := line.strip(' \t,;"')) and not text.startswith(("#", "%", "!", "//", "--")):
            yield number, text


def _numbers(source: Source, lines: Iterable[Line], count: int) -> Floats:
    """Return lines that must each hold so many numbers, parted by spaces, commas or semicolons."""

    def each() -> Iterator[float]:
        for line, text in lines:
            words = text.replace(";", " ").replace('"', " ").replace(", ", " ").split()
            # Commas are decimal ones if the line has enough numbers without them.
            words = words if len(words) == count else " ".join(words).replace(",", " ").split()
            values = [*map(parse_number, words)]
            if len(values) != count or None in values:
                raise source.error(f"{quoted(text)} must be {count} numbers; export the file again", line)
            yield from values  # type: ignore[misc]

    values = np.fromiter(islice(each(), MAX_FILE_NUMBERS + 1), float)
    check_limit(source.path, len(values), MAX_FILE_NUMBERS, "numbers")
    values[~np.isfinite(values)] = 0
    return values.reshape(-1, count)


def _far_field(power: Floats, **labels: Floats) -> Samples:
    return Samples(10 * np.log10(np.maximum(power, 1e-30)), labels, FAR_FIELD, "dB", in_db=True)


def ffd(source: Source) -> Samples:
    """HFSS far-field data: the ranges of theta and phi, then both parts of E-theta and E-phi a line."""
    ranges = _numbers(source, islice(_lines(source), 2), 3)
    fields = (one for one in islice(_lines(source), 2, None) if not one[1].startswith(("F", "f")))
    power = (_numbers(source, fields, 4) ** 2).sum(axis=1)
    worded = (line for line in source.lines() if line.startswith(("F", "f")))
    hertz = parse_numbers(re.findall(r"(?m)^[Ff]requency[ \t,;]+([-+.\deE]+)", "\n".join(worded)))
    shape = (max(1, len(hertz)) if hertz is not None else 0, *ranges[:, 2].tolist())
    if len(shape) < 3 or min(shape) < 1 or (ranges[:, 2] % 1).any() or np.prod(shape) != len(power):
        raise source.error(f"has {len(power):,} lines of fields, not as many as it promises; export it again")
    theta, phi = (np.linspace(start, stop, int(count)) for start, stop, count in ranges)
    labels = {"frequency": hertz[:, None, None] / 1e9} if hertz is not None and hertz.size else {}
    return _far_field(power.reshape(-1, len(theta), len(phi)), theta=theta[:, None], phi=phi, **labels)


def cst(source: Source) -> Samples:
    """CST's ASCII far field: a header whose names hold spaces, a rule of dashes, then a direction a line."""
    lines = _lines(source)
    header = next((text[:1000].lower() for _, text in lines if "abs" in text.lower()), "")
    names, units = zip(("", ""), *re.findall(r"([^\[\]]+)\[ *(\S*?) *\]", header), strict=True)
    names, units, axes = names[1:], units[1:], [role_of(name) or "" for name in names[1:3]]
    values = _numbers(source, lines, max(3, len(names)))
    if len(names) < 3 or "" in axes or not len(values):
        raise source.error("it needs two angles and then the total, as Abs(...), above its rows")
    is_field = units[2].startswith(("v", "a", "mv")) or plain_name(names[2]) in ("abse", "absh")
    parts = values[:, [2, *(n for n, name in enumerate(names[3:], 3) if "abs" in name)]]
    power = 10 ** (parts / 10) if units[2].startswith("db") else parts ** (1 + is_field)
    angles = in_standard_units(values[:, :2].T.copy(), None, units[0][:3])
    # Some plot modes leave the total empty, and give the polarisations only.
    total = power[:, 0] if power[:, 0].any() else power.sum(axis=1)
    return _far_field(total, **dict(zip(axes, angles, strict=True)))


def msi(source: Source) -> Samples:
    """MSI Planet: keyword lines, then a horizontal and a vertical cut as losses below the gain."""
    lines, gain_dbi, cuts = _lines(source), 0.0, {}
    for _, text in lines:
        if cut := re.fullmatch(r"(horizontal|vertical)(?:[\s,;]+(\d{1,4}))?", text.lower()):
            angles, losses_db = _numbers(source, islice(lines, count := int(cut[2] or 360)), 2).T
            if not 0 < count == len(angles):
                raise source.error(f"{cut[1].upper()} lacks some of its {count} lines; export it again")
            cuts[cut[1]] = angles, np.copysign(1, losses_db.sum()) * losses_db  # some writers give gains
        elif gain := re.match(r"gain\D*?([-+]?\d+([.,]\d+)?)", text.lower()):
            gain_dbi = (parse_number(gain[1]) or 0.0) + _DIPOLE_DBI * ("dbi" not in text.lower())
    if "horizontal" not in cuts:
        raise source.error("has no HORIZONTAL cut; export it again")
    azimuth, across_db = cuts["horizontal"]
    if "vertical" not in cuts:
        return _far_field(10 ** ((gain_dbi - across_db) / 10), azimuth=azimuth)
    # The two cuts multiply. Vertical angles count downwards.
    up_db = np.interp(-_MSI_ELEVATIONS_DEG, *cuts["vertical"], period=360)
    power = 10 ** ((gain_dbi - across_db - up_db + up_db.min()) / 10)
    return _far_field(power, azimuth=azimuth, elevation=_MSI_ELEVATIONS_DEG)


def hfss(source: Source) -> Samples:
    """An HFSS report: a table in which a swept variable other than angle and frequency tells beams apart."""
    header = getattr(source.content, "header", [])
    variables = {n: role_of(name) for n, name in enumerate(header, 1) if re.fullmatch(r"\S+ ?\[\w*\]", name)}
    swept = [n for n, role in variables.items() if role not in (*POLAR, "frequency", LEVEL)]
    if len(swept) == 1 and not source.hints.columns:
        source.hints = structs.replace(source.hints, beam_column=str(swept[0]))
    samples = read_file(source)
    is_field = re.search(r"\brE", samples.name)
    return samples if samples.unit == "db" else replace(samples, unit="amplitude" if is_field else "linear")


def ns3_wigig(source: Source) -> Samples:
    """The numerical codebook of ns-3's 802.11ad model: a number a line, with 361 linear gains a sector."""
    values, place, sectors = _numbers(source, _lines(source), 1)[:, 0], 2, []
    while place + 365 <= len(values):
        # An array has an id, an RF chain, a rotation, a quasi-omni pattern and a count of sectors.
        array, _, rotation_deg, *_, count = values[place : place + 365]
        start, place = place + 365, place + 365 + 364 * int(np.clip(count, 0, len(values)))
        own = values[start:place].reshape(-1, 364) if place <= len(values) else values[:0]
        # A sector has an id, a type (TX, RX or both), a usage and its gains.
        wanted = {"tx": (0, 2), "rx": (1, 2), None: (0, 1, 2)}[source.hints.side]
        sectors += [np.r_[array, rotation_deg, sector] for sector in own if sector[1] in wanted]
    if place != len(values) or not sectors:
        raise source.error("does not hold the sectors that it promises; save it again")
    table = np.array(sectors)
    arrays, rotations_deg, ids, gains = table[:, :1], table[:, 1:2], table[:, 2:3], table[:, 5:]
    # Interpolation has left spikes in the files that come with that model.
    gains[np.any([np.roll(gains > 1e6, shift, axis=1) for shift in range(-2, 3)], axis=0)] = np.nan
    ids = ids if len(np.unique(ids)) == len(ids) else 100 * arrays + ids  # an array has at most 64 sectors
    return _far_field(gains, beam=ids, azimuth=np.arange(361) - rotations_deg)


def ns3_mmwave(source: Source) -> ParsedCodebook:
    """The codebook of ns-3's mmWave module: the array's attributes, two counts, then a beam a line."""
    lines = ((line, re.sub(r'[(),;"]', " ", text)) for line, text in _lines(source) if not text[0].isalpha())
    attributes = (re.split(r'[\s,;"]+', text) for text in source.head if text[0].isalpha())
    settings = {plain_name(name): parse_number(".".join(value)) for name, *value in attributes}
    columns, rows = settings.get("numcolumns") or 0.0, settings.get("numrows") or 0.0
    across, up = (settings.get(f"antenna{way}spacing") or 0.5 for way in ("horizontal", "vertical"))
    counts = _numbers(source, islice(lines, 2), 1)[:, 0].tolist()
    is_whole = min(columns, rows) >= 1 and columns % 1 == rows % 1 == 0 and counts[1:] == [columns * rows]
    if not is_whole or not 0 < len(parts := _numbers(source, lines, 2 * int(counts[1]))) == counts[0]:
        raise source.error("its counts of beams and elements do not fit its lines; save it again")
    if not 0.05 <= min(across, up) <= max(across, up) <= 4:
        raise source.error("the spacings must be from 0.05 to 4 wavelengths; correct them")
    if min(columns, rows) > 1 and across != up:
        notice(source.path, f"the spacing {across:g} is used both ways, so the elevations shown are off")
    draft = ParsedCodebook([*map(Beam, range(len(parts)))], elements=(int(columns), int(rows)))
    draft.spacing, draft.ids_given = across if columns > 1 else up, False
    # ns-3 multiplies the weights into a channel whose phase rises towards positive angles.
    return draft_of_weights(source, parts.view(complex).conj(), "rows", draft)


PATTERN_READERS = {"ffd": ffd, "cst": cst, "msi": msi, "hfss": hfss, "ns3-wigig": ns3_wigig}
