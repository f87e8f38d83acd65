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
from drivers.files.names import LEVEL, POLAR, UNNAMED, Floats, find_series, s_parameter
from drivers.files.samples import COLUMN, Labels, Samples, are_ids, at_frequency, codes_of, in_decibels
from drivers.files.source import Source
from drivers.files.table import Table
from drivers.files.table_samples import TableReader
from drivers.files.text import check_limit, open_for_library, open_input, quoted
from drivers.limits import MAX_FOLDER_FILES, MAX_SAMPLES, MAX_TABLE_CELLS, MAX_WHOLE_TEXT_BYTES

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
    stump = source.format == "table" and re.search(r"(?<!\w)-\d$", source.open_line()[1][-3:])
    if stump and np.count_nonzero(samples.values > -30) == 1 < samples.values.size:
        raise source.error(f"ends in {stump[0]}, as if cut short; delete its last line")
    # A network analyser's trace can only be one beam's level.
    is_ratio = s_parameter(samples.name) or re.match("(?i)logmag|formatted data", samples.name)
    is_trace = is_ratio and samples.varying().keys() == {"frequency"}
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
    wanted, text = s_parameter(source.hints.column or "S21") or "S99", source.text()
    claims = re.findall(r"(?i)(?:\.s(?=\d+p\n)|number of ports\]\s*)(\d{1,9})", f"{source.path.name}\n{text}")
    check_limit(source.path, max([0, *map(int, claims)]), 99, "ports")  # the parser allocates their square
    check_limit(source.path, sum(1 for _ in re.finditer(r"\S+", text)), MAX_TABLE_CELLS, "values")
    (stream := io.StringIO(text)).name = source.path.name
    with open_for_library(source.path, "rf", MAX_WHOLE_TEXT_BYTES):
        from skrf.io import Touchstone  # `skrf.Network` would first try to unpickle the file

        frequencies_hz, matrices = Touchstone(stream).get_sparameter_arrays()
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
    check_limit(folder.path, len(names), MAX_FOLDER_FILES, "files")
    if not names:
        raise folder.error("the folder has no readable files; it needs one for each sweep or beam")
    paths = [folder.path / name for name in natsorted(names, alg=ns.IGNORECASE)]
    ((commonest, _),) = Counter(path.suffix.lower() for path in paths).most_common(1)
    return [path for path in paths if path.suffix.lower() == commonest]


def _folder(folder: Source, read: Reader) -> Samples:
    paths = list_folder(folder)
    first = read(source := Source(paths[0], folder.hints, as_codebook=folder.as_codebook))
    folder.facts |= source.facts | {"kind": f"a folder of {len(paths):,} files: {source.facts['kind']}"}
    is_bare = np.array_equal(_bare_numbers(paths[0], first), first.values.ravel())
    parts, count, is_alike = [first], 0, True
    for path in paths[1:]:
        if is_bare and len(values := _bare_numbers(path, first)) == first.values.size:
            part = Samples(np.reshape(values, first.values.shape), first.labels)
        else:
            part = read(source := Source(path, folder.hints, as_codebook=folder.as_codebook))
            beams = [np.unique(one.labels.get(COLUMN, [])).size for one in (part, first)]
            if (part.labels.keys(), part.unit, beams[0]) != (first.labels.keys(), first.unit, beams[1]):
                raise source.error(f"has other columns or beams than {quoted(paths[0].name)}; move it away")
            is_same = all(np.array_equal(one, first.labels[axis]) for axis, one in part.labels.items())
            is_alike &= is_same and part.values.shape == first.values.shape
        # Files that are alike share their labels. Otherwise each reading needs its own.
        parts.append(replace(part, labels=first.labels) if is_alike else part)
        count += part.values.size
        check_limit(folder.path, count * (1 if is_alike else 1 + len(first.labels)), MAX_SAMPLES, "numbers")
    if is_alike:
        values, labels = np.stack([part.values for part in parts]), first.labels
        files = np.arange(len(parts)).reshape(-1, *[1] * first.values.ndim)
    else:
        parts = [part.flat() for part in parts]
        values = np.concatenate([part.values for part in parts])
        labels = {axis: np.concatenate([part.labels[axis] for part in parts]) for axis in first.labels}
        files = np.arange(len(parts)).repeat([part.values.size for part in parts])
    named = {axis: label[files] for axis, label in _file_labels(folder, paths, first).items()}
    if "sweep" in named.keys() & labels.keys():
        named["sweep"] = codes_of([named["sweep"], labels["sweep"]])
    return replace(first, values=values, labels=labels | named)


def _bare_numbers(path: Path, like: Samples) -> Floats:
    """Return what a small file of bare numbers holds, quickly: folders hold thousands of such."""
    with open_input(path) as stream, suppress(ValueError):
        text = stream.read(2**17)
        words = text.split(b"," if len(like.values) == 1 and b"," in text else None) * (len(text) < 2**17)
        return np.array([*map(float, words)])
    return np.empty(0)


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
