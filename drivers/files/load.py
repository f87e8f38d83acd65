"""Reads the levels in a file of any format, or in a folder of files, as `Samples`."""

import io
import os
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.files.array_samples import array_samples
from drivers.files.levels import at_frequency, in_decibels
from drivers.files.names import LEVEL, POLAR, UNNAMED, find_series, s_parameter
from drivers.files.samples import COLUMN, Labels, Samples, are_ids, codes_of
from drivers.files.source import Source
from drivers.files.table import Table
from drivers.files.table_samples import TableReader
from drivers.files.text import open_for_library, open_input, over_limit, quoted
from drivers.limits import MAX_FILE_NUMBERS, MAX_FOLDER_FILES

Reader = Callable[[Source], Samples]

_CLUTTER = re.compile(
    r"(?i)[.~].*|.*(~|\.(db|ini|png|jpg|pdf|svg|fig))|(readme|licen[sc]e|notes|metadata|info)(\..*)?"
)


def read_file(source: Source) -> Samples:
    """Return the numbers of a table, of arrays or of a Touchstone file."""
    if source.format == "touchstone":
        samples = _touchstone(source)
    elif isinstance(source.content, Table):
        samples = TableReader(source, source.content).read()
    else:
        samples = array_samples(source, source.content)
    # What is left of -71.5 in a file that was cut short would be the strongest reading by far.
    has_stump = source.format == "table" and re.fullmatch(r"\W-\d", source.text[-3:])
    if has_stump and np.count_nonzero(samples.values > -30) == 1 < samples.values.size:
        raise source.error(f"ends in {source.text[-2:]}, as if cut short; delete its last line")
    # A network analyser's trace can only be one beam's level.
    is_trace = s_parameter(samples.name) and samples.varying().keys() == {"frequency"}
    return at_frequency(source, in_decibels(source, samples), "mean") if is_trace else samples


def read_samples(source: Source, read: Reader) -> Samples:
    """Return what `read` finds in a file, or in each file of a folder."""
    return _folder(source, read) if source.format == "folder" else read(source)


def load_samples(source: Source, read: Reader) -> Samples:
    """Return the samples in dB, at one frequency."""
    samples = at_frequency(source, in_decibels(source, read_samples(source, read)))
    stated = {name.lower(): axis for axis, name in source.hints.columns.items()}
    renamed = {name: stated[name].replace("beam", "steering") for name in POLAR if name in stated}
    return replace(samples, labels={renamed.get(axis, axis): one for axis, one in samples.labels.items()})


def _touchstone(source: Source) -> Samples:
    wanted, text = s_parameter(source.hints.column or "S21") or "S99", io.StringIO(source.text)
    text.name = source.path.name
    if re.search(r"(?i)\.s\d{3,}p\n|number of ports\]\s*\d{3}", f"{text.name}\n{source.text}"):
        raise over_limit(source.path, "99 ports")  # the parser allocates their square on trust
    with open_for_library(source.path, "rf"):
        from skrf.io import Touchstone  # `skrf.Network` would first try to unpickle the file

        frequencies_hz, matrices = Touchstone(text).get_sparameter_arrays()
        ports = matrices[0].shape[0]
    if int(max(wanted[1:])) > ports:
        raise source.ask(f"it has {ports} x {ports} S-parameters, and not that one", "column=S11 or the like")
    source.record("S-parameters", [wanted], {0: LEVEL})
    values = np.abs(matrices[:, int(wanted[1]) - 1, int(wanted[2]) - 1])
    return Samples(values, {"frequency": frequencies_hz / 1e9}, wanted, "amplitude")


def list_folder(folder: Source) -> list[Path]:
    """Return a folder's files of the commonest extension, in natural order: 2 before 10."""
    from natsort import natsorted, ns

    names = [name for name in next(os.walk(folder.path), ("", [], []))[2] if not _CLUTTER.fullmatch(name)]
    if len(names) > MAX_FOLDER_FILES:
        raise over_limit(folder.path, f"{MAX_FOLDER_FILES:,} files")
    if not names:
        raise folder.error("the folder has no readable files; it needs one for each sweep or beam")
    paths = [folder.path / name for name in natsorted(names, alg=ns.IGNORECASE)]
    ((commonest, _),) = Counter(path.suffix.lower() for path in paths).most_common(1)
    return [path for path in paths if path.suffix.lower() == commonest]


def _folder(folder: Source, read: Reader) -> Samples:
    paths = list_folder(folder)
    source = Source(paths[0], folder.hints, as_codebook=folder.as_codebook)
    first = read(source)
    folder.facts |= source.facts | {"kind": f"a folder of {len(paths):,} files: {source.facts['kind']}"}
    is_bare = np.array_equal(_bare_like(first, paths[0]).values, first.values)
    parts, count = [first], 0
    for path in paths[1:]:
        if not is_bare or not (part := _bare_like(first, path)).values.size:
            part = read(source := Source(path, folder.hints, as_codebook=folder.as_codebook))
            beams = [np.unique(one.labels.get(COLUMN, [])).size for one in (part, first)]
            if (part.labels.keys(), part.unit, beams[0]) != (first.labels.keys(), first.unit, beams[1]):
                raise source.error(f"has other columns or beams than {quoted(paths[0].name)}; move it away")
        parts.append(part)
        if (count := count + part.values.size) > MAX_FILE_NUMBERS:
            raise over_limit(folder.path, f"{MAX_FILE_NUMBERS:,} numbers")
    own = first.flat().labels
    flat = [own if part.labels is first.labels else part.flat().labels for part in parts]
    labels = {axis: np.concatenate([one[axis] for one in flat]) for axis in own}
    for axis, label in _file_labels(folder, paths, first).items():
        label = label.repeat([part.values.size for part in parts])
        labels[axis] = codes_of([label, labels[axis]]) if axis == "sweep" and axis in labels else label
    return replace(first, values=np.concatenate([part.values.ravel() for part in parts]), labels=labels)


def _bare_like(first: Samples, path: Path) -> Samples:
    """Return a small file that holds just as many bare numbers, quickly: folders hold thousands of such."""
    with open_input(path) as stream, suppress(ValueError):
        text = stream.read(2**17)
        words = text.split(b"," if len(first.values) == 1 and b"," in text else None) * (len(text) < 2**17)
        return Samples(np.reshape([*map(float, words)], first.values.shape), first.labels)
    return Samples(np.empty(0), {})


def _file_labels(folder: Source, paths: list[Path], first: Samples) -> Labels:
    """Return what the files' names say, as `beam_07` or `az_-20` do. Otherwise their order counts."""
    inner, order = first.varying().keys(), np.arange(len(paths))
    series, *others = find_series([path.stem for path in paths])
    named = {} if others else dict(series.labels)
    if "azimuth" in named and inner & {"azimuth", *POLAR}:
        named["steering"] = named.pop("azimuth")  # a pattern for each angle that was steered to
    stated = {axis: label for axis, label in named.items() if axis not in (UNNAMED, *inner)}
    if stated.keys() - {"sweep", "frequency"}:
        return stated
    if "sweep" in series.labels or inner & {"beam", "rx_beam", COLUMN, UNNAMED}:
        return stated | {"sweep": order}
    if others and len(series.places) > len(paths) / 2:
        odd = paths[others[0].places[0]]
        raise folder.error(f"{quoted(odd.name)} is named unlike the rest; move it away")
    numbers = named.get(UNNAMED, order)
    return stated | {UNNAMED if are_ids(numbers) else "steering": numbers}
