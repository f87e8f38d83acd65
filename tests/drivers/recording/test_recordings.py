"""Every form of a recording gives the same sweeps, or a question whose printed answer does."""

import re

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from drivers import InputError
from drivers.replay import read_sweeps
from tests.drivers.recording.forms import (
    ANGLES,
    AZ,
    AZS,
    BEAMS,
    CELLS,
    EL,
    ELS,
    GRIDS,
    LINE,
    LINES,
    MAPS,
    PAIRS,
    RX,
    TEXTS,
    TX,
    by_beam,
    by_sweep,
    flat,
    log,
    matrices,
    named,
    scan,
    table,
)

pytestmark = pytest.mark.usefixtures("here")
SPELLINGS = (
    lambda text: text.replace("|", ",").encode(),
    lambda text: text.replace("|", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
    lambda text: text.replace("|", "\t").replace("-", "\N{MINUS SIGN}").encode("utf-16"),
)
GRID = MAPS.reshape(3, -1)


def read(text, options="", spelled=SPELLINGS[0]):
    with open("a.csv", "wb") as file:  # noqa: PTH123
        file.write(spelled(text))
    return read_sweeps(f"a.csv,{options}")


@pytest.mark.parametrize("form", GRIDS)
def test_a_scan_in_two_angles_is_a_grid(form):
    for spelled in SPELLINGS:
        replay = read(GRIDS[form], spelled=spelled)
        assert_array_equal(replay.serving_db, GRID)
        best = replay.codebook.beam(replay.codebook.ids[GRID[0].argmax()])
        assert (*replay.codebook.shape, best.azimuth_deg, best.elevation_deg) == pytest.approx((5, 7, -20, 5))


@pytest.mark.parametrize("form", PAIRS)
def test_a_scan_of_both_ends_gives_pairs(form):
    for spelled in SPELLINGS:
        assert_array_equal(read(PAIRS[form], spelled=spelled).serving_db, MAPS)


@pytest.mark.parametrize("form", LINES)
def test_tables_of_one_end(form):
    for spelled in (*SPELLINGS, lambda text: text.replace("|", "  ").encode()):
        assert_array_equal(read(LINES[form], spelled=spelled).serving_db, LINE)


@pytest.mark.parametrize("form", TEXTS)
def test_json_and_logs(form):
    assert_array_equal(read(TEXTS[form]).serving_db, LINE)


SENTENCES = log("Ready.", lambda s, b, rss: f"The table is at {5 * b}.\nMeasured power is [{rss}].")
QUESTIONS = {
    "a leading time": (by_sweep(None, lambda n: [0.13 * n]), "ignore=1", LINE),
    "a leading delimiter": (by_sweep(None, lambda n: [""]), "ignore=1", LINE),
    "a trailing time": (table(*([*row, 1.7e9 + n] for n, row in enumerate(LINE))), "ignore=13", LINE),
    "a bare log": (log(None, lambda s, b, rss: [b, rss]), "beam_column=1,column=2", LINE),
    "bare rows of beams": (by_beam("# rows"), "beam_column=1", None),
    "bare angles": (by_sweep(ANGLES), "header=1", LINE),
    "no beam is named": (
        log("roll|compass|PowerRx", lambda s, b, rss: [1, 4.7 * b, rss]),
        "beam_column=compass",
        LINE,
    ),
    "a fixed angle": (log("N|Power|Rx Angle", lambda s, b, rss: [b, rss, 35.25]), "beam_column=N", LINE),
    "users by name": (by_beam("beam|Ann|Bob|Cy|Di"), "transpose=1", LINE),
    "numbered columns": (by_beam("beam|0|1|2|3"), "transpose=1", LINE),
    "labelled rows": (by_beam("Setting|N=8|N=32|N=64|N=128", lambda b: f"{b} ; x"), "transpose=1", LINE),
    "a turntable": (by_sweep(["angle", *named("rss_{}")], lambda n: [10 * n]), "transpose=0", LINE),
    "letters": (by_sweep(list("acdefghjklmo")), "transpose=0", LINE),
    "a column with no role": (scan("x|beam|rss", lambda r, c, rss: [c, r, rss]), "rx_column=x", MAPS),
    "a matrix of pairs": (matrices("tx_beam", TX, RX), "axes=tx+rx", MAPS),
    "an empty corner": (matrices("", EL, AZ), "axes=el+az", GRID),
    "theta and phi": (
        scan("phi|theta|rss", lambda r, c, rss: [AZ[c], EL[r], rss]),
        "azimuth_column=phi,elevation_column=theta",
        GRID,
    ),
    "frequencies": (
        table(
            "beam|Freq (MHz)|rss",
            *([b, f, row[b] - (f != 28000)] for row in LINE for b in BEAMS for f in (27000, 28000, 29000)),
        ),
        "frequency=28",
        LINE,
    ),
    "two sets of columns": (
        by_sweep([*named("a_rss{}"), *named("b_rss{}")], lambda n: LINE[0]),
        "ignore=" + "+".join(named("a_rss{}")),
        LINE,
    ),
    "an unnamed header row": (
        flat(["x", *ELS], ["az", *AZS], ["t", *["rss"] * 35]),
        "repeats=sweeps",
        MAPS.reshape(15, 7),
    ),
    "a generator's power": (
        log("beam|SG power (dBm)|Marker (dBm)", lambda s, b, rss: [b, -10, rss]),
        "column=3",
        LINE,
    ),
    "a loss": (log("beam|PL (dB)", lambda s, b, rss: [b, -rss]), "column=2", LINE),
    "an error": (log("beam|EVM (dB)", lambda s, b, rss: [b, -rss - 80]), "column=2", LINE + 80),
    "angles below 0": (
        table(*([10 * b - 115, LINE[0, b]] for b in BEAMS)),
        "beam_column=1,column=2",
        LINE[:1],
    ),
    "linear power": (table(*10 ** (LINE / 10)), "unit=linear", LINE),
    "counts called dB": (
        log("beam|rss_db", lambda s, b, rss: [b, 10 ** (rss / 10 + 11)]),
        "unit=linear",
        LINE + 110,
    ),
    "a stand-in": (
        table(*np.where(LINE < -66, -100, LINE)),
        "missing=-100",
        np.where(LINE < -66, np.nan, LINE),
    ),
    "radians": (log("angle|rss", lambda s, b, rss: [np.radians(ANGLES[b]), rss]), "angles=rad", LINE),
}


@pytest.mark.parametrize("case", QUESTIONS)
def test_a_meaning_that_is_not_stated_is_asked_for_and_the_printed_option_works(case):
    text, option, sweeps_db = QUESTIONS[case]
    with pytest.raises(InputError) as caught:
        read(text)
    question, *rows = str(caught.value).splitlines()
    assert re.sub(r"^column=\d", "column=NAME", option) in question
    assert all(row.startswith("  | ") for row in rows) and rows
    assert_allclose(read(text, option).serving_db, LINE if sweeps_db is None else sweeps_db)


def test_a_pattern_reads_sentences():
    with pytest.raises(InputError, match=r"not a table.*pattern="):
        read(SENTENCES)
    replay = read(SENTENCES, r"pattern=is at (?P<angle>\d+)|power is \[(?P<rss>[-\d.]+)")
    assert_array_equal(replay.serving_db, LINE)
    assert replay.codebook.beam(8).azimuth_deg == 40


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beam,rss\n", "no rows"),
        ("-1,-2,-3\n-1,-2,-3\n-1,-2\n", "line 3: has 2 cells"),
        ("-61,oops,-63\n-61,-62,-63\n-60,-64,-61\n", "line 1: 'oops' in column 2"),
        ("beam,rss\n0,-60\n,-61\n2,-50\n", "line 3: '' in column beam"),
        ("-61\n-62\n\n-63\n", "line 4: .*runs of 1 to 2"),
        ("-61,-62,-63.5\n-61,-62,-6", "cut short"),
        ("tx\\rx,0,,2,3\n0,-71,-68,-66,-75\n1,-74,-45,-69,-77\n", "column 3 has no name"),
        ("1032103210321032\n1100332211003322\n", "run of digits"),
        ("beam,rss,power\n0,-1,-2\n", "'rss', 'power'; add column="),
        ("beam,rss\n0,-60\n-1,-61\n", "holds no ids"),
        ("2025-04-02, 09:10:00, 2400000000, 2404000000, 1000000.00, 20, -80.1, -79.5\n", "a spectrum"),
        ("Type;FSW-43;\nVersion;4.70;\nValues;1;\n28e9;-60;\n", "a spectrum"),
        ("az,rss\n" + "".join(f"{5 * abs(n)},-6{n % 7}\n" for n in range(-29, 30)), "no steady order"),
        ("az,rss\n" + "".join(f"{5 * abs(n % 40 - 20)},-6{n % 7}\n" for n in range(200)), "no steady order"),
        ("az,rss\n" + "".join(f"{5 * abs(n)},-6{n % 7}\n" for n in range(-29, 6)), "no steady order"),
        ("##File Type: Far field\n1 2 3\n", "FEKO"),
        ("Field data\n -60.0 10.0 13 0.0 3 1 2\n1.0 0.0 0.1 0.0\n", "GRASP"),
        ("  NUMERICAL ELECTROMAGNETICS CODE\n", "NEC"),
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "sweeps_db"),
    [
        ("1,10,0,-0.01\n", "unit=linear", [[0, 10, np.nan, np.nan]]),
        ("beam,1,2,3\nangle,20,0,-20\n0.5,-71,-58,-66\n", "", [[-66, -58, -71]]),
        ("EL,0,0,5,5\nAZ,-10,10,-10,10\n0.5,-71,-58,-74,-63\n", "", [[-71, -58, -74, -63]]),
        ("beam,I,Q\n0,6,8\n1,0,-1\n", "", [[20, 0]]),
        ("1,10\n", "unit=amplitude", [[0, 20]]),
        ("beam,Power (µW)\n0,1\n1,0.001\n", "", [[-30, -60]]),
        ("angle,Gain (dBi)\n-10,12\n10,3\n", "", [[12, 3]]),
        ("-inf,-60,9.91e37\n", "", [[np.nan, -60, np.nan]]),
        ("-100,-60\n", "missing=none", [[-100, -60]]),
        ("7,7,-60,-61\n", "skip=2", [[-60, -61]]),
        ("beam,rss,snr\n0,-60,3\n1,-61,4\n", "column=SNR", [[3, 4]]),
        ("beam,rss\n1,-1\n2,-2\n3,-3\n0,-5\n1,-6\n3,-7\n", "", [[np.nan, -1, -2, -3], [-5, -6, np.nan, -7]]),
        ("beam,rss\n0,-60\n1,-70\n0,-62\n1,-72\n", "repeats=mean", [[-61, -71]]),
    ],
)
def test_units_options_and_lost_probes(text, options, sweeps_db):
    assert_allclose(read(text, options).serving_db, sweeps_db, atol=1e-12)


