"""Arrays that are steered by phase, against a stand-in that adds up its elements' fields."""

import sys

import numpy as np
import pytest

from controller import align
from drivers import Codebook, InputError, open_radio
from drivers.calibration import Calibration, Element, save_calibration
from drivers.registry import check_device
from tests.drivers.rig.devices import HttpDevice, TcpDevice


class PhaseArray:
    """Takes `PHASES a,b,...` in degrees. `errors_deg` are what its lines add, and `sign` its shifters'."""

    def __init__(
        self, columns, rows=1, azimuth_deg=0.0, elevation_deg=0.0, spacing=0.5, errors_deg=0, sign=1
    ):
        azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
        row, column = np.divmod(np.arange(columns * rows), columns)
        path = column * np.sin(azimuth) * np.cos(elevation) + row * np.sin(elevation)
        self.channel = np.exp(1j * (np.radians(errors_deg) - 2 * np.pi * spacing * path))
        self.sign = sign
        self.phases_deg = None

    def __call__(self, command):
        if command == "RSS?":
            field = np.mean(self.channel * np.exp(1j * self.sign * np.radians(self.phases_deg)))
            return f"{-40 + 10 * np.log10(abs(field) ** 2 + 1e-5):.4f}\n"
        self.phases_deg = [float(word) for word in command.removeprefix("PHASES ").split(",")]
        return "OK\n"


@pytest.fixture
def phased_rig(serve, rig_file):
    def write(array, **keys):
        address = serve(TcpDevice, array).address
        steerer = {"address": address, "expect": "OK", "beam": "PHASES {phases}"} | keys
        return rig_file(steerer=steerer, meter={"address": address, "read": "RSS?", "unit": "dBm"})

    return write


@pytest.fixture
def sent(serve, rig_file, flat_meter):
    """Return what a steerer with these keys sends for a beam."""

    def select(beam_id, options="", kind=TcpDevice, **keys):
        device = serve(kind, lambda _: "OK\n")
        steerer = {"address": device.address, "expect": "OK", "beam": "P {phases}"} | keys
        with open_radio(rig_file(steerer=steerer, meter=flat_meter) + options) as radio:
            radio.select(beam_id)
        return device.heard[-1]

    return select


@pytest.mark.parametrize(
    ("keys", "direction"),
    [
        ({"elements": 16, "phase_bits": 6}, {"azimuth_deg": 30}),
        ({"elements": 64, "phase_bits": 4, "codebook": "wide"}, {"azimuth_deg": -30}),
        ({"elements": "8x4"}, {"azimuth_deg": -35.264, "elevation_deg": 30}),
        ({"elements": 8, "spacing": 0.75}, {"azimuth_deg": 30}),
        ({"elements": 8, "beams": 25}, {"azimuth_deg": 10}),
    ],
)
def test_computed_beams_point_where_they_say(phased_rig, keys, direction):
    size = map(int, str(keys["elements"]).split("x"))
    array = PhaseArray(*size, **direction, spacing=keys.get("spacing", 0.5))
    with open_radio(phased_rig(array, **keys, calibration="factory")) as radio:
        result = align(radio, sigma_db=0.1, seed=1)
    beam = radio.codebook.beam(result.beam)
    assert beam.role == "serve"
    assert beam.azimuth_deg == pytest.approx(direction["azimuth_deg"], abs=0.01)
    assert beam.elevation_deg == pytest.approx(direction.get("elevation_deg"), abs=0.01)
    assert float(array("RSS?")) == pytest.approx(-40, abs=0.1)


def test_the_fields(sent):
    assert sent(2, elements=4) == "P 0,90,180,270"
    assert sent(0, elements=4, phase_bits=3, beam="C {phase_codes}") == "C 0,6,4,2"
    assert sent(0, elements=4, phase_bits=8, beam="C {phase_codes:02X}") == "C 00,C0,80,40"
    assert sent(2, elements=4, phase_sign=-1, beam="{id}: {phases:.1f}") == "2: 0.0,270.0,180.0,90.0"
    assert sent(2, kind=HttpDevice, elements=4, beam="/set?p={phases}") == "/set?p=0,90,180,270"
    assert (
        sent(0, elements=4, phase_bits=3, beam="{phase_codes}|{packed_codes}", separator=" ") == "0 6 4 2|1A2"
    )
    assert sent(0, elements=3, phase_bits=1, beam="{packed_codes}", codebook="none") == "0"
    assert sent(4, ",codebook=wide", elements=4, beam="{id} {phases}").startswith("4 ")


