"""Grids, pairs and the other forms that labs save: each in several spellings, orders and separators."""

import json
import struct
from datetime import datetime

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from drivers import InputError
from drivers.replay import read_sweeps

RNG = np.random.default_rng(3)
AZ, EL = [-30, -20, -10, 0, 10, 20, 30], [-10, -5, 0, 5, 10]
TX, RX, BEAMS = range(5), range(7), range(12)


def lobe(count, peak):
    return np.maximum(-4.0 * np.abs(np.arange(count) - peak), -22)


MAPS = (lobe(5, 3)[:, None] + lobe(7, 1) - 45 + RNG.normal(0, 0.3, (3, 5, 7))).round(1)
MAP = MAPS[0]
LINE = (lobe(12, 8) - 45 + RNG.normal(0, 0.3, (4, 12))).round(1)
CELLS = [(row, column) for row in range(5) for column in range(7)]
SHUFFLED = [CELLS[index] for index in RNG.permutation(35)]
SEPARATORS = {
    "comma": lambda text: text.replace("|", ","),
    "semicolon": lambda text: text.replace("|", ";").replace(".", ",").replace("\n", "\r\n"),
    "tab": lambda text: text.replace("|", "\t"),
}


def table(*rows):
    return "".join("|".join(map(str, row)) + "\n" for row in rows)


def log(header, row, cells=CELLS, maps=MAPS[:1]):
    return table(header.split("|"), *(row(r, c, one[r, c]) for one in maps for r, c in cells))


def matrix(corner, down, across, values=MAP):
    return table([corner, *across], *([label, *row] for label, row in zip(down, values, strict=True)))


def flat(*headings):
    return table(*headings, *([2 * index, *one.ravel()] for index, one in enumerate(MAPS)))


def read(folder, text, options="", name="a.csv"):
    (folder / name).write_text(text)
    return read_sweeps(f"{name}{options}")


def az_el(r, c, rss):
    return [AZ[c], EL[r], rss]


ELS, AZS = [EL[r] for r, _ in CELLS], [AZ[c] for _, c in CELLS]
GRIDS = {
    "log": log("azimuth|elevation|rss_dbm", az_el),
    "log, shuffled": log("Az (deg)|El (deg)|Power (dBm)", az_el, SHUFFLED),
    "log, azimuth outermost": log("az_deg|el_deg|S21", az_el, sorted(CELLS, key=lambda cell: cell[1]), MAPS),
    "log of a gimbal": log("t|RxPower|tilt|pan", lambda r, c, rss: [r * 7 + c, rss, EL[r], AZ[c]], maps=MAPS),
    "log in radians": log("az_rad|el_rad|rss", lambda r, c, rss: [*np.radians([AZ[c], EL[r]]), rss]),
    "log with ids": log("beam|az|el|rss", lambda r, c, rss: [100 - 7 * r - c, AZ[c], EL[r], rss]),
    "log read back": log("az|el|rss", lambda r, c, rss: [AZ[c] + (r - 2) / 50, EL[r] + (c - 3) / 100, rss]),
    "log in blocks": "".join(
        f"Elevation = {EL[r]}\n" + table(["az", "rss"], *zip(AZ, MAP[r], strict=True)) for r in range(5)
    ),
    "a row a direction": table(
        ["az", "el", "run1", "run2", "run3"], *([AZ[c], EL[r], *MAPS[:, r, c]] for r, c in CELLS)
    ),
    "matrix": matrix("el\\az", EL, AZ),
    "matrix, downwards": "Roof\n" + matrix("Elevation (deg) / Azimuth (deg)", EL[::-1], AZ, MAP[::-1]),
    "matrix, turned": matrix("AZ\\EL", AZ, EL, MAP.T),
    "matrix, by pandas": matrix("elevation", EL, AZ),
    "matrix, turned by pandas": matrix("azimuth", AZ, EL, MAP.T),
    "matrix, named columns": matrix("el", EL, [f"az_{az}" for az in AZ]),
    "matrix, labelled": matrix("", [f"el={el}" for el in EL], [f"az={az}" for az in AZ]),
    "matrix, empty corner": matrix("", EL, AZ),
    "matrix, by MATLAB": matrix("NaN", EL, AZ),
    "matrix, with a mean": matrix("el\\az", [*EL, "Mean"], AZ, [*MAP, MAP.mean(axis=0).round(1)]),
    "log of commands": log("h_angle|el_cmd|rss", az_el),
    "matrix, thrice": "".join(matrix("el/az", EL, AZ, one) for one in MAPS),
    "stacked": flat(["EL (deg)", *ELS], ["AZ (deg)", *AZS], ["time (s)", *["power (dBm)"] * 35]),
    "stacked, no names": flat(["azimuth", *AZS], ["elevation", *ELS]),
    "stacked, merged": "Scan 4\n"
    + flat(["el", *("" if c else EL[r] for r, c in CELLS)], ["az", *AZS], ["s", *["dBm"] * 35]),
    "stacked, with a setting": flat(
        ["el", *ELS], ["az", *AZS], ["Freq (GHz)", *[28] * 35], ["t", *["S21"] * 35]
    ),
    "both in the names": flat(["time", *(f"az{az}_el{el}" for az, el in zip(AZS, ELS, strict=True))]),
}


