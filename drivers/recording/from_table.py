"""Sweeps from a table of text: a row a sweep, a row a probe, or one column."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.errors import InputError, suggest
from drivers.files.cells import angle_scale, is_time, parse_number
from drivers.files.headers import WEAK_DB
from drivers.files.notices import notice
from drivers.files.table import Row, Table
from drivers.files.text import SAVE_AS_UTF8, quoted
from drivers.limits import MAX_BEAMS, MAX_FILE_NUMBERS
from drivers.recording import names
from drivers.recording.labels import bare_id, beam_label_column, holds_reading
from drivers.recording.levels import known_unit
from drivers.recording.matrix import check_skip, lists_beams, sweeps_of_matrix
from drivers.recording.model import Floats, Reading, Sweeps, check_size, is_usual_count
from drivers.recording.one_column import with_blank_lines
from drivers.recording.probe_log import numbers_sweeps, sweeps_of_probes
from drivers.recording.saved import with_saved_description

_SAMPLE_CELLS = 1_000


def sweeps_of_table(path: Path, reading: Reading) -> Sweeps:
    table = Table(path)
    return with_saved_description(_Columns(path, table, reading).sweeps(), table)


def _with_unheard_last_beams(values: Floats, empty_columns: int) -> Floats:
    """Delimiters that end every line mean nothing, unless a usual count of beams needs their empty cells."""
    width = values.shape[1]
    lacking = (1 << (width - 1).bit_length()) - width
    if not 0 < lacking <= empty_columns or not is_usual_count(width + lacking):
        return values
    return np.pad(values, ((0, 0), (0, lacking)), constant_values=np.nan)


def _is_cut_short(values: Floats, last_cell: str) -> bool:
    """Whether a capture stopped after the -7 of -71.5, which would be the strongest reading by far."""
    before = values[-_SAMPLE_CELLS:-1, -1]
    before = before[np.isfinite(before)]
    is_stump = re.fullmatch(r"-1?\d", last_cell.strip()) is not None
    return bool(is_stump and before.size and before.max() < values[-1, -1] + WEAK_DB)


class _Columns:
    """Works out which of a table's columns hold what, and reads those."""

    def __init__(self, path: Path, table: Table, reading: Reading) -> None:
        self._path = path
        self._table = table
        self._reading = reading
        self._header = table.header or []
        self._sample = [cells for _, cells in islice(table.scan(), min(20, _SAMPLE_CELLS // table.width + 3))]
        if not self._sample:
            raise table.error(None, "holds no rows of numbers")
        self._label = self._find_label() if reading.skip is None else None

    def sweeps(self) -> Sweeps:
        reading, header = self._reading, self._header
        if reading.column is not None or reading.beam_column is not None:
            return self._probes()
        if reading.skip is not None:
            return self._after(reading.skip)
        series = names.Series(header)
        if self._label is not None and reading.transpose is not False and not series.named_beams:
            return self._labelled(self._label, series)
        if not header:
            return self._unnamed(self._numeric)
        beam_columns = [column for column, name in enumerate(header) if names.names_beam(name)]
        labels = self._beam_candidates()
        if angles := names.angles_in(header):
            return replace(self._wide([*angles]), azimuths_deg=tuple(angles.values()))
        if len(labels) == 1 and series.columns and (series.of_sweeps or reading.transpose):
            return self._row_a_beam(labels[0], series.columns)
        if series.of_sweeps:
            self._reading = replace(reading, transpose=True)
            return self._unnamed(series.columns)
        rss_columns, _ = names.best_rss_names(header)
        if (series.of_beams and not rss_columns) or len(series.columns) > max(
            1, 3 * len(beam_columns + rss_columns)
        ):
            if len(labels) == 1 and self._steps_through_beams(labels[0], series):
                notice(self._path, "a row is taken as a beam; add transpose=0 if it is a sweep")
                return self._row_a_beam(labels[0], series.columns)
            return self._series(series)
        if beam_columns or rss_columns:
            return self._probes()
        return self._unnamed(
            [column for column in self._numeric if not names.names_bookkeeping(header[column])]
        )

    def _find_label(self) -> int | None:
        """Return the column of labels such as `beam_3`, unless they name the other end's beam or the best."""
        label = beam_label_column(self._sample, not self._header and len(self._numeric) == 1)
        if label is None:
            return None
        name, distinct = self._name(label), len({cells[label] for cells in self._sample})
        if len(self._numeric) >= 8 and distinct < len(self._sample):
            return None
        return label if names.names_beam(name) or (names.names_bookkeeping(name) and distinct > 1) else None

    def _labelled(self, label: int, series: names.Series) -> Sweeps:
        """Read a table whose rows are labelled with their beams: a row a beam, or a row a probe."""
        if series.columns and not names.best_rss_names(self._header)[0]:
            return self._row_a_beam(label, series.columns)
        if self._reading.transpose:
            return self._row_a_beam(label, [column for column in self._numeric if column > label])
        return self._probes()

    @cached_property
    def _numeric(self) -> list[int]:
        """The columns that hold numbers, and not dates or labels."""
        columns = range(self._table.width)
        if self._header:
            return [column for column in columns if not self._is_text(column)]
        # Text amid unnamed numbers is a damaged reading: dropping its column would renumber the later beams.
        start = max((column + 1 for column in columns[:3] if self._is_text(column)), default=0)
        end = next((column + 1 for column in reversed(columns) if not self._is_text(column)), 0)
        return [*columns[start:end]]

    def _is_text(self, column: int) -> bool:
        cells = (row[column] for row in self._sample if column < len(row) and row[column].strip())
        first = next(cells, "")
        if parse_number(first) is not None:
            return False
        # One word alone may be a damaged reading, which must be reported.
        others = [parse_number(cell) is None for cell in cells]
        return all(others) and (bool(others or self._header) or is_time(first))

    def _read(self, columns: Sequence[int]) -> Floats:
        """Return these columns of every row."""
        table = self._table
        if not columns:
            example = quoted(self._sample[0][-1].strip())
            raise table.error(None, f"no column holds readings, only times, counts or text such as {example}")
        if table.line_count * len(columns) > MAX_FILE_NUMBERS:
            raise table.error(None, f"too large: over the limit of {MAX_FILE_NUMBERS:,} numbers; split it")
        # A delimiter at the end of a line, on some lines only, is no sign of a line cut short.
        least = table.width - all(not "".join(cells[table.width - 1 :]).strip() for cells in self._sample)
        values = array("d")
        # Under a pivot table's header, pandas gives the name of the index a row of its own.
        name, *rest = (cell.strip() for cell in self._sample[0])
        names_index = bool(self._header and name and rest) and not any(rest) and names.names_bookkeeping(name)
        for line, cells in islice(table.scan(), names_index, None):
            if cells[0][:1].isalpha() and names.names_summary(cells[0]):
                continue
            if len(cells) < table.width:
                if len(cells) < least:
                    problem = f"ends after {len(cells)} of the table's {table.width} columns"
                    raise table.error(line, f"{problem}; complete the row with nan, or delete it")
                cells.append("")
            if self._label is not None:
                cells[self._label] = bare_id(cells[self._label])
            values.extend(table.numbers(Row(line, cells), columns))
        if not values:
            raise table.error(None, "holds no rows of numbers")
        matrix = np.frombuffer(values).reshape(-1, len(columns))
        if (
            table.file.ends_in_mid_line
            and columns[-1] == table.width - 1
            and _is_cut_short(matrix, cells[-1])
        ):
            problem = f"the file ends in {quoted(cells[-1])}, which looks like a reading cut short"
            raise table.error(
                line, f"{problem}; delete the line or, if it is whole, end it with a line break"
            )
        return matrix

    def _name(self, column: int) -> str:
        return self._header[column] if self._header else ""

    def _unit(self, column: int) -> str | None:
        return known_unit(names.declared_unit(self._header[column])) if self._header else None

    def _wide(self, columns: Sequence[int]) -> Sweeps:
        check_size(self._path, 1, len(columns))
        return Sweeps(self._path, self._read(columns), unit=self._unit(columns[0]))

    def _after(self, skip: int) -> Sweeps:
        """Read every column but the first few, which may hold anything."""
        check_skip(self._path, skip, self._table.width)
        self._reading = replace(self._reading, skip=0)
        columns = range(skip, self._table.width)
        series = names.Series(self._header)
        return self._series(series) if series.columns == [*columns] else self._unnamed(columns)

    def _steps_through_beams(self, label: int, series: names.Series) -> bool:
        """Whether a column of beams or angles names each row's beam, and not a best beam or a heading."""
        if self._reading.transpose is not None or series.named_beams or len(self._sample) < 3:
            return False
        cells = ["".join(row[label : label + 1]) for row in self._sample]
        steps = np.diff(np.array([*map(parse_number, cells)], dtype=float))
        if names.names_beam(self._header[label]):
            return bool((steps == 1).all())
        # A turntable's angle also rises, beside the readings of a whole codebook.
        return bool(series.stem and len(series.columns) < 8 and (steps > 0).all())

    def _row_a_beam(self, label: int, columns: Sequence[int]) -> Sweeps:
        values = self._read([label, *columns])
        sweeps = sweeps_of_probes(
            self._path,
            np.tile(values[:, 0], len(columns)) * angle_scale(self._name(label)),
            values[:, 1:].T.ravel(),
            np.repeat(np.arange(len(columns), dtype=float), len(values)),
            angles=names.names_angle(self._name(label)),
        )
        return replace(sweeps, unit=self._unit(columns[0]))

    def _series(self, series: names.Series) -> Sweeps:
        # pandas names the one column of a Series 0.
        if series.ids is None or self._reading.transpose or (len(series.ids) == 1 and not series.stem):
            return self._unnamed(series.columns)
        if len(set(series.ids)) < len(series.ids):
            raise self._table.error(self._table.header_line, "two columns name the same beam; rename one")
        return replace(self._wide(series.columns), ids=series.ids)

    def _unnamed(self, columns: Sequence[int], one_beam_a_row: bool = False) -> Sweeps:
        is_one_sweep = len(columns) == 1 and self._reading.transpose is None
        if (
            is_one_sweep
            and self._table.line_count > MAX_BEAMS
            and any(islice(self._table.scan(), MAX_BEAMS, None))
        ):
            raise self._table.error(
                None, f"one column is one sweep, and over the limit of {MAX_BEAMS:,} beams"
            )
        if columns and not self._header and self._reading.skip is None:
            columns = self._between_margins(columns)
        values = self._read(columns)
        empty_columns = 0 if self._header else self._table.empty_columns
        ends_empty = not (self._header or any("".join(row[columns[-1] :]).strip() for row in self._sample))
        if self._table.width == 1:
            values = with_blank_lines(self._table, values)
        elif ends_empty and len(columns) > 1 and np.isnan(values[:, -1]).all():
            values, empty_columns = values[:, :-1], empty_columns + 1
        if one_beam_a_row and len(columns) > 1 and not lists_beams(values):
            values = values[:, 1:]
        sweeps = sweeps_of_matrix(self._path, values, self._reading)
        if sweeps.ids is None and len(sweeps.values) == len(values) and not self._reading.transpose:
            sweeps = replace(sweeps, values=_with_unheard_last_beams(sweeps.values, empty_columns))
        return replace(sweeps, unit=self._unit(columns[-1]))

    def _between_margins(self, columns: Sequence[int]) -> Sequence[int]:
        """Check what stands beside unnamed readings: a column too few or too many renumbers the beams."""
        for margin in (columns[0] - 1, columns[-1] + 1):
            cell = "".join(self._sample[-1][margin : margin + 1])
            if parse_number(cell) is None and holds_reading(cell):
                remedy = f", or add skip={columns[0]} if it is no reading" * (margin < columns[0])
                problem = f"{quoted(cell.strip())} in column {margin + 1} has text stuck to a number"
                raise self._table.error(None, f"{problem}; remove the text{remedy}")
        is_blank = not any("".join(cells[columns[0] : columns[0] + 1]).strip() for cells in self._sample)
        one_too_many = is_usual_count(len(columns) - 1) and "".join(self._sample[0][columns[-1] :]).strip()
        if is_blank and one_too_many and np.isnan(self._read(columns[:1])).all():
            notice(self._path, f"an empty first column is not taken for a beam; skip={columns[0]} keeps it")
            return columns[1:]
        return columns

    def _probes(self) -> Sweeps:
        """Read a table in which one column holds the readings."""
        header = self._header
        beams = self._beam_candidates()
        rss = self._rss_column(beams)
        if not beams:
            # A column under another name may yet list the beams; its values will tell.
            others = [c for c in self._numeric if header and c != rss and not names.names_time(header[c])]
            if len(others) > 1:
                raise self._ambiguous("the beam", others, "beam_column")
            return self._unnamed([*others, rss], one_beam_a_row=True)
        numbered = [c for c in self._numeric if names.names_sweep(self._name(c))][:1]
        repeats = [] if numbered else [c for c in self._numeric if names.names_repeat(self._name(c))][:1]
        values = self._read([*beams, *numbered, *repeats, rss])
        varying = [i for i in range(len(beams)) if len(np.unique(values[:, i])) > 1] or [0]
        if len(varying) > 1:
            raise self._ambiguous("the beam", [beams[i] for i in varying], "beam_column")
        name, labels = self._name(beams[varying[0]]), values[:, varying[0]]
        sweeps = sweeps_of_probes(
            self._path,
            labels * angle_scale(name),
            values[:, -1],
            values[:, -2] if numbered or (repeats and numbers_sweeps(values[:, -2], labels)) else None,
            angles=names.names_angle(name),
        )
        return replace(sweeps, unit=self._unit(rss))

    def _beam_candidates(self) -> list[int]:
        if self._reading.beam_column is not None:
            return [self._find("beam_column", self._reading.beam_column)]
        if self._label is not None and not any(map(names.names_beam, self._header)):
            return [self._label]
        for test in (names.names_beam, names.names_angle):
            if found := [column for column, name in enumerate(self._header) if test(name)]:
                return found
        return []

    def _rss_column(self, beams: list[int]) -> int:
        if self._reading.column is not None:
            return self._find("column", self._reading.column)
        header = self._header
        best, lesser = names.best_rss_names(header)
        others = [
            c for c in self._numeric if c not in beams and not (header and names.names_bookkeeping(header[c]))
        ]
        found = best or others
        if len(found) != 1:
            raise self._ambiguous("the RSS", found + lesser, "column")
        if best and not names.names_power(header[best[0]]):
            # The power may be there too, under a name in another language.
            lesser += [column for column in others if column not in best + lesser]
        if lesser:
            rivals = ", ".join(quoted(header[column]) for column in lesser[:4])
            self._table.file.tell_guess(self._table.header_line, rivals[1:-1])
            notice(self._path, f"RSS taken from {quoted(header[found[0]])}, not {rivals}; column= chooses")
        return found[0]

    def _ambiguous(self, what: str, columns: list[int], option: str) -> InputError:
        listed = ", ".join(quoted(self._header[c]) if self._header else str(c + 1) for c in columns[:8])
        problem = (
            f"several columns may hold {what}: {listed}" if columns else f"no column seems to hold {what}"
        )
        remedy = f"add {option}={'NAME' if self._header else 'NUMBER'}"
        if self._label is not None and option == "column":
            remedy += ", or transpose=1 if each is a sweep"
        return self._table.error(None, f"{problem}; {remedy}")

    def _find(self, option: str, name: str) -> int:
        """Return the column with this name, or with this number counting from 1."""
        table = self._table
        found = self._header.index(name) if name in self._header else table.column(name)
        if found is not None:
            return found
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= table.width:
            return int(name) - 1
        known = [other.lower() for other in self._header[:40] if other.isprintable()]
        remedy = suggest(name, known) if known else f"give its number, from 1 to {table.width}"
        if not name.isascii() and table.file.is_guessed("".join(self._header)):
            remedy = f"the header is in an unknown code page, so give its number, or {SAVE_AS_UTF8}"
        raise table.error(None, f"{option}={name} names no column; {remedy}")
