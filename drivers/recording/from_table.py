"""Sweeps from a table of text: a row a sweep, a row a probe, or one column."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files.cells import angle_scale, parse_number
from drivers.files.notices import notice
from drivers.files.table import Table
from drivers.files.text import quoted
from drivers.limits import MAX_BEAMS
from drivers.recording import names
from drivers.recording.columns import Columns
from drivers.recording.labels import beam_label_column
from drivers.recording.matrix import check_skip, lists_beams, sweeps_of_matrix
from drivers.recording.model import Floats, Reading, Sweeps, check_size, is_usual_count
from drivers.recording.one_column import with_blank_lines
from drivers.recording.probe_log import numbers_sweeps, sweeps_of_probes
from drivers.recording.saved import with_saved_description


def sweeps_of_table(path: Path, reading: Reading) -> Sweeps:
    table = Table(path)
    return with_saved_description(_Layout(path, table, reading).sweeps(), table)


def _with_unheard_last_beams(values: Floats, empty_columns: int) -> Floats:
    """Delimiters that end every line mean nothing, unless a usual count of beams needs their empty cells."""
    width = values.shape[1]
    lacking = (1 << (width - 1).bit_length()) - width
    if not 0 < lacking <= empty_columns or not is_usual_count(width + lacking):
        return values
    return np.pad(values, ((0, 0), (0, lacking)), constant_values=np.nan)


class _Layout:
    """Works out which of a table's columns hold what, and reads those."""

    def __init__(self, path: Path, table: Table, reading: Reading) -> None:
        self._path = path
        self._table = table
        self._reading = reading
        self._header = table.header or []
        self._columns = Columns(path, table)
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
            return self._unnamed(self._columns.numeric)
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
            [column for column in self._columns.numeric if not names.names_bookkeeping(header[column])]
        )

    def _find_label(self) -> int | None:
        """Return the column of labels such as `beam_3`, unless they name the other end's beam or the best."""
        label = beam_label_column(self._columns.sample, not self._header and len(self._columns.numeric) == 1)
        if label is None:
            return None
        name, distinct = self._columns.name(label), len({cells[label] for cells in self._columns.sample})
        if len(self._columns.numeric) >= 8 and distinct < len(self._columns.sample):
            return None
        return label if names.names_beam(name) or (names.names_bookkeeping(name) and distinct > 1) else None

    def _labelled(self, label: int, series: names.Series) -> Sweeps:
        """Read a table whose rows are labelled with their beams: a row a beam, or a row a probe."""
        if series.columns and not names.best_rss_names(self._header)[0]:
            return self._row_a_beam(label, series.columns)
        if self._reading.transpose:
            return self._row_a_beam(label, [column for column in self._columns.numeric if column > label])
        return self._probes()

    def _read(self, columns: Sequence[int]) -> Floats:
        return self._columns.read(columns, self._label)

    def _wide(self, columns: Sequence[int]) -> Sweeps:
        check_size(self._path, 1, len(columns))
        return Sweeps(self._path, self._read(columns), unit=self._columns.unit(columns[0]))

    def _after(self, skip: int) -> Sweeps:
        """Read every column but the first few, which may hold anything."""
        check_skip(self._path, skip, self._table.width)
        self._reading = replace(self._reading, skip=0)
        columns = range(skip, self._table.width)
        series = names.Series(self._header)
        return self._series(series) if series.columns == [*columns] else self._unnamed(columns)

    def _steps_through_beams(self, label: int, series: names.Series) -> bool:
        """Whether a column of beams or angles names each row's beam, and not a best beam or a heading."""
        if self._reading.transpose is not None or series.named_beams or len(self._columns.sample) < 3:
            return False
        cells = ["".join(row[label : label + 1]) for row in self._columns.sample]
        steps = np.diff(np.array([*map(parse_number, cells)], dtype=float))
        if names.names_beam(self._header[label]):
            return bool((steps == 1).all())
        # A turntable's angle also rises, beside the readings of a whole codebook.
        return bool(series.stem and len(series.columns) < 8 and (steps > 0).all())

    def _row_a_beam(self, label: int, columns: Sequence[int]) -> Sweeps:
        values = self._read([label, *columns])
        sweeps = sweeps_of_probes(
            self._path,
            np.tile(values[:, 0], len(columns)) * angle_scale(self._columns.name(label)),
            values[:, 1:].T.ravel(),
            np.repeat(np.arange(len(columns), dtype=float), len(values)),
            angles=names.names_angle(self._columns.name(label)),
        )
        return replace(sweeps, unit=self._columns.unit(columns[0]))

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
            columns = self._columns.between_margins(columns, self._label)
        values = self._read(columns)
        empty_columns = 0 if self._header else self._table.empty_columns
        ends_empty = not (
            self._header or any("".join(row[columns[-1] :]).strip() for row in self._columns.sample)
        )
        if self._table.width == 1:
            values = with_blank_lines(self._table, values)
        elif ends_empty and len(columns) > 1 and np.isnan(values[:, -1]).all():
            values, empty_columns = values[:, :-1], empty_columns + 1
        if one_beam_a_row and len(columns) > 1 and not lists_beams(values):
            values = values[:, 1:]
        sweeps = sweeps_of_matrix(self._path, values, self._reading)
        if sweeps.ids is None and len(sweeps.values) == len(values) and not self._reading.transpose:
            sweeps = replace(sweeps, values=_with_unheard_last_beams(sweeps.values, empty_columns))
        return replace(sweeps, unit=self._columns.unit(columns[-1]))

    def _probes(self) -> Sweeps:
        """Read a table in which one column holds the readings."""
        header = self._header
        beams = self._beam_candidates()
        rss = self._rss_column(beams)
        if not beams:
            # A column under another name may yet list the beams; its values will tell.
            others = [
                c for c in self._columns.numeric if header and c != rss and not names.names_time(header[c])
            ]
            if len(others) > 1:
                raise self._ambiguous("the beam", others, "beam_column")
            return self._unnamed([*others, rss], one_beam_a_row=True)
        numbered = [c for c in self._columns.numeric if names.names_sweep(self._columns.name(c))][:1]
        repeats = (
            []
            if numbered
            else [c for c in self._columns.numeric if names.names_repeat(self._columns.name(c))][:1]
        )
        values = self._read([*beams, *numbered, *repeats, rss])
        varying = [i for i in range(len(beams)) if len(np.unique(values[:, i])) > 1] or [0]
        if len(varying) > 1:
            raise self._ambiguous("the beam", [beams[i] for i in varying], "beam_column")
        name, labels = self._columns.name(beams[varying[0]]), values[:, varying[0]]
        sweeps = sweeps_of_probes(
            self._path,
            labels * angle_scale(name),
            values[:, -1],
            values[:, -2] if numbered or (repeats and numbers_sweeps(values[:, -2], labels)) else None,
            angles=names.names_angle(name),
        )
        return replace(sweeps, unit=self._columns.unit(rss))

    def _beam_candidates(self) -> list[int]:
        if self._reading.beam_column is not None:
            return [self._columns.find("beam_column", self._reading.beam_column)]
        if self._label is not None and not any(map(names.names_beam, self._header)):
            return [self._label]
        for test in (names.names_beam, names.names_angle):
            if found := [column for column, name in enumerate(self._header) if test(name)]:
                return found
        return []

    def _rss_column(self, beams: list[int]) -> int:
        if self._reading.column is not None:
            return self._columns.find("column", self._reading.column)
        header = self._header
        best, lesser = names.best_rss_names(header)
        others = [
            c
            for c in self._columns.numeric
            if c not in beams and not (header and names.names_bookkeeping(header[c]))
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