@pytest.mark.parametrize("separator", SEPARATORS)
@pytest.mark.parametrize("form", GRIDS)
def test_a_scan_in_two_angles_is_a_grid(here, form, separator):
    replay = read(here, SEPARATORS[separator](GRIDS[form]))
    codebook = replay.codebook
    assert (codebook.layout, codebook.shape) == ("grid", (5, 7))
    assert_array_equal(replay.serving_db, MAPS[: len(replay.serving_db)].reshape(-1, 35))
    best = codebook.beam(codebook.ids[replay.serving_db[0].argmax()])
    assert (best.azimuth_deg, best.elevation_deg) == pytest.approx((-20, 5))


PAIRS = {
    "log": log("tx_beam|rx_beam|rss_dbm", lambda r, c, rss: [r, c, rss], maps=MAPS),
    "log, shuffled": log("SNR|RX Sector ID|TX Sector ID", lambda r, c, rss: [rss, c, r], SHUFFLED),
    "log, short names": log("time|tx|rx|rssi", lambda r, c, rss: [0.5, r, c, rss], maps=MAPS),
    "log, ends last": log("beam_tx|beam_rx|Pr", lambda r, c, rss: [r, c, rss], SHUFFLED, MAPS),
    "log of indexes": log("txIdx|rxIdx|power", lambda r, c, rss: [r, c, rss]),
    "log of a trace": log("beam|rx_beam|rss_db", lambda r, c, rss: [r, c, rss]),
    "log of angles": log("tx_angle|rx_angle|rss", lambda r, c, rss: [EL[r], AZ[c], rss]),
    "log with angles": log("tx_beam|rx_beam|tx_az|rx_az|pRx", lambda r, c, rss: [r, c, EL[r], AZ[c], rss]),
    "log of labels": log("tx|rx|rss", lambda r, c, rss: [f"TX{r}", f"RX{c}", rss]),
    "matrix": matrix("tx\\rx", TX, RX),
    "matrix, turned": matrix("RX beam / TX beam", RX, TX, MAP.T),
    "matrix, by pandas": matrix("tx_beam", TX, RX),
    "matrix, named columns": matrix("tx", TX, [f"rx_{c}" for c in RX]),
    "matrix, labelled": matrix("", [f"TX{r}" for r in TX], [f"RX{c}" for c in RX]),
    "matrix, labelled and turned": matrix(
        "", [f"Rx beam {c}" for c in RX], [f"Tx beam {r}" for r in TX], MAP.T
    ),
    "log of stations": log("ue_beam|bs_beam|rsrp", lambda r, c, rss: [c, r, rss]),
    "log of filters": log("precoder|combiner|rss", lambda r, c, rss: [r, c, rss]),
    "matrix of stations": matrix("AP\\STA", [f"S{r}" for r in TX], [f"S{c}" for c in RX]),
    "matrix of angles": matrix("tx\\rx", EL, AZ),
    "matrix, thrice": "".join(f"Sweep {n}\n" + matrix("tx\\rx", TX, RX, one) for n, one in enumerate(MAPS)),
    "a row under each label": "".join(f"TX beam {r}\n" + table(MAP[r]) for r in TX),
    "stacked": flat(["tx", *(r for r, _ in CELLS)], ["rx", *(c for _, c in CELLS)]),
    "both in the names": flat(["time", *(f"tx{r}_rx{c}" for r, c in CELLS)]),
}


