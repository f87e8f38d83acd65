"""Complex weights, as cells of text, as real and imaginary columns, or as an array."""

import re

import numpy as np

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.beam import Beam
from drivers.codebook.beam_table import draft_of_rows, from_polar
from drivers.codebook.radiation import Complexes
from drivers.files.array_samples import chosen_array
from drivers.files.arrays import Arrays
from drivers.files.names import find_series, pair_parts, role_of, s_parameter, split_unit
from drivers.files.samples import are_ids, codes_of
from drivers.files.source import Source
from drivers.files.table import Row, Table, text_table
from drivers.files.text import check_limit, quoted
from drivers.limits import MAX_ARRAY_ELEMENTS, MAX_TABLE_CELLS

_ELEMENT = re.compile(r"(el(em|ement)|ant(enna)?|ch(annel)?)(id|idx|index|no)?")
_EVEN = 1e-4  # the unevenness of phase steps that three decimals leave
_STEERED = 0.15  # 2-bit phases step unevenly by about this much, and random ones by 0.7
# C++ writes (0.5,-0.5), MATLAB 0.5 - 0.5i and Julia 0.5im. These make each a cell that Python reads.
_SPELLINGS = {
    r"\( *([-+.\de]+) *, *([-+.\de]+) *\)": r"\1+\2j",
    r" ([-+]) (?=[\d.])": r"\1",
    r"(?<=\d)(?:\*?[iIJ]m?)\b": "j",
    r"\+-": "-",
}


def complex_arrays(arrays: Arrays) -> Arrays:
    """Return the arrays that may be weights: complex ones, and pairs such as `w_real` and `w_imag`."""
    found = {name: one for name, one in arrays.items() if one.dtype.kind == "c" and one.imag.any()}
    names, values = list(arrays), list(arrays.values())
    pairs = [(real, other) for real, other in pair_parts(names) if values[real].shape == values[other].shape]
    found |= {names[real]: values[real] + 1j * values[imaginary] for real, imaginary in pairs}
    # A network analyser's readings are complex too, but are named as readings.
    return {name: one.squeeze() for name, one in found.items() if one.size > 1 and not s_parameter(name)}


def read_array(source: Source, found: Arrays) -> ParsedCodebook:
    name = chosen_array(source, found, [name for name in found if found[name].ndim > 1] or list(found))
    if found[name].ndim > 2:
        raise source.error(f"{quoted(name)} is {found[name].shape}; reshape it to beams x elements")
    source.record("a matrix of weights", [name], {0: "weights"})
    return draft_of_weights(source, np.atleast_2d(found[name]), None)


def read_text(source: Source) -> ParsedCodebook:
    """Read a table whose cells are complex numbers."""
    hints, head = source.hints, "".join(source.head)
    spellings = ({",": "."} if "." not in head and re.search("[;\t]", head) else {}) | _SPELLINGS

    def plain(line: str) -> str:
        for spelling, replacement in spellings.items():
            line = re.sub(spelling, replacement, line)
        return line

    table = source.content = text_table(source.path, lambda: map(plain, source.lines()), None, hints.header)
    is_named = table.header and hints.skip is None
    columns = find_series(table.header)[0].places if is_named else [*range(hints.skip or 0, table.width)]
    rows = table.rows()
    try:
        values = np.array([np.array([complex(cells[column]) for column in columns]) for _, cells in rows])
        # The reference element's weight may be real, but an id or an angle is mostly far larger than any.
        is_large = (np.abs(values) > 1.5 * np.abs(values[values.imag != 0]).max()) & (not table.header)
    except ValueError:
        raise source.ask("not every cell is a weight like 0.5-0.5i", "skip=N for N leading ones") from None
    if is_large[0].mean() > 0.5 and hints.header is None:
        raise source.ask("its first row is real", "header=1 if it names the columns, or header=0")
    if hints.skip is None and (skip := len(np.trim_zeros(is_large[:, :4].any(axis=0), "b"))):
        raise source.ask("its first columns may be ids or angles", f"skip={skip} if so, or skip=0")
    return _draft_of_table(source, table, rows, values, columns)


def part_columns(table: Table) -> list[tuple[int, int]]:
    """Return each element's real and imaginary column, in the order of the numbers in their names."""
    header = table.header
    pairs = [pair for pair in pair_parts(header) if not s_parameter(header[pair[0]])]
    cells = (cell for row in table.sample for pair in pairs for c in pair for cell in row[c : c + 1] if cell)
    # Columns I and Q of whole numbers from 0 are a device's registers, which a rig sends as they are.
    if pairs and "im" not in header[pairs[0][1]].lower() and all(map(str.isalnum, cells)):
        return []
    return sorted(pairs, key=lambda pair: [*map(int, re.findall(r"\d{1,9}", header[pair[0]]))])