def test_a_log_keeps_the_azimuths_of_ids_that_are_out_of_order():
    replay = read(log("beam|azimuth|rss", lambda s, b, rss: [5 * b % 12, ANGLES[b], rss]))
    assert_array_equal(replay.serving_db, LINE)
    assert replay.codebook.ids == tuple(5 * b % 12 for b in BEAMS)


@pytest.mark.parametrize("start", [200, 350])
def test_a_slow_turntable_that_jitters_is_one_scan(start):
    steps = [0, 0, 1, 0, 1, 1, *range(2, 20), 18, *range(19, 30)]
    replay = read(
        table("heading|power", *([(start + 1.5 * n) % 360, -40 - abs(n - 22)] for n in steps)),
        "beam_column=heading",
    )
    assert_array_equal(replay.serving_db, [-40 - np.abs(np.arange(30) - 22)])


def test_angles_that_were_read_back_from_a_motor_keep_their_sweeps_and_grid():
    wavers = iter(np.random.default_rng(1).normal(0, 0.03, 210).round(3))
    replay = read(scan("az|el|rss", lambda r, c, rss: [AZ[c] + next(wavers), EL[r] + next(wavers), rss]))
    assert_array_equal(replay.serving_db, GRID)
    assert replay.codebook.shape == (5, 7)
    assert len(read(log("az|rss", lambda s, b, rss: [b / 50, rss]), "angles=deg").codebook) == 12


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("ending", ["\r\r\n", "\r"])
def test_a_text_of_many_blocks_with_a_late_accent(encoding, ending):
    text = "".join(f"{-60 - n % 30}.5{' ' * 50}\n" for n in range(20_000)) + "# Büro\n" * 2
    replay = read(text, spelled=lambda text: text.replace("\n", ending).encode(encoding))
    assert_array_equal(replay.serving_db, [-60.5 - np.arange(20_000) % 30])