@pytest.mark.parametrize("separator", SEPARATORS)
@pytest.mark.parametrize("form", PAIRS)
def test_a_scan_of_both_ends_gives_pairs(here, form, separator):
    sweeps_db = read(here, SEPARATORS[separator](PAIRS[form])).serving_db
    assert_array_equal(sweeps_db, MAPS[: len(sweeps_db)])


@pytest.mark.parametrize(
    "text", [GRIDS["log"], GRIDS["matrix"], GRIDS["stacked, no names"], PAIRS["matrix"], PAIRS["log"]]
)
def test_spaces_may_part_the_cells(here, text):
    assert_array_equal(read(here, text.replace("|", "  ")).serving_db[0].ravel(), MAP.ravel())


def test_options_name_what_a_file_does_not(here):
    foreign = log("Sender|Empf|Pegel", lambda r, c, rss: [r, c, rss]).replace("|", ",")
    assert_array_equal(read(here, foreign, ",beam_column=Sender,rx_column=Empf").serving_db, MAPS[:1])
    polar = log("phi|theta|rss", az_el).replace("|", ",")
    with pytest.raises(InputError, match="azimuth_column= and elevation_column="):
        read(here, polar)
    assert read(here, polar, ",azimuth_column=phi,elevation_column=theta").codebook.shape == (5, 7)
    bare = table(*MAP).replace("|", ",")
    assert_array_equal(read(here, bare, ",axes=tx+rx").serving_db, MAPS[:1])
    assert_array_equal(read(here, bare, ",axes=rx+tx").serving_db, [MAP.T])
    assert read(here, bare, ",axes=el+az").codebook.shape == (5, 7)
    assert_array_equal(read(here, matrix("", TX, RX).replace("|", ","), ",axes=tx+rx").serving_db, MAPS[:1])


def test_a_lost_probe_leaves_a_gap_in_a_grid(here):
    replay = read(here, log("az|el|rss", az_el, CELLS[:9] + CELLS[10:]).replace("|", ","))
    assert replay.codebook.shape == (5, 7) and np.flatnonzero(np.isnan(replay.serving_db)).tolist() == [9]


def test_a_turntable_is_not_an_elevation(here):
    sweeps = [lobe(7, peak) - 45.5 for peak in range(5)]
    assert_array_equal(read(here, matrix("", EL, AZ, sweeps).replace("|", ",")).serving_db, sweeps)


@pytest.mark.parametrize(
    ("text", "said", "options"),
    [
        (table(*MAP), "axes=tx+rx", ",axes=tx+rx"),
        (matrix("", TX, RX), "axes=tx+rx", ",axes=tx+rx"),
        (log("beam|x|rss", lambda r, c, rss: [c, r, rss]), "rx_column=", ",beam_column=x,rx_column=beam"),
    ],
)
def test_sweeps_that_look_like_one_map_are_not_read_in_silence(here, caplog, text, said, options):
    assert_array_equal(read(here, text.replace("|", ",")).serving_db, MAP)
    assert said in caplog.text
    caplog.clear()
    assert_array_equal(read_sweeps(f"a.csv{options}").serving_db, MAPS[:1])
    assert not caplog.text