def test_a_file_s_phases_are_rounded_to_the_steps_and_wrapped(sent, tmp_path):
    (tmp_path / "b.csv").write_text("id,ant1,ant2,ant3,amp1,amp2,amp3\n7,-3,359.9,100,1,1,0.5\n")
    assert sent(7, codebook="b.csv") == "P 357,359.9,100"
    assert sent(7, codebook="b.csv", phase_bits=7, elements=3) == "P 357.1875,0,101.25"
    assert sent(7, codebook="b.csv", beam="{phases} {amplitudes}") == "357,359.9,100 1,1,0.5"


def test_phases_that_fall_towards_positive_angles_are_sent_as_written(sent, tmp_path):
    (tmp_path / "b.csv").write_text("id,azimuth,ant1,ant2,ant3\n0,-30,0,90,180\n1,30,0,270,180\n")
    assert sent(1, codebook="b.csv", elements=3, spacing=0.5) == "P 0,270,180"


def test_a_column_or_setting_called_phases_keeps_its_meaning(sent, tmp_path):
    (tmp_path / "b.csv").write_text("id,azimuth,phases\n0,0,a b\n")
    assert sent(0, codebook="b.csv") == "P a b"
    assert sent(1, beams=2, beam="{id} {phases}", settings={"phases": "x"}) == "1 x"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_calibration_undoes_the_errors_and_the_searches_know_the_rounding(phased_rig, tmp_path, sign):
    errors_deg = np.random.default_rng(1).uniform(-180, 180, 16)
    elements = tuple(Element(-sign * error) for error in errors_deg)
    save_calibration(tmp_path / "cal.yaml", Calibration(columns=16, sign=sign, elements=elements), "")
    array = PhaseArray(16, azimuth_deg=30, errors_deg=errors_deg, sign=sign)
    rig = phased_rig(array, elements=16, phase_bits=3, calibration="cal.yaml")
    with open_radio(rig) as radio:
        readings = radio.measure(radio.codebook.ids)
    assert radio.codebook.beam(int(np.argmax(readings))).azimuth_deg == pytest.approx(30)
    assert max(readings) > -40.4
    fields = radio.codebook.radiation.values @ PhaseArray(16, azimuth_deg=30).channel / 16
    assert abs(fields) ** 2 + 1e-5 == pytest.approx(10 ** (np.array(readings) / 10 + 4), abs=1e-3)
    with open_radio(rig + ",calibration=none") as radio:
        assert max(radio.measure(radio.codebook.ids)) < -44


@pytest.mark.parametrize("keys", [{}, {"calibration": "cal.yaml"}])
def test_a_corrected_table_is_not_corrected_twice(sent, tmp_path, beamctl, keys):
    elements = (Element(0), Element(45), Element(-45), Element(10))
    save_calibration(tmp_path / "cal.yaml", Calibration(columns=4, sign=-1, elements=elements), "")
    options = ["--elements", 4, "--calibration", "cal.yaml", "--out", "b.yaml"]
    beamctl("codebook", "make", "dft", *options, cwd=tmp_path)
    assert sent(2, codebook="b.yaml", beam="{phases:.1f}", **keys) == "0.0,315.0,135.0,100.0"


def test_an_array_that_was_never_calibrated_has_no_angles(phased_rig):
    array = PhaseArray(16, azimuth_deg=30, errors_deg=np.random.default_rng(1).uniform(-180, 180, 16))
    with open_radio(phased_rig(array, elements=16, codebook="wide")) as radio:
        best = radio.codebook.ids[np.argmax(radio.measure(radio.codebook.ids))]
        result = align(radio, sigma_db=0.01, seed=1)
    assert (radio.uncalibrated, result.beam, result.azimuth_deg) == (True, best, None)


def test_raw_phases_skip_the_calibration_and_the_beam_is_set_again_after(phased_rig, tmp_path):
    save_calibration(tmp_path / "cal.yaml", Calibration(columns=2, elements=(Element(0), Element(90))), "")
    array = PhaseArray(2)
    with open_radio(phased_rig(array, elements=2, phase_bits=2, calibration="cal.yaml")) as radio:
        radio.select(0)
        assert (radio.elements, radio.phase_bits, radio.spacing, radio.uncalibrated) == (2, 2, 0.5, False)
        assert radio.measure_phases(np.radians([-90.0, 270.0])) == pytest.approx(-40, abs=0.01)
        assert array.phases_deg == [270, 270]
        assert radio.measure([0]) == [radio.measure_phases(radio.beam_phases(0))]
        assert array.phases_deg == [0, 90]
        with pytest.raises(InputError, match="takes 2 phases"):
            radio.select_phases([0.0, np.nan])
        assert not hasattr(radio, "rx_array") and not hasattr(radio, "measure_interference")


