from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import Codebook, DeviceSpec, InputError, open_radio, registry
from drivers.options import Options
from drivers.registry import Driver, check_device

ADDRESSES = {
    "sim": ("sim", ""),
    "replay:runs/a, b.csv": ("replay", "runs/a, b.csv"),
    "replay:f=60.csv": ("replay", "f=60.csv"),
    "/dev/serial/by-path/pci-0:1": ("serial", "/dev/serial/by-path/pci-0:1"),
    "COM3": ("serial", "COM3"),
    "ZMQ+tcp://[::1]:5555": ("zmq", "//[::1]:5555"),
}
names = st.text("abc_", min_size=1, max_size=4)
values = st.text("01.-=:/é", min_size=1, max_size=6)


@given(st.sampled_from(list(ADDRESSES)), st.dictionaries(names, values), st.sampled_from(["", " "]))
def test_device_text_parses_into_what_was_joined(address, options, space):
    spec = DeviceSpec(address + "".join(f",{space}{name}{space}={value}" for name, value in options.items()))
    assert (spec.address, (spec.kind, spec.target), spec.values) == (address, ADDRESSES[address], options)


@given(st.text(max_size=30) | st.text("a1,=:.~/+ -\n\0", max_size=30))
def test_any_text_parses_or_gives_a_one_line_error(text):
    try:
        spec = DeviceSpec(text)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert spec.address in text and isinstance(spec.resolve(spec.target), Path)


@given(st.text("0123456789-+.e_nafi\N{MINUS SIGN}", min_size=1, max_size=6))
def test_a_number_is_in_range_or_its_option_is_named(value):
    options = Options("radio", [f"gain={value}"])
    for read in (options.number, options.integer):
        try:
            assert -5 <= read("gain", 0, -5, 50) <= 50
        except InputError as error:
            assert f"radio: gain={value} must be" in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" ", "no address"),
        ("sim,beams", "must be written name=value"),
        ("sim,seed=1,seed=2", "given twice"),
        ("sim,bems=4", "did you mean 'beams'"),
        ("smi", "unknown device kind 'smi'; did you mean 'sim'"),
        ("sweeps.csv", "write replay:sweeps.csv"),
        ("replay:~nobody-at-all/a.csv", "no such file"),
    ],
)
def test_errors_name_the_remedy(text, message):
    with pytest.raises(InputError, match=message):
        check_device(text)


class LabRadio:
    def __init__(self, _settings):
        self.codebook = Codebook.ordered(4)
        self.closed = False

    def close(self):
        self.closed = True


@pytest.fixture
def opened(monkeypatch):
    """The radios that the device kind `lab` has opened."""
    radios = []

    def connect(settings):
        radios.append(LabRadio(settings))
        return radios[-1]

    monkeypatch.setattr(registry, "load_plugin", lambda *_: Driver("", lambda spec: spec.allow(), connect))
    return radios


def test_a_radio_is_closed_after_an_error(opened):
    with pytest.raises(KeyError), open_radio("lab"):
        raise KeyError
    assert opened[0].closed


def test_checking_opens_nothing(opened):
    check_device("lab")
    with pytest.raises(InputError, match="unknown option 'x'"):
        check_device("lab,x=1")
    assert not opened


def test_a_codebook_file_replaces_the_radios_own(opened, tmp_path):
    (tmp_path / "beams.csv").write_text("id,azimuth\n0,10\n3,-10\n")
    with open_radio("lab,codebook=beams.csv", base_dir=tmp_path) as radio:
        assert radio.codebook.ids == (3, 0)


def test_a_codebook_with_beams_that_the_radio_lacks_is_refused(opened, tmp_path):
    (tmp_path / "beams.csv").write_text("id,azimuth\n0,10\n9,-10\n")
    with pytest.raises(InputError, match="beam 9"), open_radio("lab,codebook=beams.csv", base_dir=tmp_path):
        pass
    assert opened[0].closed
