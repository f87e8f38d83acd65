"""Files that could be misread: each is read rightly, or comes with a remedy that works."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from drivers import Codebook, InputError
from drivers.recording.saved import save_sweeps
from drivers.replay import read_sweeps

RSS = (-50 - 3 * np.abs(np.arange(8) - 5) + np.random.default_rng(5).normal(0, 0.3, (3, 8))).round(1)
IDS, ANGLES = [*range(1, 9)], [*range(-35, 40, 10)]
TIMED = [[0.5 * n, *row] for n, row in enumerate(RSS)]

pytestmark = pytest.mark.usefixtures("here")


def read(rows, options=""):
    Path("a.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return read_sweeps(f"a.csv{options}")


def azimuths(codebook):
    return [beam.azimuth_deg for beam in codebook.beams]


@pytest.mark.parametrize(
    ("step", "remedy"), [(5, "axes=sweep+beam"), (45, "axes=sweep+beam"), (2, "axes=sweep+az")]
)
@pytest.mark.parametrize("name", ["a.csv", "a.npy"])
def test_whole_numbers_in_a_header_may_be_degrees(caplog, name, step, remedy):
    header, unknown = [step * n for n in range(8)], [None] * 8
    read([header, *RSS])
    np.save("a.npy", [header, *RSS])
    caplog.clear()
    first, second = read_sweeps(name), read_sweeps(f"{name},{remedy}")
    assert remedy in caplog.text and first.codebook.ids == tuple(header)
    assert [azimuths(one.codebook) for one in (first, second)] == (
        [unknown, header] if step == 2 else [header, unknown]
    )
    assert_array_equal([first.serving_db, second.serving_db], [RSS, RSS])


def test_ids_that_count_up_need_no_word(caplog):
    assert azimuths(read([IDS, *RSS]).codebook) == [None] * 8 and not caplog.text


@pytest.mark.parametrize(
    "angles", [ANGLES, ANGLES[::-1], [*range(0, 80, 10)], [-61, -38.7, -22, -7.2, 7.2, 22, 38.7, 61]]
)
@pytest.mark.parametrize(
    "rows",
    [
        lambda angles: [["beam", *IDS], ["angle", *angles], *TIMED],
        lambda angles: [["Azimuth (deg)", *angles], ["Sector", *IDS], *TIMED],
        lambda angles: [[f"beam_{n}" for n in IDS], angles, *RSS],
        lambda angles: [["time", *(f"beam_{n}" for n in IDS)], ["", *angles], *TIMED],
        lambda angles: [IDS, angles, *RSS],
        lambda angles: [["", *IDS], ["", *angles], *TIMED],
    ],
)
def test_angles_under_ids_are_kept(rows, angles):
    replay = read(rows(angles))
    order = np.argsort(angles)
    assert replay.codebook.ids == tuple(order + 1) and azimuths(replay.codebook) == sorted(angles)
    assert_array_equal(replay.serving_db, RSS[:, order])


@pytest.mark.parametrize(
    ("angles", "offset_db"),
    [
        ([-30, -10, 10, 30], 0),
        ([-45, -15, 15, 45], 70),
        ([-60, -20, 0, 45], 0),
        ([-30, -20, -10, 0], 20),
        ([-7.5, 0, 7.5], 0),
    ],
)
def test_a_few_angles_are_a_header(angles, offset_db):
    levels_db = RSS[:, : len(angles)] + offset_db
    np.save("a.npy", [angles, *levels_db])
    for replay in (read([angles, *levels_db], ",unit=dB"), read_sweeps("a.npy,unit=dB")):
        assert azimuths(replay.codebook) == angles
        assert_array_equal(replay.serving_db, levels_db)
    assert len(read_sweeps("a.csv,unit=dB,skip=0,missing=none").serving_db) == 4


@pytest.mark.parametrize("header", [[], [["b0", "b1", "b2", "b3"]]])
def test_a_first_row_that_may_be_either_stays_a_sweep_aloud(caplog, header):
    angles = [-60, -50, -40, -30]
    assert len(read([*header, angles, *RSS[:, :4]]).serving_db) == 4 and "as az=-60" in caplog.text
    replay = read([*header, [f"az={angle}" for angle in angles], *RSS[:, :4]])
    assert azimuths(replay.codebook) == angles and len(replay.serving_db) == 3


def test_small_steps_through_zero_are_doubted_too(caplog):
    assert len(read([[-2, -1, 0, 1], *(RSS[:, :4] + 60)], ",missing=none").serving_db) == 4
    assert "as az=-2" in caplog.text


def test_a_saved_sweep_is_never_a_header():
    sweeps_db = np.array([[-15, -5, 5, 15], *RSS[:, :4]])
    save_sweeps("a.csv", sweeps_db, Codebook.ordered(4))
    assert_array_equal(read_sweeps("a.csv").serving_db, sweeps_db)


@pytest.mark.parametrize(
    ("line", "levels_db"),
    [
        *((line, RSS) for line in ("+RSS: {},{}", "RSS={};{}", "AT+RSS?\n+RSS: {},{}\nOK", "Keule {},{}")),
        ("+MEAS:{},{}", (RSS + 80).astype(int)),
    ],
)
def test_a_number_behind_a_tag_is_the_beam(line, levels_db):
    replay = read(
        [[line.format(beam, rss)] for row in levels_db for beam, rss in zip(IDS, row, strict=True)],
        ",unit=dB",
    )
    assert replay.codebook.ids == tuple(IDS)
    assert_array_equal(replay.serving_db, levels_db)


def test_replies_that_are_all_a_negative_number_with_a_comma_are_levels():
    replay = read([[f"+RSS: {rss}".replace(".", ",")] for rss in RSS[0]])
    assert_array_equal(replay.serving_db, RSS[:1])


def test_a_longer_reply_names_its_remedy_and_a_count_is_no_beam(caplog):
    rows = [[f"+RSS: {beam}", rss, -90.5] for row in RSS for beam, rss in enumerate(row)]
    read(rows)
    assert "beam_column=1,column=2" in caplog.text
    assert_array_equal(read(rows, ",beam_column=1,column=2").serving_db, RSS)
    for tag in ("Sample {}", "+RSS: {}00"):
        assert read([[tag.format(n), rss] for n, rss in enumerate(RSS[0], 1)]).codebook.ids == tuple(range(8))


@pytest.mark.parametrize("axis", range(3))
def test_alike_rows_saved_in_three_dimensions_may_be_pairs(caplog, axis):
    np.save("a.npy", np.expand_dims(RSS, axis))
    assert_array_equal(read_sweeps("a.npy").serving_db, RSS)
    assert "axes=tx+rx" in caplog.text
    assert_array_equal(read_sweeps("a.npy,axes=tx+rx").serving_db, [RSS])


SECTORS = [[320, 330, 340, 350, 0, 10, 20, 30], [150, 160, 170, 180, -170, -160, -150, -140]]


@pytest.mark.parametrize("sector", SECTORS)
def test_a_sector_through_the_end_of_the_circle_keeps_its_neighbours(sector):
    probes = [[az, 5 * n, rss] for n, row in enumerate(RSS) for az, rss in zip(sector, row, strict=True)]
    for rows in (
        [["az", "el", "rss"], *probes],
        [["el\\az", *sector], *([5 * n, *row] for n, row in enumerate(RSS))],
    ):
        replay = read(rows)
        assert replay.codebook.shape == (3, 8) and azimuths(replay.codebook) == sector * 3
        assert_array_equal(replay.serving_db, [RSS.ravel()])
    del probes[10]
    lossy = read([["az", "rss"], *([az, rss] for az, _, rss in probes)])
    assert_array_equal(lossy.serving_db.ravel(), np.where(np.arange(24) == 10, np.nan, RSS.ravel()))
    Path("book.csv").write_text(
        "id,azimuth\n" + "".join(f"{n},{az}\n" for n, az in enumerate(sorted(sector)))
    )
    assert azimuths(Codebook.load("book.csv")) == sector


def test_a_positioner_may_read_north_as_360():
    rows = (
        [(az + (n - 1) / 10) % 360, 5 * n, rss]
        for n, row in enumerate(RSS)
        for az, rss in zip(SECTORS[0], row, strict=True)
    )
    assert_array_equal(read([["az", "el", "rss"], *rows]).serving_db, [RSS.ravel()])


@pytest.mark.parametrize(
    "angles", [[0, 90, 180, 270, 360], [0, 45, 135, 180, 225, 270, 315], [-100, -80, 80, 100]]
)
def test_a_whole_circle_keeps_its_start(angles):
    assert azimuths(read([["az", "rss"], *zip(angles, RSS[0], strict=False)]).codebook) == angles


def test_a_header_overrules_transpose_unless_skip_insists(caplog):
    assert_array_equal(read([ANGLES, *RSS], ",transpose=1").serving_db, RSS)
    assert_array_equal(read_sweeps("a.csv,transpose=1,skip=0").serving_db, RSS.T)
    by_beam = [["beam", "sweep0", "sweep1", "sweep2"], *([n, *column] for n, column in enumerate(RSS.T))]
    assert_array_equal(read(by_beam, ",transpose=0").serving_db, RSS)
    assert_array_equal(read_sweeps("a.csv,transpose=0,skip=1").serving_db, RSS.T)
    assert "add skip=0" in caplog.text and "add skip=1" in caplog.text
    assert_array_equal(read([[f"az_{az}" for az in ANGLES], *RSS], ",transpose=1").serving_db, RSS.T)
    assert read([[f"{n}: {rss}"] for n, rss in enumerate(RSS[0])], ",transpose=0").serving_db.shape == (8, 1)


@pytest.mark.parametrize(("line", "unit"), [("Beam {} RSSI: {} dBm", "dB"), ("beam={} rssi={} dBm", "dBm")])
def test_a_labelled_row_has_the_unit_that_it_has_in_a_table(line, unit):
    assert read([[line.format(*probe)] for probe in enumerate(RSS[0])]).unit == unit


def structs(**fields):
    entries = zip(*fields.values(), strict=True)
    return np.array([*entries], [(name, object) for name in fields])


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_structs_give_their_numbers(caplog, compressed):
    def saved(options="", **variables):
        savemat("a.mat", variables, do_compression=compressed)
        return read_sweeps(f"a.mat{options}").serving_db

    assert_array_equal(saved(lab={"note": "roof", "run": {"rss": RSS, "fc": 28e9}}), RSS)
    runs = structs(note="abc", t=[1, 2, 3], rss=RSS)
    assert_array_equal(saved(runs=runs, angles=ANGLES), RSS)
    assert_array_equal(saved(log=structs(beam=IDS[::-1] * 3, power=RSS[:, ::-1].ravel())), RSS)
    assert_array_equal(saved(",axes=tx+rx", pairs=structs(rss=RSS.ravel()).reshape(3, 8)), [RSS])
    assert_array_equal(saved(runs=structs(rss=[RSS[0], [], RSS[2]])), [RSS[0], [np.nan] * 8, RSS[2]])
    assert_array_equal(saved(data=RSS[:2], runs=runs), RSS[:2])
    assert "'runs(:).rss' is left out; array=" in caplog.text
    assert_array_equal(read_sweeps("a.mat,array=runs(:).rss").serving_db, RSS)
    with pytest.raises(InputError, match="no array of numbers"):
        saved(runs=structs(rss=[RSS[0], RSS[1, :5]]))
    assert "its size differs" in caplog.text
