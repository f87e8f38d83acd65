"""The keys of rig files and profiles. docs/rigs.md explains each."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from drivers.limits import MAX_BEAMS
from drivers.rig.readings import Unit

Timeout = Annotated[float, Meta(gt=0, le=3_600)]
Pause = Annotated[float, Meta(ge=0, le=3_600)]


class Step(Struct):
    """A command in its long form."""

    send: str
    expect: str | None = None
    timeout_s: Timeout | None = None
    until_bit_clear: Annotated[int, Meta(ge=0, le=31)] | None = None


Steps = str | Step | list[str | Step]
Message = str | tuple[str, str] | dict[str, str]


class Keys(Struct, kw_only=True):
    """What a section of a rig file and a profile may both hold. None leaves a key to the profile."""

    driver: Literal["commands", "gnuradio"] | None = None
    address: str | None = None
    program: str | Annotated[list[str], Meta(min_length=1)] | None = None
    directory: Path | None = None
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

    codebook: Path | None = None
    beams: Annotated[int, Meta(ge=1, le=MAX_BEAMS)] | None = None
    azimuth_sign: Literal[1, -1] | None = None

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