def test_doubtful_columns_are_named(here, caplog):
    read(here, table([f"beam{b}" if b != 4 else "baem4" for b in BEAMS], *LINE).replace("|", ","))
    read(here, table(["Nicken", "Gieren", "Pegel"], *LINE[:, :3]).replace("|", ","))
    assert "'baem4' is left out" in caplog.text and "'Pegel' are taken as beams" in caplog.text


def test_options_name_the_columns_of_an_array(here):
    np.save("a.npy", [[r, c, MAP[r, c]] for r, c in CELLS])
    assert_array_equal(read_sweeps("a.npy,column=3,beam_column=1,rx_column=2").serving_db, MAPS[:1])
    np.save(
        "a.npy", np.array([(r, c, MAP[r, c]) for r, c in CELLS], [("tx", "i4"), ("rx", "i4"), ("rss", "f8")])
    )
    assert_array_equal(read_sweeps("a.npy").serving_db, MAPS[:1])


def rows_after(lead):
    return "".join(f"{lead(index)}{'|'.join(map(str, row))}\n" for index, row in enumerate(LINE))


def blocks(label, lines=lambda row: table(*zip(row))):
    return "".join(f"{label(index)}\n{lines(row)}" for index, row in enumerate(LINE))


def by_beam(header, label=lambda beam: beam):
    return table(header.split("|"), *([label(beam), *LINE[:, beam]] for beam in BEAMS))


LINES = {
    "users": by_beam("codeword|UE1|UE2|UE3|UE4"),
    "users from 1, by name": by_beam("Beam index|Alice|Bob|Carol|Dave", lambda beam: beam + 1),
    "positions": by_beam("CW|pos_a|pos_b|pos_c|pos_d"),
    "positions, numbered": by_beam("sector|P1|P2|P3|P4", lambda beam: 2 * beam),
    "foreign names": by_beam("Keule|Ort1|Ort2|Ort3|Ort4"),
    "one name": by_beam("beam|rss|rss|rss|rss"),
    "users and no name": by_beam("|user 1|user 2|user 3|user 4"),
    "labels": blocks(lambda n: f"Sweep {n + 1}"),
    "labels in dashes": blocks(lambda n: f"\n--- pass #{n} ---"),
    "labels in words": blocks(["Kitchen", "Hall", "Roof", "Yard"].__getitem__),
    "rules after": "".join(table(*zip(row)) + "------\n" for row in LINE),
    "blank lines between": "\n".join(table(*zip(row)) for row in LINE),
    "a web server's date": rows_after(lambda n: f"11/Mar/2025:14:02:1{n} +0000|"),
    "labels of time": blocks(lambda n: f"2025-03-11 14:02:1{n}"),
    "labels with a date": blocks(lambda n: f"[Run {n} at Tue Mar 11 14:0{n}:10 2025]"),
    "labels over rows": blocks(lambda n: f"Measurement {n}:", lambda row: table(row)),
    "labels over ids": blocks(lambda n: f"Scan {n}", lambda row: table(*enumerate(row))),
    "labels over headers": blocks(lambda n: f"Scan {n}", lambda row: table(["beam", "rss"], *enumerate(row))),
    "labels of beams": "".join(f"Beam {beam}\n" + table(*zip(LINE[:, beam])) for beam in BEAMS),
    "ctime": rows_after(lambda n: f"Tue Mar  4 14:02:1{n} 2025|"),
    "date and zone": rows_after(lambda n: f"Tue Mar 11 14:02:1{n} CET 2025|"),
    "day first": rows_after(lambda n: f"{n + 9} September 2025 14:02:10|"),
    "month first": rows_after(lambda n: f"March {n + 9}, 2025 2:02:10 PM|"),
    "syslog": rows_after(lambda n: f"Dec {n + 9} 14:02:10|"),
    "mail's date": rows_after(lambda n: f"Tue, 11 Mar 2025 14:02:1{n} +0100|"),
    "date last": rows_after(lambda n: "").replace("\n", "|11 Oct 2025 14:02:10\n"),
    "a sweep's number": table(["sweep", "rss"], *((n, rss) for n in range(4) for rss in LINE[n])),
    "S21": table(
        ["beam", "S11 (dB)", "S21 (dB)", "S21 phase (deg)"],
        *((b, -12, row[b], 9 * b) for row in LINE for b in BEAMS),
    ),
    "beside other numbers": table(
        [*(f"ch{name}" for name in "abcdefghijkl"), "yaw", "alt"], *([*row, 358, 12] for row in LINE)
    ),
}


