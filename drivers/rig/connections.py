"""From a section's `address` or `program` to a connection that is ready to be opened."""

import ipaddress
import os
import re
import shlex
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from drivers.errors import InputError
from drivers.rig.channels.program import ProgramChannel
from drivers.rig.channels.request import Channel
from drivers.rig.channels.stream import Framing, StreamChannel
from drivers.rig.schema import Keys
from drivers.rig.section import Section
from drivers.rig.waits import CONNECT_TIMEOUT_S, CancellableWaits
from drivers.transport.serial_port import open_serial
from drivers.transport.tcp import host_and_port, open_tcp

Kind = Literal["serial", "tcp", "program", "zmq", "http", "visa"]

_KINDS: dict[str, Kind] = {
    "rfc2217": "serial",
    "socket": "tcp",
    "tcp": "tcp",
    "zmq+tcp": "zmq",
    "zmq+ipc": "zmq",
    "http": "http",
    "visa": "visa",
}
_FORMS = "a serial port's path, rfc2217://, tcp://, zmq+tcp://, zmq+ipc://, http:// or visa:RESOURCE"
# The connections that each of these keys means something to.
_APPLIES: dict[str, tuple[Kind, ...]] = {
    "baud": ("serial",),
    "directory": ("program",),
    "environment": ("program",),
    "boot_error": ("serial", "tcp", "program"),
    "prompt": ("serial", "tcp", "program"),
    "boot_s": ("serial", "tcp", "program"),
    "terminator": ("serial", "tcp", "program", "zmq", "visa"),
}
_SHARED_KEYS = (
    *(key for key in _APPLIES if key != "directory"),
    "stop_timeout_s",
    "socket",
    "bind",
    "allow_remote",
)
_LINE_ENDS = {"cr": "\r", "lf": "\n", "crlf": "\r\n"}

_BAUD = 115_200  # the usual rate of USB serial adapters
_BITS_PER_BYTE = 10  # 8N1: a start bit, eight of data and a stop bit
_PROGRAM_BOOT_S = 30.0  # a vendor's shell may load its libraries and test the board before it prompts
# A server may or may not greet with its prompt; a greeting must not pass for the first command's reply.
_GREETING_S = 0.5


class Endpoint:
    """Where an instrument is. Sections whose endpoints have one `identity` share a connection."""

    def __init__(self, section: Section) -> None:
        self.kind: Kind = "program"
        self.address = ""
        self.arguments: tuple[str, ...] = ()
        self.directory = section.path("directory", section.keys.directory or Path())
        if section.keys.address is not None:
            with section.at("address"):
                self._locate(section.keys.address.strip(), section)
        elif section.keys.program is not None:
            with section.at("program"):
                words = _words(section.keys.program)
                self.arguments = tuple(section.template(word).fill(None) for word in words)
        else:
            raise section.error(f"`address` is missing; give {_FORMS}, or give `program`")
        section.refuse_keys(
            [key for key, kinds in _APPLIES.items() if self.kind not in kinds],
            self.address or "a child process",
        )
        self.identity = self._device() or (self.arguments, self.directory)

    def _device(self) -> str:
        """Return the address in a form that its other spellings share, such as a port's udev link."""
        if self.address.startswith("/"):
            return os.path.realpath(self.address)
        return re.sub("^socket:", "tcp:", self.address)

    def _locate(self, address: str, section: Section) -> None:
        scheme, colon, rest = address.partition(":")
        scheme = scheme.lower()
        if not address.isprintable():
            raise InputError("the address holds a control character; remove it")
        if address.startswith(("/", ".", "~")):
            if re.search(r",\w+=", address):
                raise InputError("in a rig file, options are keys of their own, as in `baud: 9600`")
            self.kind, self.address = "serial", str(section.path("address", Path(address)))
            return
        if not colon or scheme not in _KINDS:
            raise InputError(f"the address {address!r:.80} must be {_FORMS}")
        self.kind, self.address = _KINDS[scheme], f"{scheme.removeprefix('zmq+')}:{rest}"
        if self.kind == "zmq":
            from drivers.transport.zmq_socket import check_endpoint

            if scheme == "zmq+ipc" and re.match("//[^@]", rest):
                self.address = f"ipc://{section.path('address', Path(rest[2:]))}"
            check_endpoint(self.address)
        elif self.kind == "visa":
            if find_spec("pyvisa") is None:
                raise InputError(
                    "visa: needs pyvisa; run `pip install 'beamctl[visa]'`, or use tcp://HOST:5025"
                )
            if not rest:
                raise InputError("name the resource, as in visa:USB0::0x0AAD::0x0158::100961::INSTR")
        else:
            if self.kind == "http":
                self.address = re.sub(r"^(http://(\[.*?]|[^/:]+))(?=/|$)", r"\1:80", self.address)
            host_and_port(self.address)

    def is_local(self) -> bool:
        """Whether only this machine could reach a ZeroMQ socket that is bound here."""
        if self.address.startswith("ipc://"):
            return True
        host = host_and_port(self.address)[0]
        try:
            return ipaddress.ip_address(host).is_loopback
        except ValueError:
            return host == "localhost"


