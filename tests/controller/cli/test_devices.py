import json
import re

from drivers.shipped import shipped_dir


def test_every_kind_of_rig_is_listed_and_has_an_example(beamctl):
    listed = json.loads(beamctl("devices", "--json").stdout)
    drivers = {entry["name"] for entry in listed["rig_drivers"]}
    assert drivers == {"commands", "gnuradio", "phaser", "remote", "soapy"}
    assert "hamlib-rotctld" in {entry["name"] for entry in listed["profiles"]}
    examples = "".join(path.read_text() for path in (shipped_dir("config") / "rigs").glob("*.yaml"))
    assert {"gnuradio", "soapy", "hamlib-rotctld"} <= set(re.findall(r"(?:driver|profile): (\S+)", examples))