@pytest.mark.parametrize("separator", SEPARATORS)
@pytest.mark.parametrize("form", LINES)
def test_forms_of_one_end(here, form, separator):
    assert_array_equal(read(here, SEPARATORS[separator](LINES[form])).serving_db, LINE)


@pytest.mark.parametrize(
    "form", [name for name in LINES if name not in ("users from 1, by name", "users and no name")]
)
def test_forms_of_one_end_with_spaces(here, form):
    assert_array_equal(
        read(here, LINES[form].replace("|", " ").replace("S21 phase", "phase")).serving_db, LINE
    )


ANGLES = [5 * beam - 35 for beam in BEAMS]


@pytest.mark.parametrize(
    "header",
    [
        *(
            [form.format(az) for az in ANGLES]
            for form in ("az_{}", "az{}", "Angle {:+} deg", "{}°", "rss@{}deg", "P({:.1f})")
        ),
        [f"az_{'m' if az < 0 else 'p'}{abs(az)}" for az in ANGLES],
        [f"az {az}".replace("-", "\N{MINUS SIGN}") for az in ANGLES],
        *([corner, *ANGLES] for corner in ("NaN", 0, 999, "time\\az")),
    ],
    ids=lambda header: str(header[0]),
)
def test_angles_in_a_header_keep_their_signs(here, header):
    rows = ([1.5 * (n + 1), *row][-len(header) :] for n, row in enumerate(LINE))
    replay = read(here, table(header, *rows).replace("|", ","))
    assert_array_equal(replay.serving_db, LINE)
    assert [beam.azimuth_deg for beam in replay.codebook.beams] == ANGLES


def test_s21_is_a_reading_unless_it_is_one_of_many(here):
    assert_array_equal(read(here, table(["S21"], *zip(LINE[0]))).serving_db, LINE[:1])
    sectors = read(here, table([f"S{beam + 15}" for beam in BEAMS], *LINE).replace("|", ","))
    assert sectors.codebook.ids == tuple(range(15, 27))


def attitude(header):
    rows = ([1.5 + b % 3 / 7, 271.3 + b % 2, 40.5 + 4.75 * b, LINE[0, b]] for b in BEAMS)
    return table(*filter(None, [header]), *rows).replace("|", ",")


@pytest.mark.parametrize(
    ("header", "options"),
    [
        (["roll", "pitch", "compass", "PowerRx"], ",beam_column=compass"),
        (["roll", "pitch", "yaw", "Pegel"], ",beam_column=yaw"),
        (["Rollen", "Nicken", "Kurs", "Pegel"], ",beam_column=Kurs,column=Pegel"),
        (["imu1", "imu2", "imu3", "rss"], ",beam_column=imu3"),
        (None, ",beam_column=3,column=4"),
    ],
)
def test_other_numbers_never_become_beams_and_the_remedy_works(here, header, options):
    with pytest.raises(InputError, match=r"beam_column=|add a header"):
        read(here, attitude(header))
    replay = read(here, attitude(header), options)
    assert_array_equal(replay.serving_db, LINE[:1])
    assert replay.codebook.beam(8).azimuth_deg == 78.5


