"""Every form of a recording gives the same sweeps, or a message that names the option to set."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from drivers import InputError, open_radio

RSS = np.random.default_rng(7).normal(-65, 6, (12, 8)).round(2)
POWER = 10 ** (RSS / 10 + 7)
BEAMS = range(8)


def csv(rows, header=None):
    return "".join(",".join(map(str, row)) + "\n" for row in [header] * bool(header) + list(rows))


def led_by(lead, header=None, values=RSS):
    return csv([[*lead(index), *row] for index, row in enumerate(values)], header)


def log(row, header, order=BEAMS):
    return csv([row(s, b, RSS[s, b]) for s in range(len(RSS)) for b in order], header)


FORMS = {
    "plain": csv(RSS),
    "beam names": csv(RSS, [f"Beam {b}" for b in BEAMS]),
    "columns out of order": csv(RSS[:, ::-1], [f"b{b}" for b in reversed(BEAMS)]),
    "R names": csv(RSS, [f"V{b + 1}" for b in BEAMS]),
    "letters": csv(RSS, [f"ch{name}" for name in "abcdefgh"]),
    "numbers": csv(RSS, list(BEAMS)),
    "angles": csv(RSS, [10 * b - 35 for b in BEAMS]),
    "pandas": led_by(lambda i: [i], ["", *BEAMS]),
    "numbers after a label": led_by(lambda i: ["LOS"], ["scene", *BEAMS]),
    "numbers before a label": csv([[*row, "LOS"] for row in RSS], [*BEAMS, "scene"]),
    "numbers before a time": csv([[*row, 1.7e9] for row in RSS], [*BEAMS, "time"]),
    "numbers, one as a float": csv(RSS, ["0E+00", *BEAMS[1:]]),
    "numbers downwards": csv(RSS[:, ::-1], list(BEAMS[::-1])),
    "angles to one side": csv(RSS, [10 * b - 20 for b in BEAMS]),
    "pandas pivot": csv([["", *["rss"] * 8], ["beam", *BEAMS], ["sweep", *[""] * 8]]) + led_by(lambda i: [i]),
    "pandas twice": led_by(lambda i: [i, i], ["", "Unnamed: 0", *BEAMS]),
    "R, with row names": led_by(lambda i: [i + 1], [f"b{b}" for b in BEAMS]),
    "pandas, printed": led_by(lambda i: [i], list(BEAMS)).replace(",", "  "),
    "pandas, with tabs": led_by(lambda i: [i], ["", *(f"Beam {b}" for b in BEAMS)]).replace(",", "\t"),
    "index": led_by(lambda i: [i]),
    "index, shuffled": led_by(lambda i: [5 * i % 12]),
    "seconds": led_by(lambda i: [i * 0.13]),
    "epoch": led_by(lambda i: [1.7e9 + i // 5]),
    "epoch and index": led_by(lambda i: [i + 1, 1.7e9 + i]),
    "dates": led_by(lambda i: [f"2024-03-01 10:00:{i:02}"]),
    "index, date and time": led_by(lambda i: [i, "01.03.2024", f"10:00:{i:02}"]).replace(",", " "),
    "named time": led_by(lambda i: [-i], ["TIME", *BEAMS]),
    "other columns": led_by(lambda i: [3, 21.5], ["best_beam", "temp", *(f"rss_{b}_dbm" for b in BEAMS)]),
    "labels last": csv([[*row, "ok"] for row in RSS]),
    "total row": led_by(lambda i: [i], ["n", *BEAMS]) + csv([["Total", *RSS.sum(axis=0)]]),
    "trailing commas": csv(RSS).replace("\n", ",\n"),
    "a row a beam": led_by(lambda b: [b], ["beam", *(f"sweep{s}" for s in range(12))], RSS.T),
    "a row a beam, other names": led_by(lambda b: [b], ["Beam", *(f"meas{s}" for s in range(12))], RSS.T),
    "a row a beam, by pandas": led_by(lambda b: [b], ["beam", *range(12)], RSS.T),
    "a row an angle": led_by(lambda b: [9 * b - 30], ["Angle", *(f"Trial {s}" for s in range(12))], RSS.T),
    "a turntable's angle": led_by(lambda i: [2 * i], ["angle", *(f"rss_{b}" for b in BEAMS)]),
    "a best beam that moves": led_by(lambda i: [i], ["beam", *(f"beam_{b}" for b in BEAMS)]),
    "pandas, appended": led_by(lambda i: [i], ["", *BEAMS], RSS[:2])
    + led_by(lambda i: [i], ["", *BEAMS], RSS[2:]),
    "log to and fro": csv([[b, RSS[s, b]] for s in range(12) for b in BEAMS[:: (-1) ** s]], ["beam", "rss"]),
    "log": log(lambda s, b, rss: [s + b / 10, b, rss], ["Time", "Beam", "RSS (dBm)"]),
    "log downwards": log(lambda s, b, rss: [rss, b], ["power", "sector"], BEAMS[::-1]),
    "log interleaved": log(lambda s, b, rss: [b, rss], ["beam", "rssi"], [0, 2, 4, 6, 1, 3, 5, 7]),
    "log of two ends": log(lambda s, b, rss: [0, b, 3, rss], ["tx_beam", "rx_beam", "snr", "pRx"]),
    "log of angles": log(lambda s, b, rss: [b * 2.5 - 9, rss], ["angle", "rss"]),
    "log, foreign names": log(lambda s, b, rss: [b, rss], ["Keule", "Pegel"]),
    "log, foreign beam name": log(lambda s, b, rss: [b, rss], ["Keule", "RSS"]),
    "log without a header": log(lambda s, b, rss: [s, b, rss], None),
    "log, beam by beam": csv([[b, rss] for b in BEAMS for rss in RSS[:, b]], ["beam", "rss"]),
    "log, sorted by strength": csv(
        sorted(([s, b, RSS[s, b]] for s in range(12) for b in BEAMS), key=lambda row: row[2]),
        ["trial", "beam", "rss"],
    ),
    "log with a trial a probe": log(lambda s, b, rss: [8 * s + b, b, rss], ["trial", "beam", "rss"]),
    "log of two runs": log(lambda s, b, rss: [s // 6, b, rss], ["run", "beam", "rss"]),
    "log, numpy's header": "# beam, rss, temp\n"
    + log(lambda s, b, rss: [b, rss, 21], None).replace(",", " "),
    "log, melted": csv([[f"beam_{b}", rss] for b in BEAMS for rss in RSS[:, b]], ["beam", "value"]),
    "log in words": log(lambda s, b, rss: [f"Beam {b}: {rss} dBm"], None),
    "log in pairs": log(lambda s, b, rss: [f"beam {b} rss {rss}"], None),
    "log with colons": log(lambda s, b, rss: [f"{b}: {rss}"], None),
    "rows labelled as beams": led_by(lambda b: [f"beam_{b}"], ["", *range(12)], RSS.T),
    "a best beam's label": led_by(lambda i: [f"beam_{i}"], ["best", *BEAMS]),
    "one beam's label on every row": led_by(lambda i: ["tx_beam 3"]),
    "sweeps counted with colons": led_by(lambda i: [f"{i}:"]).replace(",", " "),
    "angles first": led_by(lambda i: [5 * i - 30]),
    "epoch last": csv([[*row, 1.7e9 + i] for i, row in enumerate(RSS)]),
    "seconds and best beam last": csv([[*row, i / 4, row.argmax()] for i, row in enumerate(RSS)]),
    "an empty first column": led_by(lambda i: [""]),
    "Excel's summaries": led_by(lambda i: [i], ["n", *BEAMS])
    + csv([[label, *RSS.mean(axis=0)] for label in ("Average:", "Grand Total")]),
    "one column in blocks": "".join(f"# sweep {s}\n{csv(RSS[s : s + 1].T)}" for s in range(12)),
    "log with sweep numbers": csv(
        [[b, s, RSS[s, b]] for b in BEAMS for s in reversed(range(12))], ["beam", "sweep", "rss"]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_table(here, replayed, form):
    (here / "a.csv").write_text(FORMS[form])
    assert_array_equal(replayed("a.csv"), RSS)
    with open_radio("replay:a.csv") as radio:
        assert radio.codebook.ids == tuple(BEAMS)


@pytest.mark.parametrize("lead", [lambda i: [i], lambda i: [1.7e9 + i * i], lambda i: [3 + i * i / 7]])
def test_a_leading_column_is_told_from_linear_readings(here, replayed, lead):
    (here / "a.csv").write_text(led_by(lead, values=POWER))
    assert_allclose(replayed("a.csv,unit=linear"), RSS + 70)


@pytest.mark.parametrize(
    ("first", "sweeps"),
    [
        ([3, 10, 17, 40], RSS[:4] + 90),
        ([3, 0, 2, 1], RSS[:4] + 90),
        ([0], RSS[:1] + 90),
        ([0, 0.5, 1, 1.5], RSS[:4].round() + 90),
        ([0.37, 0.81, 1.9], POWER[:3] * 1e-6),
    ],
)
def test_a_leading_column_is_found_in_a_few_positive_rows(here, replayed, caplog, first, sweeps):
    (here / "a.csv").write_text(csv(np.column_stack([first, sweeps])))
    assert_allclose(replayed("a.csv,unit=dB"), sweeps)
    assert "skip=0" in caplog.text
    assert replayed("a.csv,unit=dB,skip=0,missing=none").shape[1] == 9


@pytest.mark.parametrize("ids", [range(0, 80, 10), [1, 2, 5, 9, 12, 30, 61, 63]])
def test_a_header_of_scattered_ids_is_not_a_sweep(here, replayed, ids):
    (here / "a.csv").write_text(csv(RSS, list(ids)))
    assert_array_equal(replayed("a.csv"), RSS)
    with open_radio("replay:a.csv") as radio:
        assert radio.codebook.ids == tuple(ids)


def test_angles_that_run_downwards_are_put_in_order(here, replayed):
    (here / "a.csv").write_text(csv(RSS[:, ::-1], [35 - 10 * b for b in BEAMS]))
    assert_array_equal(replayed("a.csv"), RSS)


@pytest.mark.parametrize("form", ["plain", "log", "log without a header"])
@pytest.mark.parametrize(
    "line",
    [
        "10:00:01.250 -> {}",
        "[2025-03-01 10:00:01.250] {}",
        "[Sat Mar 01 10:00:01.250 2025] {}",
        "\x1b[0;32m{}\x1b[0m",
    ],
)
def test_what_a_terminal_adds_is_left_out(here, replayed, form, line):
    (here / "a.log").write_text("".join(line.format(sent) + "\r\n" for sent in FORMS[form].splitlines()))
    assert_array_equal(replayed("a.log"), RSS)


@pytest.mark.parametrize("name", ["RSS_dBm_", "RSS..dBm.", "RssDbm", "RSS in dBm", "RSS\uff08dBm\uff09"])
def test_a_unit_does_not_hide_a_name(here, replayed, name):
    (here / "a.csv").write_text(log(lambda s, b, rss: [b, 7 + b, rss], ["Beam", "SNR", name]))
    assert_array_equal(replayed("a.csv"), RSS)
    with open_radio("replay:a.csv") as radio:
        assert radio.unit == "dBm"


def test_angles_are_found_in_radians_and_in_arrays(here, replayed):
    angles, order = np.linspace(-35, 35, 8), [3, 0, 7, 1, 6, 2, 5, 4]
    (here / "a.csv").write_text(log(lambda s, b, rss: [np.radians(angles[b]), rss], ["angle_rad", "rss"]))
    np.save("a.npy", np.vstack([angles, RSS]))
    np.savez("a.npz", rss=RSS[:, order], angles=angles[order])
    for name in ("a.csv", "a.npy", "a.npz"):
        assert_array_equal(replayed(name), RSS)
        with open_radio(f"replay:{name}") as radio:
            assert_allclose([beam.azimuth_deg for beam in radio.codebook.beams], angles)


def test_an_array_of_sweep_numbers_orders_the_probes(here, replayed):
    order = RSS.argsort(axis=None)
    np.savez("a.npz", rss=RSS.ravel()[order], beam=order % 8, sweep=order // 8)
    assert_array_equal(replayed("a.npz"), RSS)


@pytest.mark.parametrize("beam", [0, -1])
def test_an_outer_beam_may_tower_over_the_rest_in_linear_power(here, replayed, beam):
    power = np.ones((3, 8)) + np.arange(8) / 9
    power[:, beam], power[:, 1 if beam == 0 else -2] = [5200.5, 5100.5, 5300.5], 80.5
    np.save("a.npy", power)
    assert_allclose(replayed("a.npy,unit=linear"), 10 * np.log10(power))


def test_skip_drops_text_and_keeps_the_ids(here, replayed):
    (here / "a.csv").write_text(led_by(lambda i: ["lab", "10:00"], ["room", "at", *range(1, 9)]))
    assert_array_equal(replayed("a.csv,skip=2"), RSS)
    with open_radio("replay:a.csv,skip=2") as radio:
        assert radio.codebook.ids == tuple(range(1, 9))


@pytest.mark.parametrize(("repeats", "options"), [(3, ""), (12, ",transpose=1")])
def test_repeats_at_each_angle_are_sweeps(here, replayed, repeats, options):
    header = ["angle", *(f"rss{s}" for s in range(repeats))]
    (here / "a.csv").write_text(led_by(lambda b: [9 * b - 30], header, RSS[:repeats].T))
    assert_array_equal(replayed(f"a.csv{options}"), RSS[:repeats])
    with open_radio(f"replay:a.csv{options}") as radio:
        assert radio.codebook.beam(7).azimuth_deg == 33


@pytest.mark.parametrize("unheard", [1, 3])
def test_empty_cells_that_end_a_sweep_are_beams(here, replayed, unheard):
    (here / "1.csv").write_text(csv([[*RSS[0, :-unheard], *[""] * unheard]]))
    (here / "2.csv").write_text(csv(RSS[1:2]))
    expected = RSS[:2].copy()
    expected[0, -unheard:] = np.nan
    assert_array_equal(replayed(here), expected)


def test_a_search_that_repeats_a_beam_is_one_sweep(here, replayed):
    (here / "a.csv").write_text("probe,beam,rss_db\n1,2,-70\n2,0,-75\n3,2,-71\n4,3,-50\n5,1,-72\n")
    assert_array_equal(replayed("a.csv")[0], [-75, -72, -70, -50])


@pytest.mark.parametrize("shape", [(64, 5), (64, 10), (64, 100), (36, 3)])
def test_a_shape_that_looks_transposed_is_pointed_out(here, replayed, caplog, shape):
    savemat("a.mat", {"P": np.resize(RSS, shape)})
    assert replayed("a.mat,transpose=0").shape == shape and not caplog.text
    assert replayed("a.mat").shape == shape and "transpose=1" in caplog.text


def test_a_list_of_ids_tells_which_axis_has_the_beams(here, replayed):
    savemat("a.mat", {"P": RSS.T, "beams": np.arange(1, 9)})
    assert_array_equal(replayed("a.mat"), RSS)
    with open_radio("replay:a.mat") as radio:
        assert radio.codebook.ids == tuple(range(1, 9))


def test_a_folder_gives_each_notice_once(here, replayed, caplog):
    for name in "123":
        (here / f"{name}.csv").write_text("beam,pRx,rssi\n0,-60,4\n1,-70,5\n")
    replayed(f"{here},array=pRx")
    assert caplog.text.count("RSS taken from") == caplog.text.count("is ignored") == 1


@pytest.mark.parametrize("first", [[0, 0, 0], [2.1, 2.7, 3.0]])
def test_a_strong_first_beam_is_not_taken_for_an_index(here, replayed, first):
    sweeps = np.column_stack([first, [[-3.5, -22, -25], [-4.5, -21, -27], [-2.5, -23, -26]]])
    (here / "a.csv").write_text(csv(sweeps))
    assert_array_equal(replayed("a.csv"), sweeps)


@pytest.mark.parametrize(
    "text",
    [
        csv(RSS[:1]),
        csv(RSS[:1].T),
        csv(RSS[:1].T, ["rss"]),
        csv(RSS[:1].T).replace(".", ","),
        csv(RSS[:1].T).replace("\n", "\n\n"),
        csv(RSS[:1].T).replace("\n", "\n\n", 1),
        csv(enumerate(RSS[0]), ["", "0"]),
        csv([[1.7e9 + b, RSS[0, b]] for b in BEAMS], ["time", "rss"]),
        csv([["2024-03-01T10:00:00Z", *RSS[0]]]),
        csv([[0, *RSS[0]]]),
        csv(RSS[:1].T, ["0"]),
        'Lab 3\n""\nrss\n' + csv(RSS[:1].T),
        "rss\n-\n" + csv(RSS[:1].T),
    ],
)
def test_forms_of_one_sweep(here, replayed, text):
    (here / "a.csv").write_text(text)
    assert_array_equal(replayed("a.csv"), RSS[:1])


@pytest.mark.parametrize("cell", ["", '""', "N/A"])
@pytest.mark.parametrize("beam", [0, 3])
def test_a_gap_in_one_column_does_not_renumber_the_beams(here, replayed, cell, beam):
    (here / "a.csv").write_text(csv([[cell if b == beam else RSS[0, b]] for b in BEAMS], ["rss"]))
    assert_array_equal(replayed("a.csv")[0], np.where(np.arange(8) == beam, np.nan, RSS[0]))


def test_lost_probes_in_a_log_are_missing_readings(here, replayed):
    (here / "a.csv").write_text("beam,rss\n1,-1\n2,-2\n3,-3\n4,-4\n0,-5\n1,-6\n3,-7\n4,-8\n")
    assert_array_equal(replayed("a.csv"), [[np.nan, -1, -2, -3, -4], [-5, -6, np.nan, -7, -8]])


def test_a_folder_is_read_in_natural_order(here, replayed):
    for index, sweep in enumerate(RSS):
        np.savetxt(here / f"sweep_{index + 1}.txt", sweep)
    for name in (".DS_Store", "README.txt", "photo.jpg"):
        (here / name).write_text("not a sweep")
    assert_array_equal(replayed(here), RSS)
    np.savetxt(here / "sweep_5.txt", RSS[0, :7])
    with pytest.raises(InputError, match=r"sweep_5\.txt: has 7 beams"):
        replayed(here)


def test_array_files(here, replayed):
    np.save("a.npy", RSS)
    np.save("t.npy", RSS.T)
    np.savez("a.npz", rss=RSS, position=np.ones((12, 2)), seq=np.arange(12))
    np.savez("log.npz", beam=np.tile(BEAMS, 12), rss=RSS.ravel())
    savemat("a.mat", {"P": RSS, "fc": 60e9, "note": "text", "t": np.arange(12)}, do_compression=True)
    savemat("struct.mat", {"capture": {"rss": RSS, "fc": 60e9}})
    for target in ("a.npy", "t.npy,transpose=1", "a.npz", "log.npz", "a.mat", "struct.mat"):
        assert_array_equal(replayed(target), RSS, err_msg=target)
    np.savez("two.npz", before=RSS - 1, after=RSS)
    with pytest.raises(InputError, match=r"'before'.*'after'.*array=NAME"):
        replayed("two.npz")
    assert_array_equal(replayed("two.npz,array=after"), RSS)


@pytest.mark.parametrize(
    ("text", "options", "sweep"),
    [
        ("1,10,0,-0.01\n", ",unit=linear", [0, 10, np.nan, np.nan]),
        ("1,10\n", ",unit=amplitude", [0, 20]),
        ("1,10\n", ",unit=dB", [1, 10]),
        ("beam,Power (W)\n0,1\n1,0.001\n", "", [30, 0]),
        ("beam,snr\n0,12\n1,3\n", "", [12, 3]),
        ("1e-4,1e-2\n", "", [-40, -20]),
        ("-inf,-60,9.91e37\n", "", [np.nan, -60, np.nan]),
        ("-100,-60\n", ",missing=-100", [np.nan, -60]),
        ("-100,-60\n", ",missing=none", [-100, -60]),
        ("-100,-99,-60\n", "", [-100, -99, -60]),
        ("beam1,-1\nbeam0,-3\n", ",transpose=1", [-3, -1]),
        ("-60,-61,-62,5\n", ",skip=0", [-60, -61, -62, 5]),
        ("7,7,-60,-61\n", ",skip=2", [-60, -61]),
        ("5,0,-60\n5,1,-61\n", ",beam_column=2,column=3", [-60, -61]),
        ("beam,rss,snr\n0,-60,3\n1,-61,4\n", ",column=SNR", [3, 4]),
    ],
)
def test_units_and_options(here, replayed, text, options, sweep):
    (here / "a.csv").write_text(text)
    assert_allclose(replayed(f"a.csv{options}"), [sweep], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "options", "remedy"),
    [
        ("12,15,3\n", "", "unit=linear or unit=dB"),
        ("0.2,0.4,-1\n", "", "unit=linear or unit=dB"),
        ("-60,-70\n", ",unit=linear", "set unit=dB"),
        ("-100,-60,-100\n", "", "missing=-100"),
        ("-100,-60,-100\n", ",missing=100", "missing=-100"),
        ("-60,-61,0,-70\n", "", "missing=0"),
        ("12,-999,3\n", ",unit=dB", "missing=-999"),
        ("beam,rss,power\n0,-1,-2\n", "", "'rss', 'power'; add column="),
        ("beam,a,b\n0,-1,-2\n", "", "'a', 'b'; add column="),
        ("tx_beam,rx_beam,rss\n0,0,-1\n1,1,-2\n", "", "add beam_column="),
        ("21,-60,-61\n20,-60,-61\n", "", "skip="),
        ("beam,rss\n0,-1\n", ",column=rs", "did you mean 'rss'"),
        ("-1,-2,-3\n-1,-2,-3\n-1,-2\n", "", "line 3: ends after 2"),
        ("-1,oops,-3\n", "", "'oops' in column 2"),
        ("-1\n-2\n\n-3\n", "", "line 3: a blank line"),
        ("beam,rss\n", "", "no rows"),
        ("[-61.5, -62, -63, -64, -65]\n[-61, -62, -63, -64, -65]\n", "", "text stuck to a number"),
        ("RSS: -61.5,-62,-63\nRSS: -61,-62,-63\n", "", "text stuck to a number"),
        ("-61,-62,-63.5\n-61,-62,-6", "", "line 2: .*cut short"),
        pytest.param(log(lambda s, b, rss: [rss, b], None), "", "header such as beam,rss", id="beam last"),
        pytest.param(
            log(lambda s, b, rss: [b, rss, rss + 80], None), "", "header such as", id="two readings"
        ),
        ("beam0,-1,-2\nbeam1,-3,-4\n", "", "column=NUMBER, or transpose=1"),
        ("-1,-2\n", ",row=1", "row=1 must be a whole number from 0 to 0"),
        ("-1,-2\n", ",beams=5-9", "such as 0-1"),
    ],
)
def test_doubt_names_the_remedy(here, replayed, text, options, remedy):
    (here / "a.csv").write_text(text)
    with pytest.raises(InputError, match=remedy):
        replayed(f"a.csv{options}")


def test_a_plain_choice_is_made_aloud(here, replayed, caplog):
    (here / "a.csv").write_text("beam,pRx,rssi\n0,0.001,4\n1,0.002,5\n")
    replayed("a.csv")
    assert "column=" in caplog.text and "unit=" in caplog.text


CELLS = [
    "0",
    "1",
    "2",
    "-60.5",
    "-100",
    "1e9",
    "inf",
    "",
    "x",
    "beam",
    "rss",
    "time",
    "b0",
    "b1",
    "sweep1",
    "Total",
]


@given(
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4), max_size=5),
    st.sampled_from(["", ",unit=dB", ",skip=1", ",transpose=1", ",column=2", ",beam_column=1"]),
)
def test_any_table_replays_or_is_refused(tmp_path_factory, replayed, rows, options):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(csv(rows))
    try:
        sweeps = replayed(f"{path}{options}")
    except InputError as error:
        assert "any.csv" in str(error)
    else:
        assert sweeps.size and not np.isinf(sweeps).any()


def test_measured_forms_agree_with_each_other(measured_data, replayed):
    sweeps = replayed(f"{measured_data}/ucla/los_sweeps.csv,missing=-100")
    probes = replayed(f"{measured_data}/ucla/los_probe_log.csv,beams=0-63")
    # The published sweeps leave out some passes of the log; this stretch has none left out.
    assert_allclose(probes[21:186], sweeps[10:175], atol=1e-4)
    files = replayed(measured_data / "blockage" / "mmWave_data")
    assert_allclose(files, replayed(measured_data / "blockage" / "sweeps.npz")[: len(files)], atol=1e-4)
