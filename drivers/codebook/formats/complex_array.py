"""Complex weights as a matrix of any name in a .mat, .npy or .npz file, or as its two parts."""

from functools import partial

import numpy as np

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.radiation import Complexes
from drivers.codebook.source import Source
from drivers.codebook.weights import draft_of_weights, pair_parts
from drivers.errors import suggest
from drivers.files.fits import Evidence, Fit
from drivers.files.notices import record_columns
from drivers.files.text import quoted


def judge(source: Source) -> Fit[ParsedCodebook]:
    arrays = {name: array.squeeze() for name, array in source.arrays.items() if array.size > 1}
    found = {name: array for name, array in arrays.items() if array.dtype.kind == "c"}
    names, values = list(arrays), list(arrays.values())
    for real, imaginary in pair_parts(names):
        if values[real].shape == values[imaginary].shape:
            found[names[real]] = values[real] + 1j * values[imaginary]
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
    record_columns((name, "weights" * (name == names[0])) for name in source.arrays)
    return draft_of_weights(source, np.atleast_2d(values), None)