@pytest.mark.parametrize(
    ("text", "message", "remedies"),
    [
        (
            table(["beam", "a", "b"], *zip(BEAMS, *LINE[:2], strict=True)),
            "several layouts fit",
            {"column=a": 1, "transpose=1": 2},
        ),
        (
            table(["beam", "rss", "b0", "b1", "b2"], *([n, -1, *LINE[n, :3]] for n in range(4))),
            "several layouts fit",
            {"column=rss": 1, "transpose=0": 4},
        ),
        (
            table(["lat", "lon", "path loss"], *([48.1, 11.5, -rss] for rss in LINE[0])),
            "'lat', 'lon', 'path loss'; add column=",
            {"column=path loss,unit=dB": 1},
        ),
        (table([0, *ELS], [0, *AZS], *([n, *one.ravel()] for n, one in enumerate(MAPS))), "header", {}),
        (LINES["labels"].replace(f"{LINE[2, 8]}\n", "", 1), "line .*: 1[12] readings follow 'Sweep", {}),
    ],
)
def test_doubt_names_what_was_seen_and_remedies_that_work(here, text, message, remedies):
    with pytest.raises(InputError, match=message):
        read(here, text.replace("|", ","))
    for options, sweeps in remedies.items():
        assert len(read_sweeps(f"a.csv,{options}").serving_db) == sweeps


@pytest.mark.parametrize(
    "line",
    [
        "seq={n} beam={b} rssi={rss} mcs=4",
        "rssi={rss}dBm, beam={b}, state=ok",
        "Beam ID: {b}; Rx Power: {rss} dBm; Noise: -90 dBm",
        "2025-03-11 14:02:10,123 INFO probe sector = {b} snr = {rss}",
        "[  12.{n}] wil6210: sector:0x{b:02x} rssi:{rss}",
        "Beam {b}: rss={rss}",
        "beam: {b}\nrssi: {rss}\n",
        "rssi={rss}\nbeam={b}",
        "rssi[{b}] = {rss}",
        "beam={b} rssi={rss}\nbest beam=8 rssi=-45",
        "keule={b}\tpegel={rss}",
    ],
)
def test_a_log_of_keys_and_values(here, line):
    probes = (line.format(n=12 * s + b, b=b, rss=LINE[s, b]) + "\n" for s in range(4) for b in BEAMS)
    assert_array_equal(
        read(here, "boot: v2.1\ntemp=41\n" + "".join(probes) + "done\n", name="a.log").serving_db, LINE
    )


def test_keys_and_values_give_pairs_units_and_lines(here):
    text = "".join(
        f"tx={r}\n" + "".join(f"rx={c} power={10 ** (MAP[r, c] / 10 + 3)} uW\n" for c in RX) for r in TX
    )
    assert_allclose(read(here, text).serving_db, MAPS[:1])
    with pytest.raises(InputError, match="line 41: 'power' changes from uW to nW"):
        read(here, text + "rx=0 power=3 nW\n")
    assert_array_equal(read(here, "".join(f"t=1 rss={row}\n" for row in LINE.tolist())).serving_db, LINE)
    wide = "".join(" ".join(f"b{b}={row[b]}" for b in BEAMS) + "\n" for row in LINE)
    assert_array_equal(read(here, wide).serving_db, LINE)


