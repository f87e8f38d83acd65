"""From a section's `address` or `program` to a channel that is ready to be opened."""

import os
import re
import shlex
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from drivers.errors import InputError
from drivers.rig.channels.program import Child, ProgramChannel
from drivers.rig.channels.request import Channel
from drivers.rig.channels.stream import Framing, StreamChannel
from drivers.rig.channels.visa import VisaChannel
from drivers.rig.section import Pause, Section
from drivers.rig.waits import CONNECT_TIMEOUT_S, CancellableWaits
from drivers.transport.serial_port import open_serial
from drivers.transport.tcp import host_and_port, open_tcp

STREAMS = ("serial", "tcp", "program")
_KINDS = {
    "rfc2217": "serial",
    "tcp": "tcp",
    "zmq+tcp": "zmq",
    "zmq+ipc": "zmq",
    "http": "http",
    "visa": "visa",
}
_FORMS = "a serial port's path, rfc2217://, tcp://, zmq+tcp://, zmq+ipc://, http:// or visa:RESOURCE"
# VISA's sockets and serial ports keep old output as any stream does, so they get a stream's care.
_SPELLINGS = (
    (r"visa:TCPIP\d*::(.+)::(\d+)::SOCKET", r"tcp://\1:\2"),
    (r"visa:ASRL(/.+?)(::INSTR)?", r"\1"),
    (r"socket:(.*)", r"tcp:\1"),
    (r"(http://(\[.*?]|[^/:]+))(/.*)?", r"\1:80\3"),
)
# The connections that each of these keys means something to.
_APPLIES = {
    "baud": ("serial", "visa"),
    "terminator": (*STREAMS, "zmq", "visa"),
    **dict.fromkeys(("directory", "environment"), ("program",)),
    **dict.fromkeys(("prompt", "boot_s", "boot_error"), STREAMS),
}
_LINE_ENDS = {"cr": "\r", "lf": "\n", "crlf": "\r\n"}

_BAUD = 115_200  # the usual rate of USB serial adapters
_BITS_PER_BYTE = 10  # 8N1: a start bit, eight of data and a stop bit
_PROGRAM_BOOT_S = 30.0  # a vendor's shell may load its libraries and test the board before it prompts
# A server may or may not greet with its prompt; a greeting must not pass for the first command's reply.
_GREETING_S = 0.5
_Text = Annotated[str, Meta(pattern=r"^[^\x00]*\Z")]


class AddressKeys(Struct):
    address: str | None = None
    program: _Text | list[_Text] | None = None
    directory: Path = Path()


class LineKeys(Struct):
    """Any of the sections that share a connection may give these."""

    environment: dict[Annotated[str, Meta(pattern=r"^\w+\Z")], _Text] = {}
    baud: Annotated[int, Meta(ge=50, le=50_000_000)] | None = None
    terminator: str | None = None
    prompt: str | None = None
    boot_s: Pause | None = None
    boot_error: str | None = None


class Endpoint:
    """Where an instrument is. Sections whose endpoints have one `identity` share a connection."""

    def __init__(self, section: Section) -> None:
        keys, line = section.keys(AddressKeys), section.keys(LineKeys)
        self.directory = section.path("directory", keys.directory)
        if keys.address is not None:
            with section.at("address"):
                self.kind, self.address = _locate(keys.address.strip(), section)
            # A port and its udev link are one.
            self.identity = os.path.realpath(self.address) if self.address.startswith("/") else self.address
        elif keys.program is not None:
            with section.at("program"):
                self.arguments = [section.template(word).fill(None) for word in _words(keys.program)]
            self.kind, self.address = "program", "a child process"
            self.identity = f"`{shlex.join(self.arguments)}` in {os.path.realpath(self.directory)}"
        else:
            raise section.error(f"`address` is missing; give {_FORMS}, or give `program`")
        section.refuse_keys([key for key, kinds in _APPLIES.items() if self.kind not in kinds], self.address)
        section.pattern("boot_error", line.boot_error)
        with section.at("terminator"):
            line.terminator = line.terminator and _terminator(line.terminator)

    def terminator(self, keys: LineKeys) -> str:
        default = "" if self.kind == "zmq" else "\n"
        return "" if self.kind == "http" else default if keys.terminator is None else keys.terminator

    def channel(self, keys: LineKeys, waits: CancellableWaits) -> Channel:
        terminator = self.terminator(keys)
        if self.kind == "zmq":
            from drivers.rig.channels.zmq_request import ZmqChannel

            return ZmqChannel(self.address, terminator, waits)
        if self.kind == "http":
            from drivers.rig.channels.http import HttpChannel

            return HttpChannel(self.address, waits)
        if self.kind == "visa":
            return VisaChannel(self.address.removeprefix("visa:"), terminator, keys.baud, waits)
        boot_s = keys.boot_s
        if boot_s is None:
            boot_s = (_PROGRAM_BOOT_S if self.kind == "program" else _GREETING_S) if keys.prompt else 0.0
        baud = keys.baud or _BAUD
        byte_s = _BITS_PER_BYTE / baud if self.kind == "serial" else 0
        framing = Framing(terminator, keys.prompt, boot_s, byte_s, keys.boot_error)
        if self.kind == "program":
            launch = partial(Child, self.arguments, self.directory, keys.environment, waits)
            return ProgramChannel(launch, framing, waits)
        if self.kind == "serial":
            return StreamChannel(partial(open_serial, self.address, baud), framing, waits)
        return StreamChannel(lambda: open_tcp(self.address, waits.cap(CONNECT_TIMEOUT_S)), framing, waits)


def _locate(address: str, section: Section) -> tuple[str, str]:
    """Return the kind of connection, and the address in the form that its channel takes."""
    if not address.isprintable():
        raise InputError("the address holds a control character; remove it")
    for spelling, plain in _SPELLINGS:
        address = re.sub(f"(?i)^{spelling}$", plain, address)
    if address.startswith(("/", ".", "~")):
        if re.search(r",\w+=", address):
            raise InputError("in a rig file, options are keys of their own, as in `baud: 9600`")
        return "serial", str(section.path("address", address))
    scheme, _, rest = address.partition(":")
    if not rest or (kind := _KINDS.get(scheme.lower())) is None:
        raise InputError(f"the address {address!r:.80} must be {_FORMS}")
    if kind == "zmq":
        from drivers.transport.zmq_socket import endpoint_of

        return kind, endpoint_of(address, partial(section.path, "address"))
    if kind != "visa":
        host_and_port(address)
    elif find_spec("pyvisa") is None:
        raise InputError("visa: needs pyvisa; run `pip install 'beamctl[visa]'`, or use tcp://HOST:5025")
    return kind, f"{scheme.lower()}:{rest}"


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
    if not (words and words[0]):
        raise InputError("`program` must name a program, then its arguments")
    return words
