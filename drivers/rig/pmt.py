"""GNU Radio's serialised polymorphic types (PMT), and the header that its ZeroMQ sinks put tags in."""

import struct
from collections.abc import Mapping

from drivers.errors import InputError
from drivers.rig.template import Value

Message = Value | tuple[Value, Value] | Mapping[str, Value]

_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NULL = range(7)
_PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _UINT64, _TUPLE, _INT64 = range(7, 14)
_FIXED_BYTES = {_TRUE: 0, _FALSE: 0, _NULL: 0, _INT32: 4, _DOUBLE: 8, _COMPLEX: 16, _UINT64: 8, _INT64: 8}
# By element type: u8, s8, u16, s16, u32, s32, u64, s64, f32, f64, c32, c64.
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_S32, _F64 = 5, 9

# Magic number, version, offset of the first item, tag count; unlike PMTs, in the sender's byte order.
_HEADER = struct.Struct("=HBQQ")
_HEADER_START = struct.pack("=HB", 0x5FF0, 1)
_TAG_OFFSET_BYTES = 8


class PmtError(InputError):
    """Bytes that are no PMT, or a value that has none."""


def encode(message: Message) -> bytes:
    """Serialise a number, a symbol, a vector, a pair or a dict, as a ZeroMQ message source expects it."""
    if isinstance(message, Mapping):
        return b"".join(bytes([_DICT]) + encode(entry) for entry in message.items()) + bytes([_NULL])
    if isinstance(message, tuple):
        return bytes([_PAIR]) + encode(message[0]) + encode(message[1])
    if isinstance(message, list):
        element, code = (_F64, "d") if isinstance(message[0], float) else (_S32, "i")
        # After the count comes the number of padding bytes, and as GNU Radio writes it, one of those.
        return struct.pack(f">BBIBx{len(message)}{code}", _UNIFORM_VECTOR, element, len(message), 1, *message)
    if isinstance(message, float):
        return struct.pack(">Bd", _DOUBLE, message)
    try:
        if isinstance(message, str):
            text = message.encode()
            return struct.pack(">BH", _SYMBOL, len(text)) + text
        is_small = -(2**31) <= message < 2**31
        return struct.pack(">Bi", _INT32, message) if is_small else struct.pack(">Bq", _INT64, message)
    except struct.error as error:
        raise PmtError(f"{message!s:.40} is too large for a PMT") from error


def skip(data: bytes, start: int = 0) -> int:
    """Return where the PMT at `start` ends. PMTs carry no length, so all of it has to be walked."""
    position, unread = start, 1
    try:
        # Counting the values still to come, instead of recursing, makes any depth of nesting harmless.
        while unread:
            kind, position, unread = data[position], position + 1, unread - 1
            if kind in _FIXED_BYTES:
                position += _FIXED_BYTES[kind]
            elif kind == _SYMBOL:
                position += 2 + struct.unpack_from(">H", data, position)[0]
            elif kind in (_PAIR, _DICT):
                unread += 2
            elif kind in (_VECTOR, _TUPLE):
                unread += struct.unpack_from(">I", data, position)[0]
                position += 4
            elif kind == _UNIFORM_VECTOR:
                element, count, padding = struct.unpack_from(">BIB", data, position)
                position += 6 + padding + count * _ELEMENT_BYTES[element]
            else:
                raise PmtError(f"unknown PMT type {kind:#04x}")
        data[position - 1]  # its last byte must be there
    except (IndexError, struct.error) as error:
        raise PmtError("a PMT is cut short or damaged") from error
    return position


def samples_start(message: bytes) -> int:
    """Return where the samples begin in a stream sink's message: after the tags, if it passes tags."""
    if len(message) < _HEADER.size or not message.startswith(_HEADER_START):
        return 0
    tags = _HEADER.unpack_from(message)[3]
    if tags > len(message):
        # One sample in 16 million starts like a header; the samples after it make no plausible count.
        return 0
    position = _HEADER.size
    for _ in range(tags):
        position += _TAG_OFFSET_BYTES
        for _part in ("key", "value", "source"):
            position = skip(message, position)
    return position
