"""The keys of rig files and profiles. docs/rigs.md and the pages that it links to explain each."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from drivers.limits import MAX_BEAMS
from drivers.rig.readings import Unit

Timeout = Annotated[float, Meta(gt=0, le=3_600)]
Hertz = Annotated[float, Meta(gt=0, le=1e12)]
Pause = Annotated[float, Meta(ge=0, le=3_600)]


class Step(Struct):
    """A command in its long form. `tolerance` and `deadline_s` are text where they name a setting."""

    send: str
    expect: str | None = None
    timeout_s: Timeout | None = None
    until_bit_clear: Annotated[int, Meta(ge=0, le=31)] | None = None
    until: str | None = None
    value: str | None = None
    tolerance: Annotated[float, Meta(ge=0)] | str | None = None
    deadline_s: Timeout | str | None = None
    switches_on: bool = False
    only_with: str | None = None


class Limits(Struct):
    """How far a rotator may turn. A limit is a number, or a pattern for the reply to `send`."""

    azimuth: tuple[float | str, float | str] | None = None
    elevation: tuple[float | str, float | str] | None = None
    send: str | None = None
    expect: str | None = None


class Rule(Struct):
    """For each beam, `text` with its fields filled in must match `pattern`, or else `advice` is given."""

    text: str
    pattern: str
    advice: str


Steps = str | Step | list[str | Step]
Message = str | tuple[str, str] | dict[str, str]


class Keys(Struct, kw_only=True):
    """What a section of a rig file and a profile may both hold. None leaves a key to the profile."""

    driver: Literal["commands", "gnuradio", "soapy", "phaser"] | None = None
    address: str | None = None
    program: str | Annotated[list[str], Meta(min_length=1)] | None = None
    directory: Path | None = None
    environment: dict[Annotated[str, Meta(pattern=r"^\w+$")], str] | None = None
    baud: Annotated[int, Meta(ge=50, le=50_000_000)] | None = None
    boot_s: Pause | None = None
    timeout_s: Timeout | None = None
    stop_timeout_s: Timeout | None = None

    terminator: str | None = None
    prompt: str | None = None
    expect: str | None = None
    error: str | None = None
    value: str | None = None
    start: Steps | None = None
    beam: Steps | None = None
    read: Steps | None = None
    stop: Steps | None = None
    boot_error: str | None = None
    advice: str | None = None
    left_on: str | None = None
    limits: Limits | None = None
    require: Rule | None = None

    codebook: Path | None = None
    beams: Annotated[int, Meta(ge=1, le=MAX_BEAMS)] | None = None
    azimuth_sign: Literal[1, -1] | None = None
    elements: str | None = None
    spacing: Annotated[float, Meta(ge=0.05, le=4)] | None = None
    phase_bits: Annotated[int, Meta(ge=1, le=16)] | None = None
    phase_sign: Literal[1, -1] | None = None
    calibration: Path | None = None

    unit: Unit | None = None
    offset_db: float | None = None
    floor_db: float | None = None
    min_db: float | None = None
    max_db: float | None = None
    stuck_after: Annotated[int, Meta(ge=2)] | None = None

    socket: Literal["push", "pub", "pull", "sub"] | None = None
    bind: bool | None = None
    allow_remote: bool | None = None
    message: Message | None = None
    start_message: Message | None = None
    stop_message: Message | None = None
    samples: Literal["float", "complex"] | None = None
    key: str | None = None
    discard: Annotated[int, Meta(ge=0)] | None = None
    average: Annotated[int, Meta(ge=1)] | None = None

    frequency_hz: Hertz | Literal["search"] | None = None
    sample_rate_hz: Hertz | None = None
    bandwidth_hz: Hertz | None = None
    gain_db: float | None = None
    antenna: str | None = None
    channel: Annotated[int, Meta(ge=0, le=255)] | None = None


# Some keys mean something to one role only, or to some drivers only. Given elsewhere, they are refused.
_MESSAGES = {"bind", "allow_remote", "message", "start_message", "stop_message"}
_SAMPLING = {"discard", "average"}
_TUNING = {"frequency_hz", "sample_rate_hz", "gain_db"}
_CONNECTION = {"program", "directory", "environment", "baud", "boot_s", "boot_error", "prompt", "terminator"}
ROLE_KEYS = {
    "steerer": {"beam", "codebook", "beams", "azimuth_sign", "limits", "require"}
    | {"elements", "spacing", "phase_bits", "phase_sign", "calibration", *_MESSAGES},
    "meter": {"read", "value", "unit", "offset_db", "floor_db", "min_db", "max_db", "stuck_after"}
    | {"samples", "key", *_SAMPLING},
}
DRIVER_KEYS = {
    "commands": {"expect", "error", "value", "start", "beam", "read", "stop", *_CONNECTION}
    | {"advice", "left_on", "limits", "require"},
    "gnuradio": {"socket", "samples", "key", *_MESSAGES, *_SAMPLING},
    "soapy": {"boot_s", "bandwidth_hz", "antenna", "channel", *_TUNING, *_SAMPLING},
    "phaser": _TUNING | _SAMPLING,
}
LIBRARY_DRIVERS = {"soapy": "drivers.rig.soapy.meter", "phaser": "drivers.rig.phaser.keys"}
"""The module of each. Its `build(sections, waits)` returns a connection and its instruments."""


class InstrumentKeys(Keys, kw_only=True):
    profile: str | None = None
    settings: dict[str, str] = {}


class Profile(Keys, kw_only=True):
    """A setting is a default, a list of choices with the default first, or None if the rig must give it."""

    version: Literal[1] = 1
    summary: str = ""
    role: Literal["steerer", "meter"]
    settings: dict[str, str | Annotated[list[str], Meta(min_length=1)] | None] = {}


class RigFile(Struct, kw_only=True):
    version: Literal[1] = 1
    steerer: InstrumentKeys
    rx_steerer: InstrumentKeys | None = None
    meter: InstrumentKeys
    settle_s: Pause = 0.0
