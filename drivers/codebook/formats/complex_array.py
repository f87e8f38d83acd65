"""Complex weights as a matrix of any name in a .mat, .npy or .npz file, or as its two parts."""

import re
from functools import partial

import numpy as np

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.radiation import Complexes
from drivers.codebook.source import Source
from drivers.codebook.weights import draft_of_weights
from drivers.errors import suggest
from drivers.files.fits import Evidence, Fit
from drivers.files.notices import record
from drivers.files.table import LEFT_OUT
from drivers.files.text import quoted

_REAL_PART = re.compile(r"(?<![a-z])re(al)?(?![a-z])", re.IGNORECASE)


def judge(source: Source) -> Fit[ParsedCodebook]:
    arrays = {name: array.squeeze() for name, array in source.arrays.items() if array.size > 1}
    found = {name: array for name, array in arrays.items() if array.dtype.kind == "c"}
    by_spelling = {name.lower(): array for name, array in arrays.items()}
    for name, real in arrays.items():
        twin = _REAL_PART.sub(lambda word: "imag" if word[1] else "im", name).lower()
        if twin != name.lower() and twin in by_spelling and by_spelling[twin].shape == real.shape:
            found[name] = real + 1j * by_spelling[twin]
    if not found:
        return Fit("it has no complex array")
    return Fit("it has a complex array", Evidence.NAMES, partial(_read, source, found))


def _read(source: Source, found: dict[str, Complexes]) -> ParsedCodebook:
    names = [name for name, array in found.items() if array.ndim > 1] or list(found)
    if (wanted := source.hints.array) is not None:
        if wanted not in found:
            raise source.error(None, f"has no complex array {quoted(wanted)}; {suggest(wanted, found)}")
        names = [wanted]
    if len(names) > 1:
        listed = ", ".join(f"{quoted(name)} {found[name].shape}" for name in names[:8])
        raise source.error(
            None, f"several arrays may hold the weights: {listed}; run `codebook import --array NAME`"
        )
    values = found[names[0]].astype(complex)
    if values.ndim > 2:
        problem = f"{quoted(names[0])} has the shape {values.shape}"
        raise source.error(None, f"{problem}; reshape it to beams x elements, with the elements row by row")
    roles = dict.fromkeys(source.arrays, LEFT_OUT) | {names[0]: "weights"}
    record(columns=[{"number": None, "name": name, "role": role} for name, role in roles.items()])
    return draft_of_weights(source, np.atleast_2d(values), None)
