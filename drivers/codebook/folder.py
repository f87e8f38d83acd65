"""A folder with one beam's pattern in each file. A number in the file's name is the beam's id."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from drivers.codebook.formats.pattern_table import read_one_beam
from drivers.codebook.formats.registry import verdicts
from drivers.codebook.patterns import Gains
from drivers.codebook.source import Hints, Source
from drivers.files.fits import Evidence, Fit, read_best_fit
from drivers.files.notices import notice, record
from drivers.files.text import FilePath, file_error, list_folder, over_limit
from drivers.limits import MAX_FILE_NUMBERS

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".xlsx")
_PATTERN_SUFFIXES = (".ffd", ".msi", ".pln")
_FREQUENCY = re.compile(r"\d+(?:[.p]\d+)? ?[gm]hz|\(f=[\d.]+\)", re.IGNORECASE)
_MINUS = re.compile(r"(?:^|[_ =(\[])[-m]\d", re.IGNORECASE)
_SIGNED = re.compile(rf"{_MINUS.pattern}|\+\d|\d ?(?:deg|°)", re.IGNORECASE)


def read_folder(folder: FilePath, hints: Hints) -> Gains:
    every = list_folder(folder)
    paths = [path for path in every if path.suffix.lower() in _PATTERN_SUFFIXES]
    paths = paths or [path for path in every if path.suffix.lower() in _TABLE_SUFFIXES]
    if not paths:
        raise file_error(
            folder, None, "holds no patterns: a file a beam, named with its id as in beam_07.csv"
        )
    ids = _ids(folder, paths)
    record(kind=f"folder of {len(ids):,} files")
    beams: dict[int, Gains] = {}
    numbers = 0
    for path, beam_id in ids.items():
        beams[beam_id] = one = _read_beam(Source(path, hints))
        if one.frame != next(iter(beams.values())).frame:
            raise file_error(path, None, "gives its directions otherwise than the other files; move it away")
        if (numbers := numbers + len(one.samples[0])) > MAX_FILE_NUMBERS:
            raise over_limit(folder, f"{MAX_FILE_NUMBERS:,} gains")
    return replace(one, samples={beam_id: own.samples[0] for beam_id, own in beams.items()}, columns={})


def _read_beam(source: Source) -> Gains:
    fits = verdicts(source, "marked text")
    fits["a table of one pattern"] = Fit("it is a table", Evidence.CUSTOM, lambda: read_one_beam(source))
    content = read_best_fit(source.path, fits, "is no pattern")
    if not isinstance(content, Gains) or list(content.samples) != [0]:
        raise source.error(
            None, "is a whole codebook, not one beam's pattern; name this file and not its folder"
        )
    return content


def _ids(folder: FilePath, paths: list[Path]) -> dict[Path, int]:
    """Return each file's id: the last number in its name that is no frequency and tells the files apart."""
    numbers = {path: re.findall(r"\d{1,9}", _FREQUENCY.sub("", path.stem)) for path in paths}
    numbered = {path: [*map(int, own)] for path, own in numbers.items() if own}
    for place in range(1, 1 + min(map(len, numbered.values()), default=0)):
        ids = {path: own[-place] for path, own in numbered.items()}
        if len(set(ids.values())) == len(ids) and not any(
            re.search(r"[_ =(\[]-\d", path.stem) for path in ids
        ):
            return ids
    if (
        numbered
        and len({tuple(own) for own in numbered.values()}) < len(numbered)
        and not any(_SIGNED.search(path.stem) for path in numbered)
    ):
        ((twice, _),) = Counter(tuple(own) for own in numbered.values()).most_common(1)
        second = [path for path, own in numbered.items() if tuple(own) == twice][1]
        raise file_error(second, None, f"is a second file for beam {twice[-1]}; move one away")
    paths = (
        sorted(numbered, key=lambda path: numbered[path][-1] * (-1) ** bool(_MINUS.search(path.stem)))
        or paths
    )
    notice(
        folder, f"the names hold no beam ids, so the files count from 0 in order, starting at {paths[0].name}"
    )
    return {path: index for index, path in enumerate(paths)}
