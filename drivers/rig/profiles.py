"""What a section of a rig file can build on: a driver, and a profile of one kind of instrument."""

from pathlib import Path

from drivers.errors import InputError, suggest
from drivers.shipped import shipped_dir

RIG_DRIVERS = {
    "commands": ("commands.keys", "any steerer or meter that takes text commands, phased arrays among them"),
    "gnuradio": ("gnuradio.keys", "steerer or meter: a GNU Radio flowgraph's ZeroMQ blocks"),
    "phaser": ("phaser.kit", "steerer and meter: Analog Devices' Phaser (CN0566); needs beamctl[phaser]"),
    "remote": ("remote", "steerer or meter: one that `beamctl share` serves on another host"),
    "soapy": ("soapy.meter", "meter: an RTL-SDR, HackRF, LimeSDR, USRP or other SDR; needs SoapySDR 0.8"),
}
"""Each driver's module in this package, and a line on it. The module has these three members:

- `KEYS`: for each role that it can play, the structs of the section's keys;
- `identity(section)`: where the instrument is. Sections that agree in it share a connection;
- `build(sections, waits)`: that connection, and an instrument for each section.
"""


def list_profiles() -> dict[str, str]:
    """Return the name of each shipped profile, with a line on what it is for."""
    from drivers.files.config import YamlFile

    return {name: "{role}: {summary}".format_map(YamlFile(path).data) for name, path in _shipped().items()}


def find_profile(name: str, base_dir: Path) -> Path:
    """Return the file of a shipped profile's name, or of a file name, which starts at `base_dir`."""
    if name.lower().endswith((".yaml", ".yml")) or "/" in name:
        return base_dir / Path(name).expanduser()
    shipped = _shipped()
    if name.lower() not in shipped:
        raise InputError(f"no shipped profile is called {name!r:.80}; {suggest(name[:80], shipped)}")
    return shipped[name.lower()]


def _shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted((shipped_dir("config") / "profiles").glob("*.yaml"))}
