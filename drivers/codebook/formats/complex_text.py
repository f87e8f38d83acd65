"""Complex weights as text: `0.5-0.5i` from MATLAB, `(5e-01-5e-01j)` from NumPy, or `(0.5,-0.5)` from C++."""

import re
from functools import partial

import numpy as np

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.entries import ELEMENT_NAMES, draft_of_rows
from drivers.codebook.source import Source
from drivers.codebook.weights import draft_of_weights
from drivers.files.cells import plain_name, plain_signs
from drivers.files.fits import Evidence, Fit
from drivers.files.table import RecordTable
from drivers.files.text import over_limit, quoted
from drivers.limits import MAX_TABLE_CELLS

_REAL = r"(?:\d{1,30}(?:[.,]\d{0,30})?|\.\d{1,30})(?:e[-+]?\d{1,3})?"
_SUM = re.compile(
    rf"[\d.] *(?:\+ ?-|[-+]) *(?:{_REAL} ?\*? ?(?:im?|j)|[ij] ?\*? ?{_REAL})(?!\w)", re.IGNORECASE
)
_PAIR = re.compile(
    r"\( *([-+]?[\d.]{1,40}(?:e[-+]?\d+)?) *, *([-+]?[\d.]{1,40}(?:e[-+]?\d+)?) *\)", re.IGNORECASE
)
_IMAGINARY = re.compile(r"(?:^|[,;\s])-?[\d.]{1,30}[ij](?=$|[,;\s])")
_DAMAGED = re.compile(r"\(?[-+]?\d*[.,]\d+[-+]")
_JUDGED_ROWS = 256
_REAL_SHARE = 2  # a taper's real middle weight is hardly above its complex neighbours
_UNIT_FIRST = re.compile(r"([-+])j\*?([\d.]+(?:e[-+]?\d+)?)")


def judge(source: Source) -> Fit[ParsedCodebook]:
    lines = [plain_signs(line) for line in source.head]
    sums = sum(len(_SUM.findall(line)) for line in lines)
    sums += sum(len(_IMAGINARY.findall(line)) for line in lines) // 2
    has_pairs = any(len(_PAIR.findall(line)) > 1 and "." in line for line in lines)
    if not (sums > 1 or has_pairs) or lines[0].strip('"').startswith("ns3::"):
        return Fit("it has no complex numbers")
    return Fit("its cells are complex numbers", Evidence.STATED, partial(_read, source))


def _cells(text: str) -> list[str]:
    text = _PAIR.sub(r"\1+\2j", plain_signs(text)) if "." in text or ";" in text else plain_signs(text)
    text = re.sub(r"(?<=[\d.]) {1,4}([-+]) {1,4}(?=[\d.ij])", r"\1", text).replace('","', ";")
    has_decimal_commas = "." not in text and re.search(r"\d,\d+[-+]\d+,\d+[ij](?!,)", text)
    delimiter = next(
        (one for one in ";\t|," if one in text and not (one == "," and has_decimal_commas)), None
    )
    return [cell.strip("\"'[] ") for cell in text.split(delimiter) if delimiter or cell.strip("[]")]


def _weight(cell: str) -> complex | None:
    text = re.sub(r"\*?(im?|j)", "j", cell.lower().replace(" ", "")).replace(",", ".").replace("+-", "-")
    try:
        return complex(_UNIT_FIRST.sub(r"\1\2j", text))
    except ValueError:
        return None


def _read(source: Source) -> ParsedCodebook:
    header: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    for line, text in source.lines():
        cells = _cells(text)
        is_numbering = len(cells) > 2 and cells in ([*map(str, range(n, n + len(cells)))] for n in (0, 1))
        # A row of damaged weights is no title, and must be reported.
        figures = sum(_weight(cell) is not None or bool(_DAMAGED.match(cell)) for cell in cells)
        if not rows and (is_numbering or (2 * figures <= len(cells) and not _SUM.search(text))):
            header = cells
        elif rows and len(cells) != len(rows[0][1]):
            raise source.error(
                line, f"{len(cells)} cells, but the first beam has {len(rows[0][1])}; complete it"
            )
        elif (len(rows) + 1) * len(cells) > MAX_TABLE_CELLS:
            raise over_limit(source.path, f"{MAX_TABLE_CELLS:,} cells")
        else:
            rows.append((line, cells))
    if not rows:
        raise source.error(None, "holds no row of weights; write each as 0.5-0.5i")
    width = len(rows[0][1])
    weights = (_weight(cell) for _, cells in rows[:_JUDGED_ROWS] for cell in cells)
    # Ids and angles are real, and mostly far larger than any weight.
    most = _REAL_SHARE * max((abs(one) for one in weights if one and one.imag), default=0)
    if len(rows) > 1 and not any(map(_is_complex, rows[0][1])) and _largest(rows[0][1][1:]) > most:
        header = rows.pop(0)[1]
    # pandas leaves the corner above its index empty.
    names = [""] * (width - len(header)) + header if width - 1 <= len(header) <= width else [""] * width
    chosen = [column for column in range(width) if _holds_weights(rows, column, names, most)]
    if not chosen:
        raise source.error(None, "no column holds weights; write each as 0.5-0.5i")
    values = np.array([[_weight(cells[column]) for column in chosen] for _, cells in rows], complex)
    for row, place in np.argwhere(np.isnan(values))[:1].tolist():
        line, cells = rows[row]
        raise source.error(
            line, f"{quoted(cells[chosen[place]])} is not a complex number; write it as 0.5-0.5i"
        )
    table = RecordTable(source.file, names, len(rows), lambda: iter(rows))
    if re.search("beam|sector|codeword", names[chosen[0]].lower()) or plain_name(names[0]) in ELEMENT_NAMES:
        table.record_roles(dict.fromkeys(chosen, "weights"))
        return draft_of_weights(source, values, "columns")
    roles = dict.fromkeys(chosen, "weights")
    draft = draft_of_rows(table, {c: name for c, name in enumerate(names) if name and c not in roles}, roles)
    is_named = draft.ids_given or re.match("ant|el", names[chosen[0]].lower())
    return draft_of_weights(source, values, "rows" if is_named else None, draft)


def _is_complex(cell: str) -> bool:
    return bool((re.search(r"[ijIJ]m?\)?$", cell) and _weight(cell) is not None) or _SUM.search(cell))


def _largest(cells: list[str]) -> float:
    return max((abs(_weight(cell) or 0) for cell in cells), default=0)


def _holds_weights(rows: list[tuple[int, list[str]]], column: int, names: list[str], most: float) -> bool:
    """Whether a column has complex cells, or real ones that are weights, as a reference element's are."""
    cells = [own[column] for _, own in rows]
    if any(map(_is_complex, cells)):
        return True
    if names[column]:
        forms = {
            re.sub(r"\d+", "0", name) for name in names[column - 1 : column] + names[column + 1 : column + 2]
        }
        return re.sub(r"\d+", "0", names[column]) in forms
    sizes = {None if (weight := _weight(cell)) is None else abs(weight) for cell in cells}
    return _largest(cells) <= most and (column > 0 or (len(sizes) == 1 and None not in sizes))