def test_stations():
    for text, options in (
        (log("station|beam|rss", lambda s, b, rss: [f"UE{4 - s}", b, rss]), ""),
        (by_beam("beam|UE4|UE3|UE2|UE1"), "axes=beam+station"),
    ):
        replay = read(text, options)
        assert replay.stations == ("UE4", "UE3", "UE2", "UE1")
        assert_array_equal(replay.serving_db, [LINE.T])


def test_a_workbook(here):
    book = openpyxl.Workbook()
    book.active.append(["Frequency", 28])
    sheet = book.create_sheet("Roof")
    for row in ([None, "Tuesday"], [], [None, *named("Beam {}")], *([None, *row] for row in LINE.tolist())):
        sheet.append(row)
    book.save("a.xlsx")
    assert_array_equal(read_sweeps("a.xlsx").serving_db, LINE)
    book.copy_worksheet(sheet)
    book.save("a.xlsx")
    with pytest.raises(InputError, match="'Roof', 'Roof Copy'; add sheet="):
        read_sweeps("a.xlsx")
    assert_array_equal(read_sweeps("a.xlsx,sheet=roof").serving_db, LINE)


def test_arrays():
    np.save("a.npy", MAPS)
    np.save("t.npy", LINE.T.astype(complex))
    np.save(
        "log.npy",
        np.array([(r, c, one[r, c]) for one in MAPS for r, c in CELLS], "i4,i4,f8").astype(
            [("tx", "i4"), ("rx", "i4"), ("rss", "f8")]
        ),
    )
    np.savez("ids.npz", power=MAPS.transpose(2, 0, 1), tx_beams=np.arange(5), rx_beams=np.arange(7))
    np.savez("grid.npz", rss=MAPS.swapaxes(1, 2), azimuth_deg=AZ, elevation_deg=EL)
    np.savez("flat.npz", rss=GRID, az=AZS, el=ELS)
    savemat("a.mat", {"run": {"P": LINE.T, "beams": BEAMS, "fc": 60e9}, "note": "text"}, do_compression=True)
    savemat("last.mat", {"P": MAPS.transpose(1, 2, 0)})
    savemat("runs.mat", {"runs": np.array([(row, "x") for row in LINE], [("rss", "O"), ("by", "O")])})
    with h5py.File("a.h5", "w") as file:
        file["run/rss"] = LINE
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        file.create_dataset("rss", data=MAPS.T).attrs["MATLAB_class"] = np.bytes_("double")
    with open("new.mat", "r+b") as stream:  # noqa: PTH123
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    for sweeps_db, targets in (
        (MAPS, ("a.npy", "log.npy", "ids.npz", "last.mat,axes=tx+rx+sweep", "new.mat")),
        (GRID, ("grid.npz", "flat.npz", "a.npy,axes=sweep+el+az")),
        (LINE, ("t.npy,transpose=1", "a.mat", "runs.mat", "a.h5")),
    ):
        for target in targets:
            assert_array_equal(read_sweeps(target).serving_db, sweeps_db, err_msg=target)
    assert read_sweeps("a.npy,axes=sweep+el+az").codebook.shape == (5, 7)
    np.savez("two.npz", before=LINE - 1, after=LINE)
    with pytest.raises(InputError, match=r"'before'.*'after'.*array=NAME"):
        read_sweeps("two.npz")
    assert_array_equal(read_sweeps("two.npz,array=after").serving_db, LINE)


