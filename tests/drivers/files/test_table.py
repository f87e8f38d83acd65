import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.files.names import parse_number
from drivers.files.source import Source


@pytest.fixture(scope="module")
def table_of(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Source(path).content

    return read


def numbers_in(table):
    return table.read(range(table.width)).numbers.tolist()


@st.composite
def saved_tables(draw):
    """A table of readings, with the bytes of one way of saving it."""
    width = draw(st.integers(1, 6))
    reading = st.integers(-9999, -1000).map(lambda hundredths: hundredths / 100)
    values = draw(st.lists(st.lists(reading, min_size=width, max_size=width), min_size=1, max_size=6))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp1250"]))
    delimiter = draw(st.sampled_from([",", ", ", ";", "\t", " ", "   "]))
    quote = draw(st.sampled_from(["", '"']))
    point = draw(st.sampled_from(".,")) if quote or "," not in delimiter else "."
    minus = draw(st.sampled_from("-\N{MINUS SIGN}")) if "utf" in encoding else "-"
    header = draw(st.sampled_from([[], [f"Ch{chr(97 + column)}" for column in range(width)]]))
    rows = [[f"{value:.2f}".replace(".", point).replace("-", minus) for value in row] for row in values]
    lines = [delimiter.join(quote + cell + quote for cell in row) for row in [header] * bool(header) + rows]
    for extra in draw(
        st.lists(st.sampled_from(["", "  ", "# at 20 °C, with 3 dB; to check", "% x = 1"]), max_size=3)
    ):
        lines.insert(draw(st.integers(0, len(lines))), extra)
    if header and draw(st.booleans()):
        lines.insert(0, "Messung Büro")
    ending = draw(st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]))
    return values, header, (ending.join(lines) + draw(st.sampled_from(["", ending]))).encode(encoding)


@given(saved_tables())
def test_every_way_of_saving_gives_the_same_table(table_of, saved):
    values, header, content = saved
    table = table_of(content)
    assert (table.header, numbers_in(table)) == (header, values)


@given(st.binary(max_size=60) | st.text('0123456789-.,;"# \t\r\nea\x0b\xa0', max_size=60))
def test_any_content_gives_even_rows_or_a_one_line_error(table_of, content):
    try:
        table = table_of(content)
        rows = table.rows()
    except InputError as error:
        assert "table.csv" in str(error) and "\n" not in str(error)
    else:
        assert all(len(cells) == table.width for _, cells in rows)
        assert len(table.header) in (0, table.width)


@given(st.floats(allow_nan=False), st.sampled_from(".,"))
def test_any_float_reads_back(value, point):
    assert parse_number(repr(value).replace(".", point)) == value


@pytest.mark.parametrize("cell", ["", " ", "NaN", "N/A", "#N/A", "NA", "null", "-"])
def test_missing_cells(table_of, cell):
    (first, second), _ = numbers_in(table_of(f"a,b\n{cell},-2.5\n-3.5,-4.5\n"))
    assert math.isnan(first) and second == -2.5


@pytest.mark.parametrize(
    ("text", "header", "values"),
    [
        ("sep=;\na;b\n1,5;2\n", ["a", "b"], [[1.5, 2]]),
        ("Run 7,,\nfrequency,60.48,\n,,\na,b,c\n1,2,3\n4,5,6\n", ["a", "b", "c"], [[1, 2, 3], [4, 5, 6]]),
        ("60 GHz run\n1 2\n3 4\n", [], [[1, 2], [3, 4]]),
        ("# beam rss\n1 2\n", ["beam", "rss"], [[1, 2]]),
        ("a,b\ndeg,dBm\n1,2\n3,4\n", ["a (deg)", "b (dBm)"], [[1, 2], [3, 4]]),
        ("a,b\n-,-\n1,2\n3,4\n", ["a", "b"], [[1, 2], [3, 4]]),
        ("a,b,\n1,2,\n", ["a", "b"], [[1, 2]]),
        ("a,b\n1,2\na,b\n3,4\n5,6\n", ["a", "b"], [[1, 2], [3, 4], [5, 6]]),
        (",0,1\n0,-5,-6\n", ["", "0", "1"], [[0, -5, -6]]),
        ("0,1,2,3\n-5,-6,-7,-8\n", ["0", "1", "2", "3"], [[-5, -6, -7, -8]]),
        ("0,12\n1,15\n2,11\n", [], [[0, 12], [1, 15], [2, 11]]),
        ("-61.5 dBm,-62 dBm # quiet\n", [], [[-61.5, -62]]),
    ],
)
def test_shapes(table_of, text, header, values):
    table = table_of(text)
    assert (table.header, numbers_in(table)) == (header, values)


def test_text_cells_keep_their_content_and_lines(table_of):
    table = table_of('id,command\n0,AT;A=1\n\n1,"two\nlines, quoted"\n2,0158\n')
    assert table.rows() == [(2, ["0", "AT;A=1"]), (5, ["1", "two\nlines, quoted"]), (6, ["2", "0158"])]


def test_a_first_row_of_text_above_numbers_is_not_the_header(table_of):
    table = table_of("id,phase,gain\n0,1A,FF\n1,20,10\n2,30,10\n")
    assert (table.header, len(table.rows())) == (["id", "phase", "gain"], 3)


def test_a_hash_in_a_label_does_not_cut_off_the_row(table_of):
    table = table_of("id,name,az\n0,Ant # 2,30\n1,b,40 # near, or far\n2,c,50\n")
    assert [[cell.strip() for cell in cells] for _, cells in table.rows()] == [
        ["0", "Ant # 2", "30"],
        ["1", "b", "40"],
        ["2", "c", "50"],
    ]


def test_phases_that_step_evenly_are_not_a_header(table_of):
    table = table_of("0,45,90,135\n0,90,180,270\n")
    assert (table.header, len(table.rows())) == ([], 2)