PROBES = [{"t": s, "beam": b, "rss_dbm": LINE[s, b]} for s in range(4) for b in BEAMS]
DOCUMENTS = {
    "records": PROBES,
    "records in an object": {"tx_power_dbm": 10, "notes": [{"by": "A"}], "data": {"probes": PROBES}},
    "nested fields": [{"beam": {"id": one["beam"]}, "result": {"rssi": one["rss_dbm"]}} for one in PROBES],
    "sweeps of records": {"sweeps": [{"time": n, "probes": PROBES[12 * n : 12 * n + 12]} for n in range(4)]},
    "columns": {key: [one[key] for one in PROBES] for key in PROBES[0]},
    "pandas' columns": {key: dict(enumerate(one[key] for one in PROBES)) for key in PROBES[0]},
    "pandas' split": {"columns": list(PROBES[0]), "data": [list(one.values()) for one in PROBES]},
    "lists": LINE.tolist(),
    "a matrix and its ids": {"unit": "dBm", "beams": list(BEAMS), "rss": LINE.T.tolist()},
    "a list a record": [{"time": f"10:00:0{n}", "rss": row} for n, row in enumerate(LINE.tolist())],
    "ids in each record": [{"beams": list(BEAMS)[::-1], "rss": row[::-1]} for row in LINE.tolist()],
    "samples of each beam": [{"beam": b, "rss": LINE[:, b].tolist()} for b in BEAMS],
    "beside longer lists": {"gps": [{"lat": 1}] * 99, "probes": [one | {"xyz": [1, 2, 3]} for one in PROBES]},
    "a list a beam": {f"beam_{b}": LINE[:, b].tolist() for b in BEAMS},
    "objects by beam": [dict(enumerate(row)) for row in LINE.tolist()],
    "objects in an object": {f"sweep{n}": dict(enumerate(row)) for n, row in enumerate(LINE.tolist())},
}


@pytest.mark.parametrize("form", DOCUMENTS)
def test_json_and_json_lines(here, form):
    document = DOCUMENTS[form]
    assert_array_equal(read(here, json.dumps(document, indent=1), name="a.json").serving_db, LINE)
    if isinstance(document, list):
        assert_array_equal(read(here, "\n".join(map(json.dumps, document)), name="a.jsonl").serving_db, LINE)


def test_json_of_pairs_and_json_that_is_cut_short(here):
    lines = [json.dumps({"tx": {"beam": r}, "rx": {"beam": c}, "rss": MAP[r, c]}) for r, c in CELLS]
    assert_array_equal(read(here, "\n".join(['{"site": "roof"}', *lines]), name="a.log").serving_db, MAPS[:1])
    with pytest.raises(InputError, match="line 35: is not valid JSON"):
        read(here, "\n".join(lines)[:-3], name="a.jsonl")


def test_a_workbook_gives_its_table(here):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    book.active.append(["Frequency", 28])
    sheet = book.create_sheet("Roof scan")
    for row in ([None, "Roof, Tuesday"], [], [None, "time", *(f"Beam {b}" for b in BEAMS)]):
        sheet.append(row)
    for n, row in enumerate(LINE.tolist()):
        sheet.append([None, datetime(2025, 3, 11, 14, n), *row])
    book.save("a.xlsx")
    assert_array_equal(read_sweeps("a.xlsx").serving_db, LINE)
    pairs = book.create_sheet("Pairs")
    for row in (["tx\\rx", *RX], *([r, *MAP[r]] for r in TX)):
        pairs.append(row)
    sheet["D5"] = "#DIV/0!"
    book.save("a.xlsx")
    for options, message in (
        ("", "'Roof scan', 'Pairs'; add sheet="),
        (",sheet=pears", "no sheet 'pears'"),
        (",sheet=2", "line 5: '#DIV/0!'"),
    ):
        with pytest.raises(InputError, match=message):
            read_sweeps(f"a.xlsx{options}")
    assert_array_equal(read_sweeps("a.xlsx,sheet=pairs").serving_db, MAPS[:1])


