"""What is wrong with a rig file is found, with its line, before any device is touched."""

import json

import pytest

from drivers import InputError, open_radio
from drivers.registry import check_device
from drivers.rig import switch_off
from drivers.rig.bench import Rig
from drivers.rig.section import list_profiles
from drivers.shipped import shipped_dir
from tests.drivers.rig.devices import Array, TcpDevice

EXAMPLES = shipped_dir("config") / "rigs"
GOOD = """\
steerer:
  address: ./array
  beams: 8
  beam: BEAM {id}
meter:
  address: ./meter
  read: RSS?
  unit: dBm
"""
STEERER = "address: ./array\n  beams: 8\n  beam: BEAM {id}"
METER = "address: ./meter\n  read: RSS?\n  unit: dBm"
FLOWGRAPH = "driver: gnuradio\n  address: zmq+ipc://flowgraph\n  "


@pytest.fixture
def refusal(tmp_path):
    def check(text):
        (tmp_path / "rig.yaml").write_text(text)
        with pytest.raises(InputError) as caught:
            check_device("rig:rig.yaml", base_dir=tmp_path)
        return str(caught.value)

    return check


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.name)
def test_the_examples_are_valid(example, monkeypatch):
    if "driver: soapy" in example.read_text():
        pytest.skip("test_soapy.py checks it, where the library is installed")
    rig, rebuilt = check_device(f"rig:{example}"), []
    monkeypatch.setattr(Rig, "switch_off", lambda self: rebuilt.append(self.steerers))
    switch_off(rig.stop_plan)
    assert rebuilt == [rig.steerers]


def test_the_demo_aligns(beamctl):
    assert (
        json.loads(beamctl("align", "--device", f"rig:{EXAMPLES}/demo.yaml", "--json").stdout)["beam"] == 41
    )


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("unit: dBm", "units: dBm", 8, "did you mean 'unit'?"),
        ("  unit: dBm\n", "", 5, "`unit` is missing"),
        ("unit: dBm", "unit: dBm\n  min_db: 0\n  max_db: -1", 9, "must be below"),
        ("  read: RSS?\n", "", 5, "`read` is missing"),
        ("RSS?", "RSS? {id}", 7, "there is no beam to take it from"),
        ("RSS?", "{send: STB?, until_bit_clear: 4}", 7, "must fetch the reading"),
        ("RSS?", "[]\n  prompt: x", 7, "can be read unasked"),
        ("RSS?", "RSS?\n  value: (", 8, "`value` is not a valid regular expression"),
        ("RSS?", "RSS?\n  error: ERR|", 8, "matches even an empty reply"),
        ("RSS?", "RSS?\n  beams: 3", 8, "unknown key 'beams' for a meter"),
        ("RSS?", "RSS?\n  discard: 3", 8, "for a meter of `driver: commands`"),
        ("RSS?", "RSS?\n  driver: sopy", 8, "did you mean 'soapy'?"),
        ("dBm", "complex\n  value: (.+)", 9, "needs two groups"),
        ("dBm\n", "dBm\nmeters: {a: {}}\n", 5, "has no `meter`"),
        ("dBm\n", "dBm\nrest_on: a\n", 9, "must name one of `meters`"),
        ("meter:\n  " + METER, "meters: {'a;b': {}}", 5, "text that matches"),
        ("meter:\n  " + METER, "", 1, "`meter` is missing"),
        ("  beams: 8\n", "", 1, "its beams are missing"),
        ("beams: 8", "beams: 8\n  codebook: b.csv", 3, "not both"),
        ("beams: 8", "codebook: absent.csv", 3, "absent.csv"),
        ("beams: 8", "beams: 8\n  azimuth_sign: -1", 4, "only a codebook with azimuths"),
        ("beams: 8", "beams: 8\n  settings: {gain: 3}", 4, "no command uses the setting 'gain'"),
        ("  beam: BEAM {id}\n", "", 1, "`beam` is missing"),
        ("{id}", "{idx}", 4, "did you mean 'id'?"),
        ("BEAM ", "BEAM\N{NO-BREAK SPACE}", 4, "'BEAM\\xa00' is not plain ASCII"),
        ("{id}", "$id", 4, "the same for every beam"),
        ("{id}", "{azimuth}", 4, "beam 0 has no azimuth"),
        ("{id}", "{id:99999999d}", 4, "unknown format"),
        ("BEAM {id}", '"BEAM {id}\\n"', 4, "would be two commands"),
        ("BEAM {id}", "\n    - BEAM {id}\n    - {send: GO, expect: '('}", 6, "`expect` is not a valid"),
        ("  address: ./array\n", "", 1, "`address` is missing"),
        ("./array", "array:5025", 2, "must be a serial port's path"),
        ("./array", "./array,baud=9600", 2, "options are keys of their own"),
        ("./array", "tcp://127.0.0.1", 2, "tcp://HOST:PORT"),
        ("./array", "http://127.0.0.1\n  baud: 9600", 3, "`baud` does not apply"),
        ("address: ./array", "program: sh 'x", 2, "cannot be split"),
        (
            "{id}\nmeter:\n  address: ./meter",
            "{id}\n  baud: 300\nmeter:\n  address: ./array\n  baud: 600",
            8,
            "differs",
        ),
        (STEERER, "profile: sivers", 2, "sivers-evk06002"),
        (STEERER, "profile: rs-nrp", 2, "is for a meter"),
        (STEERER, "profile: sivers-evk06002", 1, "needs `settings: {serial: ...}`"),
        (STEERER, "profile: sivers-evk06002\n  settings: {serial: 1, side: up}", 3, "one of tx, rx"),
        (STEERER, "profile: sivers-evk06002\n  settings: {serial: 1, pyton: x}", 3, "did you mean 'python'?"),
        (STEERER, FLOWGRAPH + "beams: 8\n  socket: sub", 5, "one of pub, push"),
        (STEERER, FLOWGRAPH + "beams: 8\n  message: {tx: 1}", 5, "the same for every beam"),
        (STEERER, FLOWGRAPH + "beams: 8\n  stop: x", 5, "of `driver: gnuradio`"),
        (STEERER, "driver: gnuradio\n  address: ./array\n  beams: 8", 3, "must be written zmq+tcp"),
        (METER, FLOWGRAPH, 5, "`samples` is missing"),
        (METER, FLOWGRAPH + "samples: complex\n  unit: dBm", 9, "I/Q samples are linear"),
    ],
)
def test_mistakes(refusal, old, new, line, message):
    found = refusal(GOOD.replace(old, new))
    assert message in found
    assert f"rig.yaml, line {line}:" in found