def read_parts(source: Source, table: Table) -> ParsedCodebook | None:
    """Read a table with two columns for each element, or with a row for each beam and element."""
    parts, stems = part_columns(table), [split_unit(name)[0] for name in table.header]
    if len(parts) > 1:
        rows, columns = table.rows(), [column for pair in parts for column in pair]
        return _draft_of_table(source, table, rows, table.read(columns).numbers.view(complex), columns)
    keys = [c for c, name in enumerate(table.header) if role_of(name) == "beam"][:1]
    keys += [c for c, stem in enumerate(stems) if _ELEMENT.fullmatch(stem)][:1]
    if len(keys) < 2 or not (parts or "phase" in stems):
        return None
    polar = [stems.index(stem) for stem in ("phase", "amplitude", "amp", "magnitude", "mag") if stem in stems]
    pair = parts[0] if parts else polar[:2]
    ids, elements, *numbers = table.read([*keys, *pair]).numbers.T
    check_limit(source.path, len(ids), MAX_TABLE_CELLS, "weights")
    beams, count = np.unique(ids), len(np.unique(elements))
    if not are_ids(ids) or not len(beams) * count == len(ids) == codes_of([ids, elements]).max() + 1:
        raise source.error("needs one row for each beam and element, with ids from 0; complete it")
    order, names = np.lexsort((elements, ids)).reshape(-1, count), [table.header[column] for column in pair]
    first, second = numbers[0][order], numbers[-1][order]
    values = first + 1j * second if parts else from_polar(source, first, second, names)
    roles = {keys[0]: "id", keys[1]: "element"} | dict.fromkeys(pair, "weights")
    source.record("a row an element", table.header, roles)
    draft = ParsedCodebook([Beam(int(beam)) for beam in beams], roles_given=False)
    return draft_of_weights(source, values, "rows", draft)


def _draft_of_table(
    source: Source, table: Table, rows: list[Row], values: Complexes, columns: list[int]
) -> ParsedCodebook:
    names, roles = table.header or [""] * table.width, dict.fromkeys(columns, "weights")
    has_element_rows = _ELEMENT.fullmatch(split_unit(names[0])[0])
    if has_element_rows or re.search("(?i)beam|sector|codeword", names[columns[0]]):
        source.record("a column a beam", names, roles)
        return draft_of_weights(source, values, "columns")
    draft = draft_of_rows(source, names, rows, roles)
    if not draft.ids_given and draft.beams[0].azimuth_deg is not None and source.hints.beams_in is None:
        problem = "complex numbers over angle may be the elements' response, which is no codebook"
        raise source.ask(problem, "beams_in=rows if each row is a beam")
    is_named = draft.ids_given or re.search("(?i)[a-z]", names[columns[0]])
    return draft_of_weights(source, values, "rows" if is_named else None, draft)


def draft_of_weights(
    source: Source, values: Complexes, beams_in: str | None, rows: ParsedCodebook | None = None
) -> ParsedCodebook:
    """Return a codebook of these weights. `beams_in` is what the file's names say; `rows` holds its rows."""
    check_limit(source.path, values.size, MAX_TABLE_CELLS, "weights")
    if not np.isfinite(values := values.astype(complex, copy=False)).all():
        raise source.error("a weight is missing or infinite; fill it in")
    if (source.hints.beams_in or beams_in or _unstated_way(source, values)) == "columns":
        values, rows = values.T, None
    if not 2 <= (count := values.shape[1]) <= MAX_ARRAY_ELEMENTS:
        raise source.error(f"a beam needs 2 to {MAX_ARRAY_ELEMENTS:,} elements; check --beams-in")
    draft = rows or ParsedCodebook([*map(Beam, range(len(values)))], ids_given=False, roles_given=False)
    # Files scale their beams as they please, and an array drives its strongest element fully.
    draft.weights = values / np.maximum(np.abs(values).max(axis=1, keepdims=True), np.finfo(float).tiny)
    if not (draft.elements or source.hints.elements) and (columns := _least_uneven(values)[1]) != count:
        remedy = f"elements={columns}x{count // columns}, or elements={count} for a line"
        raise source.ask("its phases step evenly on a planar array, and not along a line", remedy)
    return draft


def _unstated_way(source: Source, values: Complexes) -> str:
    """Return `rows`, which is the meaning of a bare matrix, unless its columns may as well be the beams."""
    rows, columns = values.shape
    elements = np.prod([*map(int, re.findall(r"\d{1,6}", source.hints.elements or "0"))])
    if rows != columns and elements in (rows, columns):
        return "rows" if elements == columns else "columns"
    is_symmetric = rows == columns and np.allclose(values, values.T, atol=1e-3 * np.abs(values).max())
    by_rows, by_columns = _least_uneven(values)[0], _least_uneven(values.T)[0]
    # Two phases always step evenly, which shows nothing.
    is_clear = columns > 2 and (by_rows < _EVEN if rows == 2 else by_columns > max(_EVEN, 2 * by_rows))
    if rows == 1 or is_symmetric or is_clear:
        return "rows"
    remedy = f"beams_in=rows for {rows:,} beams, or beams_in=columns for {columns:,}"
    raise source.ask("nothing says whether a row or a column of its weights is a beam", remedy)


def _unevenness(values: Complexes) -> float:
    """Return 0 if the phase steps evenly along the last axis, as in a steered beam, and up to 1 if not."""
    phasors = np.exp(1j * np.angle(values)) * (values != 0)
    steps = (phasors[..., 1:] * phasors[..., :-1].conj()).reshape(len(values), -1)
    return float(np.mean(1 - np.abs(steps.sum(axis=1)) / np.maximum(np.abs(steps).sum(axis=1), 1e-9)))


def _least_uneven(values: Complexes) -> tuple[float, int]:
    """Return how unevenly the phases step on the array that suits them best, and that array's columns."""
    values, count = values[:: len(values) // 256 + 1], values.shape[1]
    best = line = (_unevenness(values), count)
    for columns in (n for n in range(2, count // 2 + 1) if count % n == 0 and line[0] > _EVEN):
        planes = values.reshape(len(values), -1, columns)
        uneven = max(_unevenness(planes), _unevenness(planes.swapaxes(1, 2)))
        best = (uneven, columns) if uneven < min(best[0], _STEERED, line[0] / 8) else best
    return best