def test_arrays_of_pairs_and_grids(here):
    np.save("a.npy", MAPS)
    np.save("one.npy", MAPS[:1])
    np.savez("ids.npz", power=MAPS.transpose(2, 0, 1), tx_beams=np.arange(5) + 1, rx_beams=np.arange(7))
    savemat("last.mat", {"P": MAPS.transpose(1, 2, 0)})
    savemat("log.mat", {"tx": [r for r, _ in CELLS], "rx": [c for _, c in CELLS], "rss": MAP.ravel()})
    for target in ("a.npy", "one.npy", "ids.npz", "last.mat", "last.mat,axes=tx+rx+sweep", "log.mat"):
        sweeps_db = read_sweeps(target).serving_db
        assert_array_equal(sweeps_db, MAPS[: len(sweeps_db)], err_msg=target)
    assert read_sweeps("ids.npz").codebook.ids == (1, 2, 3, 4, 5)
    np.savez("grid.npz", rss=MAP.T, azimuth_deg=AZ, elevation_deg=EL)
    np.savez("flat.npz", rss=MAPS.reshape(3, -1), az=AZS, el=ELS)
    savemat("mesh.mat", dict(zip(("AZ", "EL", "P"), (*np.meshgrid(AZ, EL), MAP), strict=True)))
    for target in ("grid.npz", "flat.npz", "mesh.mat", "a.npy,axes=sweep+el+az"):
        replay = read_sweeps(target)
        assert (replay.codebook.shape, replay.serving_db[0].tolist()) == ((5, 7), MAP.ravel().tolist()), (
            target
        )


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matlab_matrix(kind, name, rest):
    shape = element(5, struct.pack("<ii", 1, 8)) * (kind != 17)
    return element(14, element(6, struct.pack("<II", kind, 0)) + shape + element(1, name) + rest)


def test_matlab_objects_beside_the_readings_are_left_out(here):
    savemat("a.mat", {"x": LINE[0]})
    handle = matlab_matrix(13, b"", element(6, bytes(32)))
    string = matlab_matrix(17, b"note", element(1, b"MCOS") + element(1, b"string") + handle)
    workspace = matlab_matrix(9, b"", element(2, bytes(8)))
    saved = (here / "a.mat").read_bytes()
    (here / "a.mat").write_bytes(saved[:128] + string + saved[128:] + workspace)
    assert_array_equal(read_sweeps("a.mat").serving_db, LINE[:1])


def test_matlab_7_3_has_its_axes_reversed(here):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        for name, values, kind in (
            ("run/rss", MAPS.T, "double"),
            ("note", np.ones((9, 2), "u2"), "char"),
            ("#refs#/a", LINE, "double"),
        ):
            file.create_dataset(name, data=values, compression="gzip").attrs["MATLAB_class"] = np.bytes_(kind)
        file["elsewhere"] = h5py.ExternalLink("b.h5", "/")
    with (here / "a.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    assert_array_equal(read_sweeps("a.mat").serving_db, MAPS)


@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.mat", "a.xlsx", "a.json"])
def test_a_git_lfs_pointer_is_named(here, name):
    with pytest.raises(InputError, match=r"Git LFS pointer.*git lfs pull"):
        read(here, "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 12\n", name=name)


@pytest.mark.parametrize(
    ("unit", "value"), [("uW", 1e-3), ("µW", 1e-3), ("nW", 1), ("dBW", -90), ("dBuV", 46.99), ("dBµV", 46.99)]
)
def test_units_become_dbm(here, unit, value):
    for header, options in (
        (f"Power ({unit})", ""),
        (f"power_{unit}", ""),
        ("power", f",unit={unit.replace('µ', 'u')}"),
    ):
        replay = read(here, f"beam,{header}\n0,{value}\n", options)
        assert (replay.unit, replay.serving_db.item()) == ("dBm", pytest.approx(-60))


@pytest.mark.parametrize(("header", "options"), [("power", ",unit=dB"), ("rss_dbm", "")])
def test_linear_counts_given_as_db_name_the_unit(here, header, options):
    with pytest.raises(InputError, match=r"2,000,000 cannot be in dB.*unit=linear"):
        read(here, f"beam,{header}\n0,4000\n1,2000000\n2,51000\n", options)
