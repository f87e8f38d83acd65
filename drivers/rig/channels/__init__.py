"""The ways in which a text command reaches a device, and from a section's `address` or `program` to one."""

import os
import re
import shlex
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

from msgspec import Struct

from drivers.errors import InputError
from drivers.rig.channels.program import ProgramChannel
from drivers.rig.channels.request import Argument, Channel, LineKeys
from drivers.rig.section import Section
from drivers.transport.tcp import host_and_port

_STREAM_KEYS = ("terminator", "prompt", "boot_s", "boot_error")
# For each scheme, its channel, which is imported only if it is used, and the keys that mean something to it.
_CHANNELS = {
    "": ("stream:StreamChannel", (*_STREAM_KEYS, "baud")),
    "rfc2217": ("stream:StreamChannel", (*_STREAM_KEYS, "baud")),
    "tcp": ("stream:StreamChannel", _STREAM_KEYS),
    "zmq+tcp": ("zmq_peer:ZmqChannel", ("terminator",)),
    "zmq+ipc": ("zmq_peer:ZmqChannel", ("terminator",)),
    "http": ("http:HttpChannel", ()),
    "visa": ("visa:VisaChannel", ("terminator", "baud")),
}
_FORMS = "a serial port's path, rfc2217://, tcp://, zmq+tcp://, zmq+ipc://, http:// or visa:RESOURCE"
# VISA's sockets and serial ports keep old output as any stream does, so they get a stream's care.
_SPELLINGS = (
    (r"visa:TCPIP\d*::(.+)::(\d+)::SOCKET", r"tcp://\1:\2"),
    (r"visa:ASRL(/.+?)(::INSTR)?", r"\1"),
    (r"socket:(.*)", r"tcp:\1"),
    (r"(http://(\[.*?]|[^/:]+))(/.*)?", r"\1:80\3"),
)
_LINE_ENDS = {"cr": "\r", "lf": "\n", "crlf": "\r\n"}


class AddressKeys(Struct):
    address: str | None = None
    program: Argument | list[Argument] | None = None
    directory: Path = Path()


def locate(section: Section) -> tuple[str, Callable[[LineKeys], Channel]]:
    """Return what sections at the same instrument agree in, and what makes their channel."""
    keys, line = section.keys(AddressKeys), section.keys(LineKeys)
    if keys.address is not None:
        with section.at("address"):
            scheme, address = _parse_address(keys.address.strip(), section)
        name, applying = _CHANNELS[scheme]
        make = partial(resolve_name(f"{__name__}.{name}"), address)
        identity = address if scheme else os.path.realpath(address)  # a port and its udev link are one
    elif keys.program is not None:
        with section.at("program"):
            arguments = [section.template(word).fill(None) for word in _words(keys.program)]
        address, applying = "a child process", (*_STREAM_KEYS, "directory", "environment")
        make = partial(ProgramChannel, arguments, directory := section.path("directory", keys.directory))
        identity = f"`{shlex.join(arguments)}` in {os.path.realpath(directory)}"
    else:
        raise section.error(f"`address` is missing; give {_FORMS}, or give `program`")
    section.refuse_keys({"directory", *line.__struct_fields__} - set(applying), address)
    section.pattern("boot_error", line.boot_error)
    if text := line.terminator:
        if not text.isascii():
            raise section.error(f"`terminator` {text!a:.80} is not plain ASCII; write LF, CR or CRLF")
        # As manuals write it: CR, <CR><LF>, CR+LF, or with backslashes.
        named = _LINE_ENDS.get(re.sub(r"\W", "", text.lower()))
        line.terminator = named or text.replace("\\r", "\r").replace("\\n", "\n")
    return identity, make


def _parse_address(address: str, section: Section) -> tuple[str, str]:
    """Return the scheme, and the address in the form that its channel takes."""
    if not address.isprintable():
        raise InputError("the address holds a control character; remove it")
    for spelling, plain in _SPELLINGS:
        address = re.sub(f"(?i)^{spelling}$", plain, address)
    if address.startswith(("/", ".", "~")):
        if re.search(r",\w+=", address):
            raise InputError("in a rig file, options are keys of their own, as in `baud: 9600`")
        return "", str(section.path("address", address))
    scheme, _, rest = address.partition(":")
    if not (scheme and rest) or (scheme := scheme.lower()) not in _CHANNELS:
        raise InputError(f"the address {address!r:.80} must be {_FORMS}")
    if scheme.startswith("zmq"):
        from drivers.transport.zmq_socket import endpoint_of

        return scheme, endpoint_of(address, partial(section.path, "address"))
    if scheme != "visa":
        host_and_port(address)
    elif find_spec("pyvisa") is None:
        raise InputError("visa: needs pyvisa; run `pip install 'beamctl[visa]'`, or use tcp://HOST:5025")
    return scheme, f"{scheme}:{rest}"


def _words(program: str | list[str]) -> list[str]:
    try:
        words = shlex.split(program) if isinstance(program, str) else program
    except ValueError as error:
        raise InputError(f"`program` cannot be split into words: {error}; write it as a list") from error
    if not (words and words[0]):
        raise InputError("`program` must name a program, then its arguments")
    return words
