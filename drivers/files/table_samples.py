"""A table as `Samples`: which columns hold readings, and what labels each row and each of those columns."""

import re
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from drivers.errors import suggest
from drivers.files import names, samples
from drivers.files.names import (
    LEVEL,
    NOTE,
    TIME,
    UNIT,
    UNNAMED,
    Floats,
    Series,
    find_series,
    parse_number,
    parse_numbers,
    role_of,
)
from drivers.files.samples import COLUMN, Labels, Samples, are_ids, codes_of, counted, labelled, varies
from drivers.files.source import Source
from drivers.files.table import Body, Table
from drivers.files.text import quoted

_NAMELESS = re.compile(r"|nan|unnamed: ?\d+|[-\d.]+", re.IGNORECASE)
_GROUPED = re.compile(r"\d{1,3}([.,]\d{3})*")
_NO_AXES = (None, LEVEL, NOTE, UNIT)
_NOT_OF_BEAMS = {"sweep", "station", "frequency"}
_PATTERN = r"one like pattern=beam (?P<beam>\d+).*?(?P<rss>-[\d.]+)"


def reading_series(header: Sequence[str]) -> list[Series]:
    """Return the numbered columns that may hold readings, the likeliest first."""
    found = []
    for series in find_series(["" if name.lower() == "nan" else name for name in header]):
        own, words = [header[place] for place in series.places], series.words.replace("deg", "").strip()
        is_traces = all(map(names.s_parameter, own)) or re.match("logmag|freq +.ghz", words)
        is_other = is_traces or (len(words) > 1 and role_of(words) == NOTE)
        if len(own) > 1 and not is_other and (len(set(own)) > 1 or role_of(own[0]) == LEVEL):
            found.append(series)
    return sorted(found, key=lambda series: (-len(series.places), names.level_rank(series.words)))


