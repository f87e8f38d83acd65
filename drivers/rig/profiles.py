"""Profiles: files that hold what is known about one kind of instrument, for rig files to build on."""

from pathlib import Path

from drivers.errors import InputError, suggest
from drivers.shipped import shipped_dir

RIG_DRIVERS = {
    "commands": "any steerer or meter that takes text commands, arrays that take phases among them",
    "gnuradio": "steerer or meter: a GNU Radio flowgraph's ZeroMQ blocks",
    "phaser": "steerer and meter: Analog Devices' Phaser (CN0566) and its PlutoSDR; needs beamctl[phaser]",
    "soapy": "meter: an RTL-SDR, HackRF, LimeSDR, USRP or other SDR; needs SoapySDR 0.8",
}
"""What a section's `driver` may be, with a line on each."""


def list_profiles() -> dict[str, str]:
    """Return the name of each shipped profile, with a line on what it is for."""
    from drivers.files.config import load_yaml
    from drivers.rig.schema import Profile

    profiles = {name: load_yaml(path, Profile) for name, path in _shipped().items()}
    return {name: f"{profile.role}: {profile.summary}" for name, profile in profiles.items()}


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