def shared_keys(sections: Sequence[Section]) -> Keys:
    """Return the keys of a connection, which any of the sections that share it may give."""
    shared = Keys()
    for section in sections:
        for key in _SHARED_KEYS:
            value = getattr(section.keys, key)
            if value is None:
                continue
            if key == "terminator":
                with section.at(key):
                    value = _terminator(value)
            elif key == "boot_error" and value:
                section.pattern(key, value)
            elif key == "environment" and "\0" in "".join(value.values()):
                raise section.error("`environment` holds a NUL character; remove it", key)
            if getattr(shared, key) not in (None, value):
                raise section.error(f"`{key}` differs from that of the section with the same address", key)
            setattr(shared, key, value)
    return shared


def terminator_of(place: Endpoint, keys: Keys) -> str:
    if place.kind == "http":
        return ""
    default = "" if place.kind == "zmq" else "\n"
    return default if keys.terminator is None else keys.terminator


def make_channel(place: Endpoint, keys: Keys, waits: CancellableWaits) -> Channel:
    terminator = terminator_of(place, keys)
    if place.kind == "zmq":
        from drivers.rig.channels.zmq_request import ZmqChannel

        return ZmqChannel(place.address, terminator, waits)
    if place.kind == "http":
        from drivers.rig.channels.http import HttpChannel

        return HttpChannel(place.address, waits)
    if place.kind == "visa":
        from drivers.rig.channels.visa import VisaChannel

        return VisaChannel(place.address.removeprefix("visa:"), terminator, waits)
    boot_s = keys.boot_s
    if boot_s is None:
        boot_s = (_PROGRAM_BOOT_S if place.kind == "program" else _GREETING_S) if keys.prompt else 0.0
    baud = keys.baud or _BAUD
    byte_s = _BITS_PER_BYTE / baud if place.kind == "serial" else 0
    framing = Framing(terminator, keys.prompt, boot_s, byte_s, keys.boot_error)
    if place.kind == "program":
        return ProgramChannel(place.arguments, place.directory, keys.environment or {}, framing, waits)
    if place.kind == "serial":
        return StreamChannel(partial(open_serial, place.address, baud), framing, waits)
    return StreamChannel(lambda: open_tcp(place.address, waits.cap(CONNECT_TIMEOUT_S)), framing, waits)


def _terminator(text: str) -> str:
    """Read a terminator as manuals write it: CR, <CR><LF>, CR+LF, or with backslashes."""
    if not text.isascii():
        raise InputError(f"the terminator {text!a:.80} is not plain ASCII; write LF, CR or CRLF")
    name = re.sub(r"\W", "", text.lower())
    return _LINE_ENDS.get(name, text.replace("\\r", "\r").replace("\\n", "\n"))


def _words(program: str | list[str]) -> list[str]:
    try:
        words = shlex.split(program) if isinstance(program, str) else program
    except ValueError as error:
        raise InputError(f"`program` cannot be split into words: {error}; write it as a list") from error
    if not (words and words[0]) or any("\0" in word for word in words):
        raise InputError("`program` must name a program, then its arguments")
    return words
