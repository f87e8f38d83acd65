"""The lines of wire protocol 1, for both ends and every transport. No I/O."""

import math
from binascii import crc_hqx
from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct, structs
from msgspec.json import Decoder, encode

from drivers.limits import MAX_BEAMS, MAX_STATIONS, MAX_WIRE_BATCH, MAX_WIRE_LINE_BYTES
from drivers.typed import Mismatch, convert, describe

VERSION = 1
LAYOUTS = ("ordered", "dft", "unordered")
MAX_SEQUENCE = 65_535
REASON_CHARACTERS = 600
_READINGS_BYTES = MAX_WIRE_LINE_BYTES - len(b"65535 OK  *HHHH\r\n")

parse_plain_number = Decoder(float).decode
"""Read a reading in its usual form, faster than `float`; raise `msgspec.MsgspecError` for any other text."""


class Info(Struct):
    """What a radio says of itself."""

    beams: Annotated[int, Meta(ge=1, le=MAX_BEAMS)]
    layout: Literal["ordered", "dft", "unordered"] = "ordered"
    batch: Annotated[int, Meta(ge=1, le=2**32)] = 1
    unit: str = "dBm"
    crc: bool = False
    floor_db: Annotated[float, Meta(ge=-1e3, le=1e3)] | None = None
    dwell_s: Annotated[float, Meta(ge=0, le=60)] | None = None
    stations: Annotated[int, Meta(ge=0, le=MAX_STATIONS)] = 0

    @property
    def usable_batch(self) -> int:
        """The most beams to ask for at once, so that their readings fit a line."""
        return min(self.batch, MAX_WIRE_BATCH // (self.stations or 1))


def is_sequence(number: bytes) -> bool:
    return number.isdigit() and (len(number) < 5 or (len(number) == 5 and number <= b"%d" % MAX_SEQUENCE))


def format_refusal(error: Exception) -> bytes:
    return b"ERR " + printable(" ".join(str(error).split()).encode(), REASON_CHARACTERS).encode()


def seal(line: bytes) -> bytes:
    """Append the CRC-16/CCITT-FALSE."""
    return b"%b *%04X" % (line, crc_hqx(line, 0xFFFF))


def is_sealed(line: bytes) -> bool:
    """Return whether a line ends in something with the form of a CRC."""
    return line.rstrip(b"\r\n")[-6:-4] == b" *"


def unseal(line: bytes) -> bytes | None:
    """Return a line without its CRC, or None if that is absent or wrong."""
    line = line.rstrip(b"\r\n")
    content = line[:-6]
    return content if line[-6:].upper() == seal(content)[-6:] else None


def format_info(info: Info) -> bytes:
    keys = {
        "beamctl": VERSION,
        **structs.asdict(info),
        "crc": int(info.crc),
        "stations": info.stations or None,
    }
    return " ".join(f"{key}={value}" for key, value in keys.items() if value is not None).encode(
        "ascii", "replace"
    )


def parse_info(words: Sequence[bytes]) -> Info:
    """Read the words after `OK`. A `ValueError` says what is wrong with them."""
    keys = {key: value for key, _, value in (printable(word).partition("=") for word in words)}
    for key in ("beamctl", "beams"):
        if key not in keys:
            raise ValueError(f"has no {key}=")
    if keys["beamctl"] != str(VERSION):
        raise ValueError(f"gives beamctl={keys['beamctl']}, but this beamctl speaks version {VERSION}")
    keys["unit"] = keys.get("unit", "").replace("_", " ") or "dBm"
    if keys["unit"].lower() in ("w", "mw", "uw", "linear"):
        raise ValueError(f"gives unit={keys['unit']}, but readings must be on a dB scale")
    values = {}
    for field in structs.fields(Info):
        try:
            values[field.name] = convert(keys.get(field.name, field.default), field.type)
        except Mismatch:
            if field.default is not None:  # firmware may use the key of a mere hint for something else
                raise ValueError(
                    f"gives {field.name}={keys[field.name]}, which is not {describe(field.type)}"
                ) from None
    return Info(**values)


def format_reading(rss_db: float) -> bytes:
    """Write the shortest text that is read back exactly; msgspec finds it several times faster than repr."""
    return encode(float(rss_db)) if math.isfinite(rss_db) else b"nan"


def format_readings(readings: Sequence[float]) -> bytes:
    """Write readings exactly, or else with all the digits that fit a line."""
    text = b" ".join(map(format_reading, readings))
    digits = _READINGS_BYTES // len(readings) - len(b" -.")
    while len(text) > _READINGS_BYTES and digits:
        text = (b" %%.%dg" % digits * len(readings) % tuple(readings))[1:]
        digits -= 1
    return text


def parse_readings(words: Sequence[bytes], count: int) -> list[float] | None:
    """Return the numbers after `OK`, or None unless there are exactly `count` and nothing else."""
    # `float` would read the damaged -6_5 as -65.
    if len(words) != count or b"_" in b"".join(words):
        return None
    try:
        return list(map(float, words))
    except ValueError:
        return None


def printable(data: bytes, limit: int = 80) -> str:
    """Return a device's bytes as short text that is safe to print."""
    text = "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in data[:limit])
    return text + "..." * (len(data) > limit)