def test_while_one_end_of_a_pair_takes_raw_phases_the_other_is_on_a_beam(serve, rig_file, flat_meter):
    tx, rx = serve(TcpDevice, lambda _: "OK\n"), serve(TcpDevice, lambda _: "OK\n")
    receiver = {"elements": 2, "beam": "P {phases}", "calibration": "not-yet.yaml"}
    rig = rig_file(
        steerer={"address": tx.address, "expect": "OK", "beams": 9, "beam": "B {id}"},
        rx_steerer={"address": rx.address, "expect": "OK", **receiver},
        meter=flat_meter,
    )
    with open_radio(rig + ",calibration=none,rx_calibration=optional") as radio:
        radio.rx_array.measure_phases(np.zeros(2))
        radio.select_pair(7, 0)
        radio.rx_array.measure_phases(np.radians([0.0, 10.0]))
    assert (tx.heard, rx.heard) == (["B 4", "B 7"], ["P 0,0", "P 0,0", "P 0,10"])
    assert radio.uncalibrated and not hasattr(radio, "elements")


def test_measured_patterns_are_searched_and_the_array_s_own_phases_are_sent(phased_rig, tmp_path):
    rows = (
        f"{beam},{angle},{-abs(angle - peak)}"
        for beam, peak in ((2, 25), (1, 5))
        for angle in range(0, 35, 5)
    )
    (tmp_path / "book.csv").write_text("\n".join(["beam,azimuth,gain_db", *rows]))
    array = PhaseArray(4)
    with open_radio(f"{phased_rig(array, elements=4)},codebook={tmp_path}/book.csv") as radio:
        radio.select(2)
    assert (radio.codebook.ids, radio.codebook.beam(2).azimuth_deg) == ((1, 2), 25)
    assert array.phases_deg == [0, 90, 180, 270]


def test_a_calibration_is_not_dropped_in_silence(sent):
    with pytest.raises(InputError, match="leave out the option `calibration`"):
        sent(0, ",calibration=cal.yaml", beams=2, beam="{id}")


def test_the_beams_are_those_of_the_dft_codebook(phased_rig):
    with open_radio(phased_rig(None, elements=16, calibration="factory")) as radio:
        assert radio.codebook.layout == "dft"
        angles = [beam.azimuth_deg for beam in Codebook.dft(16).beams]
        assert [beam.azimuth_deg for beam in radio.codebook.beams] == pytest.approx(angles)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"beams": 8}, "{phases} needs `elements`"),
        ({"codebook": "wide"}, "`codebook: wide` needs `elements`"),
        ({"elements": 8, "beam": "C {phase_codes}"}, "{phase_codes} needs `phase_bits`"),
        ({"elements": "8 by 4"}, "`elements` must be a whole number from 2"),
        ({"elements": "8x4", "beams": 9}, "suits a line"),
        ({"elements": 8, "beam": "B {id}", "calibration": "cal.yaml"}, "neither {phases} nor"),
        ({"elements": 8, "calibration": "absent.yaml"}, "does not exist; make it with `beamctl calibrate"),
        ({"elements": 8, "calibration": "cal.yaml"}, "for 2 elements"),
        ({"elements": 8, "azimuth_sign": -1}, "phase_sign: -1"),
        ({"elements": 8, "codebook": "phases.csv"}, "is for 2x1 elements, not 8x1"),
        ({"elements": 8, "codebook": "angles.csv"}, "has no phases; remove `elements`"),
        ({"elements": 8, "terminator": ","}, "two commands"),
    ],
)
def test_refusals(rig_file, tmp_path, keys, message):
    save_calibration(tmp_path / "cal.yaml", Calibration(columns=2, elements=(Element(0), Element(0))), "")
    (tmp_path / "phases.csv").write_text("id,ant1,ant2\n0,0,90\n")
    (tmp_path / "angles.csv").write_text("id,azimuth\n0,0\n")
    steerer = {"address": "./array", "beam": "P {phases}"} | keys
    with pytest.raises(InputError) as caught:
        check_device(rig_file(steerer=steerer, meter={"address": "./meter", "read": "R", "unit": "dB"}))
    assert message in str(caught.value)


def test_a_program_gets_all_the_phases_of_a_large_array(rig_file):
    program = [sys.executable, "-c", "while True: print(input('> ').count(',') + 1)"]
    rig = rig_file(
        steerer={
            "program": program,
            "prompt": "> ",
            "elements": "32x32",
            "beam": "{phases:.3f}",
            "expect": "1024",
        },
        meter={"program": program, "read": "R", "unit": "dB"},
        stop_timeout_s=1,
    )
    with open_radio(rig) as radio:
        assert radio.measure([5, 700]) == [1, 1]