def test_a_folder_of_sweeps_is_read_in_natural_order(here):
    for index, sweep in enumerate(LINE):
        np.savetxt(f"{index + 8}.txt", sweep)
    for name in (".DS_Store", "README.txt", "photo.jpg"):
        (here / name).write_text("not a sweep")
    assert_array_equal(read_sweeps(".").serving_db, LINE)
    np.savetxt("9.txt", LINE[0, :7])
    with pytest.raises(InputError, match=r"9\.txt: has other columns or beams"):
        read_sweeps(".")


@pytest.mark.parametrize(
    ("name", "head", "row", "tail"),
    [
        ("beam_{}.s2p", "! by hand\n# GHz S DB R 50\n", "{ghz} -12 0 {db} 30 -9 0 -17 0\n", ""),
        (
            "{}.csv",
            "!CSV A.01\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S21(DB),S21(DEG)\n",
            "{ghz}e9,-3,{db},9\n",
            "END\n",
        ),
        ("b{}.csv", "! DATA Freq,S21\n! DATA UNIT dB\nBEGIN\n", "{ghz}000000000,{db}\n", "END\n"),
        ("b{}.csv", "!PARAMETER:,S21\nPNT,FREQ1.GHZ,LOGMAG1\n", "{ghz},{ghz},{db}\n", ""),
        ("b{}.csv", "freq[Hz];mag:Trc1_S21;ang:Trc1_S21;\n", "{ghz}e9;{amplitude};5;\n", ""),
        ("b{}.csv", "freq[Hz];re:Trc1_S21;im:Trc1_S21;\n", "{ghz}e9;0;{amplitude};\n", ""),
    ],
)
def test_a_folder_with_a_network_analysers_trace_for_each_beam(here, name, head, row, tail):
    for beam, level_db in enumerate(LINE[0], 1):
        levels_db = {27: level_db - 10, 28: level_db, 29: level_db - 10}
        rows = (row.format(ghz=ghz, db=db, amplitude=10 ** (db / 20)) for ghz, db in levels_db.items())
        (here / name.format(beam)).write_text(head + "".join(rows) + tail)
    assert read_sweeps(".").codebook.ids == tuple(range(1, 13))
    assert_allclose(read_sweeps(".").serving_db, LINE[:1] + 10 * np.log10(0.4))
    assert_allclose(read_sweeps(".,frequency=28e9").serving_db, LINE[:1])


def test_measured_forms_agree_with_each_other(measured_data, replayed):
    sweeps = replayed(f"{measured_data}/ucla/los_sweeps.csv,missing=-100")
    probes = replayed(f"{measured_data}/ucla/los_probe_log.csv,beams=0-63")
    # The published sweeps leave out some passes of the log; this stretch has none left out.
    assert_allclose(probes[21:186], sweeps[10:175], atol=1e-4)
    files = replayed(f"{measured_data}/blockage/mmWave_data,unit=linear")
    assert_allclose(files, replayed(measured_data / "blockage" / "sweeps.npz")[: len(files)], atol=1e-4)


@pytest.mark.parametrize("mark", [",", "."])
def test_thousands_are_not_read_as_fractions(here, replayed, mark):
    (here / "a.csv").write_text(f"beam;power\n0;987\n1;12{mark}345\n2;64\n")
    with pytest.raises(InputError, match="thousands separators"):
        replayed("a.csv,unit=linear")
    (here / "a.csv").write_text(f"beam;power\n0;0{mark}987\n1;12{mark}345\n2;1\n")
    assert replayed("a.csv,unit=linear").argmax() == 1
