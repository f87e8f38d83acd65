"""Reads qdOutput.json from NIST's Q-D ray tracer: a line for each link, with its rays at each time step."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Raw, Struct

from drivers.files.text import file_error, notice, quoted, read_text
from drivers.limits import MAX_RAY_LINK_NUMBERS
from simulated_radio.rays.model import Rays, Trace

LINK_OPTIONS = {"tx": "TX", "rx": "RX", "tx_paa": "PAA_TX", "rx_paa": "PAA_RX"}
"""The device options that choose a link, and their keys in the file. A PAA is one of a node's arrays."""

_FORMAT = "a Q-D file (qdOutput.json) has one JSON object on each line"
_LINKS_SHOWN = 4
# A link, which an editor may have spread over many lines; or else a line that is none.
_LINK_TEXT = re.compile(r"\{[^{}]*\}(?=[ \t]*$)|\S.*", re.MULTILINE)
_PLACE = re.compile(r" - at `\$\[(\d+)\](?:\[(\d+)\])?`|(?<!\]`)$")  # where msgspec's message ends

# The bounds only keep out what no tracer writes, and what would overflow as a power or a phase.
_Delay = Annotated[float, Meta(ge=0, le=1)]
_Gain = Annotated[float, Meta(le=100)]
_Angle = Annotated[float, Meta(ge=-1e6, le=1e6)]
# MATLAB writes a step of one ray as a bare number, and a step of none as [] or null.
_ANGLES = msgspec.json.Decoder(list[list[_Angle] | _Angle | None], strict=False)
_RAY_KEYS = {
    "Gain": msgspec.json.Decoder(list[list[_Gain] | _Gain | None], strict=False),
    "Delay": msgspec.json.Decoder(list[list[_Delay] | _Delay | None], strict=False),
    **dict.fromkeys(("Phase", "AODAZ", "AODEL", "AOAAZ", "AOAEL"), _ANGLES),
}


class _Link(Struct, dict=True):
    """The lists are decoded one key at a time, since all at once would take seven times the memory."""

    TX: int
    RX: int
    Gain: Raw
    Delay: Raw
    Phase: Raw
    AODAZ: Raw
    AODEL: Raw
    AOAAZ: Raw
    AOAEL: Raw
    PAA_TX: int = 0
    PAA_RX: int = 0

    def __post_init__(self) -> None:
        self.counts: list[int] = []
        self.values = []
        for key, decoder in _RAY_KEYS.items():
            try:
                steps = [*map(_listed, decoder.decode(getattr(self, key)))]
            except msgspec.ValidationError as error:
                raise ValueError(_PLACE.sub(partial(_place, key), str(error))) from None
            self.counts = self.counts or [*map(len, steps)]
            if not self.counts:
                raise ValueError("Gain has no time step")
            if len(steps) != len(self.counts):
                raise ValueError(f"{key} has {len(steps)} time steps, but Gain has {len(self.counts)}")
            for index, (step, count) in enumerate(zip(steps, self.counts, strict=True)):
                if len(step) != count:
                    raise ValueError(
                        f"in time step {index}, {key} has {len(step)} rays, but Gain has {count}"
                    )
            self.values.append(np.fromiter(chain.from_iterable(steps), float))


# The tracer spells the keys in another way for a scene with targets.
_TARGET_KEYS = {
    f'"{spelling}"': f'"{key}"'
    for spelling, key in zip(
        ("tx", "rx", "paaTx", "paaRx", "gain", "delay", "phase", "aodAz", "aodEl", "aoaAz", "aoaEl"),
        (*LINK_OPTIONS.values(), *_RAY_KEYS),
        strict=True,
    )
}
_TARGET_KEY = re.compile("|".join(_TARGET_KEYS))


def read_trace(path: Path, wanted: Mapping[str, int], carrier_ghz: float) -> Trace:
    """Check the whole file, and return the first link that has the `wanted` values of `LINK_OPTIONS`."""
    trace = None
    names: list[str] = []
    for link in _links(path):
        values = {option: getattr(link, key) for option, key in LINK_OPTIONS.items()}
        names.append(_as_options({name: n for name, n in values.items() if n or name in ("tx", "rx")}))
        if trace is None and wanted.items() <= values.items():
            trace = _trace(link, carrier_ghz)
    if not names:
        raise file_error(path, None, f"is empty; {_FORMAT}")
    choices = " or ".join(names[:_LINKS_SHOWN]) + " ..." * (len(names) > _LINKS_SHOWN)
    if trace is None:
        raise file_error(path, None, f"has no link {_as_options(wanted)}; choose {choices}")
    if len(names) > 2 and not wanted:  # two are one link, there and back
        notice(path, f"playing the first of {len(names)} links; to choose, add {choices}")
    if not trace.ray_counts.any():
        notice(path, "this link has no ray in any time step, so only noise is heard")
    return trace


def _trace(link: _Link, carrier_ghz: float) -> Trace:
    gain_db, delay_s, *angles = link.values
    rays = Rays(gain_db, *angles)
    # A reflection adds half a turn. With `enablePhaseOutput`, the tracer adds the turns along the way too.
    travel_rad = 2 * np.pi * carrier_ghz * 1e9 * delay_s
    stated, reflected = (np.sum(abs(np.sin(rays.phase_rad - part)) < 0.01) for part in (0, travel_rad))
    lag_rad = rays.phase_rad if reflected > stated else travel_rad - rays.phase_rad
    return Trace(rays._replace(phase_rad=-lag_rad), link.counts)


def _links(path: Path) -> Iterator[_Link]:
    decoder = msgspec.json.Decoder(_Link, strict=False)
    content, number, counted = read_text(path), 1, 0
    for found in _LINK_TEXT.finditer(content):
        text, number = found[0].rstrip(), number + content.count("\n", counted, found.start())
        counted = found.start()
        if text.count(",") > MAX_RAY_LINK_NUMBERS:
            limit = f"over the limit of {MAX_RAY_LINK_NUMBERS:,} numbers a link"
            raise file_error(path, number, f"{limit}; trace fewer time steps")
        try:
            yield decoder.decode(_TARGET_KEY.sub(lambda key: _TARGET_KEYS[key[0]], text))
        except (msgspec.DecodeError, RecursionError) as error:
            raise file_error(path, number, _explain(error, text)) from None


def _explain(error: Exception, line: str) -> str:
    if not line.startswith("{"):
        return f"{quoted(line)} is not a link; {_FORMAT}"
    if not line.endswith("}"):
        return "the link is cut short; copy the file again, or run the ray tracer to its end"
    return f"{error}; mend the line, or run the ray tracer again"


def _place(key: str, found: re.Match[str]) -> str:
    step, ray = found.groups()
    return f" in {key}" + (f", time step {step}" if step else "") + (f", ray {ray}" if ray else "")


def _listed(step: list[float] | float | None) -> list[float]:
    return step if isinstance(step, list) else [] if step is None else [step]


def _as_options(values: Mapping[str, int]) -> str:
    return ",".join(f"{option}={value}" for option, value in values.items())