def test_binding_beyond_loopback_must_be_asked_for(refusal, tmp_path):
    text = GOOD.replace(
        STEERER, "driver: gnuradio\n  address: zmq+tcp://0.0.0.0:5600\n  beams: 8\n  bind: yes"
    )
    assert "allow_remote: true" in refusal(text)
    (tmp_path / "rig.yaml").write_text(text.replace("bind: yes", "bind: yes\n  allow_remote: yes"))
    check_device("rig:rig.yaml", base_dir=tmp_path)


@pytest.mark.parametrize("name", ["amotech", "nebraska-zmq", "nyu-http", "rs-nrp"])
def test_no_profile_has_a_host_of_its_own(refusal, name):
    if list_profiles()[name].startswith("meter"):
        text = GOOD.replace(METER, f"profile: {name}\n  settings: {{frequency_hz: 1e9}}")
    else:
        text = GOOD.replace(STEERER, f"profile: {name}\n  beams: 8")
    assert "`address` is missing" in refusal(text)


@pytest.mark.parametrize("cell", ["1;*RST", "1\nON", "1&on=1", "1);on(", "$(on)", "1'", "../on", "1 + 2"])
def test_a_table_value_cannot_add_a_command(refusal, tmp_path, cell):
    (tmp_path / "beams.csv").write_text(f'id,azimuth,word\n0,0,ab\n1,5,"{cell}"\n')
    text = GOOD.replace("beams: 8", "codebook: beams.csv\n  terminator: +").replace("{id}", "{word}")
    found = refusal(text)
    assert "could add a command" in found or "would be two commands" in found


def test_a_missing_column_is_named_at_the_profiles_line(refusal):
    found = refusal(GOOD.replace("beam: BEAM {id}", "profile: amotech"))
    assert "amotech.yaml, line" in found
    assert "{reg1} is neither a setting nor a column" in found


def test_a_labs_own_profile_and_a_codebook_in_the_device_text(serve, rig_file, flat_meter, tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "array.csv").write_text("id,azimuth\n5,0\n6,10\n")
    (tmp_path / "other.csv").write_text("id,azimuth\n70,0\n71,10\n")
    (tmp_path / "lab" / "array.yaml").write_text(
        "role: steerer\nsettings: {gain: 1}\ncodebook: array.csv\nterminator: '\\r\\n'\nexpect: OK\n"
        "start: GAIN {gain}\nbeam: SET {id}\nstop: NO\n"
    )
    device = serve(TcpDevice, Array())
    steerer = {"profile": "lab/array.yaml", "address": device.address, "settings": {"gain": 4}, "stop": []}
    rig = rig_file(steerer=steerer, meter=flat_meter)
    with open_radio(rig) as radio:
        assert radio.codebook.ids == (5, 6)
    with open_radio(f"{rig},codebook={tmp_path}/other.csv") as radio:
        radio.select(71)
    assert device.heard == ["GAIN 4\r", "GAIN 4\r", "SET 71\r"]