class TableReader:
    """Gives each column a role: by an option, or else by its name."""

    def __init__(self, source: Source, table: Table) -> None:
        self._source, self._table, self._hints, self._ask = source, table, source.hints, source.ask
        self._names = table.header or [""] * table.width
        self._roles = [*map(role_of, self._names)]
        for column in filter(table.holds_text, range(table.width)):
            if self._roles[column] is None:  # its cells may say what they are, as a time or `TX3` does
                cell = table.first(column)
                self._roles[column] = NOTE if TIME.search(cell) else names.axis_in(cell)
        self._stated = {self._find(column): NOTE for column in self._hints.ignore.split("+") if column}
        for role, wanted in self._hints.columns.items():
            if wanted.lower() not in names.POLAR:  # `load` renames these, wherever they stand
                self._stated[self._find(wanted)] = role
                self._roles = [NOTE if one == role else one for one in self._roles]
        for column, role in self._stated.items():
            self._roles[column] = "azimuth" if (role, self._roles[column]) == ("beam", "azimuth") else role

    def _find(self, wanted: str) -> int:
        if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(self._names):
            return int(wanted) - 1
        for spelled in (str, names.plain_name, lambda name: names.split_unit(name)[0], names.s_parameter):
            if spelled(wanted) and spelled(wanted) in (known := [*map(spelled, self._names)]):
                return known.index(spelled(wanted))
        raise self._source.error(f"has no column {quoted(wanted)}; {suggest(wanted, self._names[:50])}")

    def _called(self, column: int) -> str:
        """Return a column as an option can name it."""
        name = self._names[column]
        return name if name.isidentifier() and self._names.index(name) == column else str(column + 1)

    def read(self) -> Samples:
        table, roles = self._table, self._roles
        self._check_is_table()
        columns, across = self._reading_columns()
        roles[:] = [NOTE if role == LEVEL else role for role in roles]
        for column in columns:
            roles[column] = LEVEL
        # Among whole numbers such as 987, 1,234 is no fraction, though it would be read as one.
        cells = {cell for column in columns[:100] for cell in table.cells(column)}
        if all(map(_GROUPED.fullmatch, cells)) and (lengths := {*map(len, cells)}) > {3} and max(lengths) > 3:
            raise self._source.error("its readings seem to have thousands separators; save them without")
        sides = self._sides(columns)
        body = table.read(columns, [c for c, role in enumerate(roles) if role not in (NOTE, LEVEL)])
        values, name = body.numbers, self._names[columns[0]]
        if len(columns) == 2 and names.pair_parts([self._names[column] for column in columns]):
            values, name = np.hypot(*values.T)[:, None], f"{names.s_parameter(name) or 'I and Q'} (amplitude)"
        if not table.header and not self._hints.columns:
            samples.check_bare(self._source, values, columns)
        down = self._row_labels(body)
        down = self._block_labels(body, values.shape[1] == 1 and not down) | down
        across = self._column_labels(columns, across, sides[1:], down) if values.shape[1] > 1 else {}
        if codes_of(across.values()).max() + 1 < values.shape[1] and not self._hints.repeats:
            raise self._ask("several columns have the same label", "another header row, or repeats=sweeps")
        labels = down | across
        if "sweep" in down and "sweep" in across:
            labels["sweep"] = codes_of([down["sweep"], across["sweep"]])
        if not any(varies(down[axis]) for axis in down.keys() - across.keys() - {"sweep", "station"}):
            labels |= self._counted_rows(len(values), sides[:1], down, across)
        self._check_unexplained(body, down, COLUMN in labels)
        each = " and ".join(across).replace(COLUMN, "beam")
        self._source.record(
            f"a column for each {each}" if each else "a row a probe", self._names, dict(enumerate(roles))
        )
        units = [names.level_unit(name), *re.findall("dBm?$", table.first(columns[0]))]
        units += [table.first(column) for column, role in enumerate(roles) if role == UNIT]
        return Samples(values, labels, name, next(filter(None, units), None))

    def _check_is_table(self) -> None:
        table = self._table
        texts = [table.first(c) for c, role in enumerate(self._roles) if role != NOTE and table.holds_text(c)]
        is_stuck = any(re.search(r"\w:\s*-?\d|\[-?\d|\d[\]:]$", text) for text in texts)
        if not table.sample:
            raise self._source.error("holds no rows of numbers")
        if (len(texts) > 2 or is_stuck) and not any(map(role_of, table.header)) and self._hints.skip is None:
            raise self._ask("is not a table: its numbers stand in sentences, or are stuck to text", _PATTERN)
        if table.width == 1 and all(re.fullmatch(r"\d{8,}", row[0]) for row in table.sample):
            raise self._source.error("each line is one run of digits; put delimiters between the elements")

    def _reading_columns(self) -> tuple[list[int], Labels]:
        """Return the columns of readings, and the labels that their names give them."""
        table, roles, skip = self._table, self._roles, self._hints.skip
        free = [c for c, role in enumerate(roles) if role in (None, LEVEL) and not table.holds_text(c)]
        levels = [c for c, role in enumerate(roles) if role == LEVEL]
        if skip is not None and (free := [c for c in range(skip, table.width) if c not in self._stated]):
            roles[:skip] = [role or NOTE for role in roles[:skip]]
            series, *others = find_series([self._names[column] for column in free])
            return free, {} if others or len(free) == 1 else series.labels
        if not self._hints.column and (found := self._stacked() or self._series(levels)):
            return found
        ranks = {column: names.level_rank(self._names[column]) for column in levels}
        free = [c for c in levels if ranks[c] == min(ranks.values())] or free
        # What never changes may be a setting, such as the generator's power, beside the real readings.
        if (
            len(free) == 1
            and len({*table.cells(free[0])}) == 1 < len(table.sample)
            and not self._hints.column
        ):
            in_db = (c for c, name in enumerate(self._names) if (names.level_unit(name) or "")[:2] == "db")
            free += [c for c in {*levels, *in_db} if roles[c] != NOTE and len({*table.cells(c)}) > 1]
        for pair in names.pair_parts(table.header):
            if free and set(free) <= set(pair):
                return list(pair), {}
        if table.header and len(free) > 1 and _NAMELESS.fullmatch(self._names[free[0]]):
            free = free[1:]  # the rows' labels
        are_beams = not table.header or all(re.match("(?i)beam |sector ", self._names[c]) for c in free)
        if len(free) == 1 or (free and (are_beams or self._hints.dimensions)):
            return free, {}
        listed = ", ".join(quoted(self._names[column]) for column in free[:6]) or "none is named like rss"
        way = "transpose=1 if each is a sweep, or transpose=0"
        way = "beams_in=columns" if self._source.as_codebook else way
        remedy = f"column=NAME, or {way} if each is a beam"
        wanted = "spectrum or S-parameter" if "frequency" in roles else "readings"
        raise self._ask(f"nothing says which column holds the {wanted}: {listed}", remedy)

    def _series(self, levels: list[int]) -> tuple[list[int], Labels] | None:
        header = ["" if column in self._stated else name for column, name in enumerate(self._table.header)]
        found = [s for s in reading_series(header) if s.axes or not self._table.holds_text(s.places[0])]
        if not found:
            return None
        series, *others = found
        twins = [c for one in others if len(one.places) == len(series.places) for c in one.places]
        rivals = sorted(set(levels) - {*series.places, *twins})
        if rivals and series.words.strip() and not role_of(series.words) and not series.axes:
            return None  # such as imu1, imu2 beside rss
        is_tie = twins and names.level_rank(others[0].words) == names.level_rank(series.words)
        if is_tie or (rivals and "beam" in self._roles):
            either = ("+".join(map(self._called, one)) for one in (twins or rivals, series.places))
            raise self._ask("two sets of columns may be readings", "ignore={}, or ignore={}".format(*either))
        for column in range(series.places[0], series.places[-1]):
            if not self._names[column] and column not in self._stated and self._table.first(column):
                remedy = f"one to the header, or ignore={column + 1}"
                raise self._ask(f"column {column + 1} has no name", remedy)
        for column in twins:
            self._roles[column] = NOTE
        return series.places, dict(series.labels)

    def _stacked(self) -> tuple[list[int], Labels] | None:
        """Read headers such as `EL,0,0,5,5` over `AZ,-10,10,-10,10`, in which a name labels its own row."""
        rows, width = {}, self._table.width
        for cells in [*self._table.above[-4:], self._names] if self._table.header else []:
            place = max((c for c, cell in enumerate(cells) if parse_number(cell) is None), default=0)
            if role_of(cells[place]) not in _NO_AXES and sum(map(bool, cells[place + 1 :])) > 1:
                rows[cells[place]] = place + 1, (cells + [""] * width)[:width]
        has_header_row = any(cells == self._names for _, cells in rows.values())
        if len(rows) <= has_header_row:
            return None
        start = max(start for start, _ in rows.values())
        labels: Labels = {}
        for name, (_, cells) in rows.items():
            # A merged cell of a spreadsheet is saved in its first column only.
            numbers = parse_numbers([*accumulate(cells[start:], lambda last, cell: str(cell or last))])
            if numbers is None or not np.isfinite(numbers).all() or not numbers.size:
                raise self._source.error(f"the header row {quoted(name)} lacks a number; fill it in")
            labels |= labelled(self._source, str(role_of(name)), numbers, name)
        self._roles[: start * has_header_row] = [NOTE] * start * has_header_row
        return [*range(start, width)], labels

    def _sides(self, columns: list[int]) -> list[str]:
        """Return the axes of the rows and the columns that `axes`, or a corner such as `tx\\rx`, states."""
        corner, sides = columns[0] - 1, self._hints.dimensions
        sides = [axis for axis in sides if axis != "sweep" or len(sides) < 3]
        if len(columns) == 1 or corner < 0 or self._roles[corner] == NOTE:
            return sides[-1:] if len(columns) == 1 and sides[:1] == ["sweep"] else sides
        parts = [role_of(part) for part in re.split(r"[\\/|]| vs\.? |(?<=^..)_", self._names[corner])]
        is_two_names = len(parts) == 2 and parts[1] not in _NO_AXES and parts[0] not in (None, LEVEL)
        if is_two_names and not sides and self._roles[corner] is None:
            sides = [str(part).replace(NOTE, "sweep") for part in parts]
        if sides and (self._roles[corner] is None or sides[0] not in ("beam", "sweep")):
            self._roles[corner] = self._stated[corner] = sides[0]
        elif self._table.header and _NAMELESS.fullmatch(self._names[corner]) and not self._roles[corner]:
            numbers = parse_numbers(self._table.cells(corner))
            if numbers is not None and _may_be_angles(numbers):
                remedy = "axes=el+az for a grid, axes=tx+rx for pairs, or axes=sweep+az"
                raise self._ask("the first column has no name, and may hold angles", remedy)
            self._roles[corner] = None if numbers is None else NOTE
        return sides

    def _row_labels(self, body: Body) -> Labels:
        down: Labels = {}
        for column in (column for column in body.texts if self._roles[column] not in _NO_AXES):
            ((axis, label),) = self._label(str(self._roles[column]), column, body).items()
            if not varies(down.get(axis)):
                down[axis] = label
            elif axis == "sweep":
                down[axis] = codes_of([down[axis], label])
            elif varies(label) and (label != down[axis]).any():
                one, other = map(self._called, (self._roles.index(self._roles[column]), column))
                raise self._ask(f"two columns may give the {axis}", f"ignore={one}, or ignore={other}")
        return down

    def _label(self, axis: str, column: int, body: Body) -> Labels:
        """Return a column as labels. Text such as `TX3` gives its number, and other text counts from 0."""
        texts, codes = body.texts[column]
        if axis == "station":
            return {axis: np.array(texts)[codes, None]}
        if (numbers := parse_numbers(texts)) is None:
            series, *others = find_series(texts)
            if len(series.labels) == 1 and not others:
                (numbers,) = series.labels.values()
            elif axis not in names.ANGLES and self._table.holds_text(column) and "" not in texts:
                return {axis: codes[:, None]}
            else:
                numbers = np.array([*map(parse_number, texts)], float)
        if len(texts) > 1 and not np.isfinite(numbers).all():
            row = int(np.isfinite(numbers)[codes].argmin())
            problem = f"{quoted(texts[codes[row]])} in column {self._called(column)} is not a number"
            raise self._source.error(f"{problem}; correct it", body.lines[row])
        if "beam" in axis and column not in self._stated and len(texts) > 1 and not are_ids(numbers):
            option = f"{axis.removesuffix('_beam')}_column={self._called(column)}"
            raise self._ask(f"column {self._called(column)} holds no ids", f"{option} if it holds angles")
        return labelled(self._source, axis, np.nan_to_num(numbers)[codes, None], self._names[column])

    def _block_labels(self, body: Body, is_one_column: bool) -> Labels:
        """Return what lines such as `Elevation = 5` say of the rows under them."""
        rows, title = len(body.lines), " ".join([[], *self._table.above][-1]).strip()
        starts = {0: title} | {row: text for row, text in body.dividers.items() if 0 < row < rows}
        lengths, (series, *others) = np.diff([*starts, rows]), find_series(list(starts.values()))
        named = {} if others or len(starts) == 1 else series.labels
        labels = {axis: label.repeat(lengths)[:, None] for axis, label in named.items() if axis != UNNAMED}
        if not is_one_column or len(starts) in (1, rows):
            return labels
        if np.ptp(lengths):
            problem = f"the line above cuts the readings into runs of {lengths.min()} to {lengths.max()}"
            line = body.lines[[*starts][max(1, int((lengths != lengths[0]).argmax()))]]
            raise self._source.error(f"{problem}; write nan for a missing reading, or delete the line", line)
        blocks, within = np.divmod(np.arange(rows)[:, None], lengths[0])
        are_beams = labels.keys() - _NOT_OF_BEAMS
        return labels | ({"sweep": within} if are_beams else {"sweep": blocks, COLUMN: within})

    def _column_labels(self, columns: list[int], labels: Labels, stated: list[str], down: Labels) -> Labels:
        """Return the columns' labels: on the stated axis, or on those that their names give."""
        if stated == ["station"]:
            return {"station": np.array([self._names[column] or str(n) for n, column in enumerate(columns)])}
        if stated and not labels:
            return counted(stated[0], [len(columns)], 0)
        if stated and not (stated == ["beam"] and labels.keys() - {UNNAMED, "sweep"}):
            return labelled(self._source, stated[0], next(iter(labels.values())))
        if "azimuth" in labels and varies(down.get("azimuth")):
            labels["steering"] = labels.pop("azimuth")  # a pattern for each angle that was steered to
        if labels and UNNAMED not in labels:
            return labels
        numbers, as_codebook = labels.pop(UNNAMED, np.arange(len(columns))), self._source.as_codebook
        has_words = not _NAMELESS.fullmatch(self._names[columns[-1]])
        if are_ids(numbers):
            # Beside a column of beams, `P1,P2` are places or repeats, while `0,1` may be another end's beams.
            are_sweeps = has_words and varies(down.get("beam")) if self._table.header else self._hints.columns
            return labels | {"sweep" if are_sweeps and not as_codebook else COLUMN: numbers}
        has_azimuth = any(varies(down.get(axis)) for axis in ("azimuth", "theta", "phi"))
        if numbers.min() < 0 and abs(np.sign(np.diff(numbers)).mean()) == 1 and not (labels or has_azimuth):
            return {"azimuth": numbers}
        if as_codebook and has_azimuth and has_words:
            return labels | {"steering": numbers}
        remedy = "beams_in=columns" if as_codebook else "axes=sweep+az, axes=az+el, axes=tx+rx or the like"
        raise self._ask("nothing says what the numbers in the header are", remedy)

    def _counted_rows(self, rows: int, stated: list[str], down: Labels, across: Labels) -> Labels:
        """Label rows that nothing tells apart. Under beams they are sweeps, and otherwise they are beams."""
        if across.keys() - _NOT_OF_BEAMS:
            return {} if "sweep" in across else counted([*stated, "sweep"][0], [rows, 1], 0)
        others = [column for column in range(self._table.width) if self._may_number_beams(column)]
        if rows == 1 or (not stated and "beam" in down and not others):
            return {}
        if not stated and (others or self._source.format == "log"):
            remedy = f"beam_column={self._called(others[0])} or the like" if others else _PATTERN
            raise self._ask("nothing is named as beams are", f"{remedy}, or axes=beam to count the rows")
        (axis,) = counted([*stated, COLUMN][0], [rows], 0)
        return {axis: samples.occurrences(np.broadcast_to(codes_of(down.values()), (rows, 1))[:, 0])[:, None]}

    def _may_number_beams(self, column: int) -> bool:
        name, cells = self._names[column], self._table.cells(column)
        is_free = name and self._roles[column] in (None, NOTE) and column not in self._stated
        if not is_free or len(set(cells)) < 2:
            return False
        return not (names.is_time_name(name) or TIME.search(cells[0]))

    def _check_unexplained(self, body: Body, down: Labels, are_columns_unnamed: bool) -> None:
        """Stop at a column with no role that tells readings of one beam apart: it may be another axis."""
        for column in (column for column in body.texts if self._roles[column] is None):
            (texts, codes), name = body.texts[column], self._called(column)
            numbers = parse_numbers(texts) if len(texts) == len(codes) else None
            is_clock = numbers is not None and (np.diff(numbers) > 0).all() and not _may_be_angles(numbers)
            may_label_rows = are_columns_unnamed and not _NAMELESS.fullmatch(self._names[column])
            if len(texts) == 1 or (is_clock and not may_label_rows):
                continue
            if codes_of([*down.values(), codes[:, None]]).max() > codes_of(down.values()).max():
                remedy = f"sweep_column={name}, rx_column={name}, elevation_column={name}"
                remedy = "transpose=1 if each row is a beam, axes=tx+rx" if are_columns_unnamed else remedy
                remedy = f"beam_column={name}, azimuth_column={name}" if self._source.as_codebook else remedy
                remedy += f", or ignore={f'{self._hints.ignore}+{name}'.lstrip('+')}"
                raise self._ask(f"column {name} varies, and its meaning is not known", remedy)


def _may_be_angles(numbers: Floats) -> bool:
    """Times and row numbers start at 0 or above, and seldom step in fives."""
    return len(numbers) > 1 and bool(numbers.min() < 0 or not (numbers % 5).any())
