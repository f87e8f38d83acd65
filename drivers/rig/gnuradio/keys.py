"""From the keys of the GNU Radio driver to its steerer and meter."""

import ipaddress
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

from msgspec import Struct

from drivers.codebook import Beam
from drivers.rig.beams import BeamKeys, Beams
from drivers.rig.gnuradio.meter import GnuRadioMeter, SinkKeys
from drivers.rig.gnuradio.steerer import GnuRadioSteerer, MessagePort, MessageTemplate, serialise
from drivers.rig.interfaces import Connection, Instrument
from drivers.rig.readings import ReadingKeys
from drivers.rig.section import Section, shared_keys
from drivers.rig.template import Template
from drivers.rig.waits import CancellableWaits
from drivers.rig.zmq_waits import zmq_endpoint
from drivers.transport.tcp import host_and_port

Message = str | tuple[str, str] | dict[str, str]


class PortKeys(Struct):
    """`socket` is beamctl's end. Steerers that share an address share these."""

    socket: Literal["push", "pub"] = "push"
    bind: bool = False
    allow_remote: bool = False


class MessageKeys(Struct):
    address: str
    message: Message = "{id}"
    start_message: Message | None = None
    stop_message: Message | None = None


KEYS = {"steerer": (PortKeys, MessageKeys, BeamKeys), "meter": (SinkKeys, ReadingKeys)}


def identity(section: Section) -> str:
    # A meter connects anew for each reading, so those that read one sink share nothing.
    return _endpoint(section) if section.role == "steerer" else f"{section.name} at {_endpoint(section)}"


def build(sections: Sequence[Section], waits: CancellableWaits) -> tuple[Connection, Sequence[Instrument]]:
    first, endpoint = sections[0], _endpoint(sections[0])
    if first.role == "meter":
        sink = first.keys(SinkKeys)
        meter = GnuRadioMeter(endpoint, sink, waits)
        if sink.socket == "pull":
            first.refuse_keys(["key"], "a PUSH Sink")
        if meter.in_db and sink.samples == "complex":
            raise first.error("I/Q samples are linear; remove `unit`, or give mW and an `offset_db`", "unit")
        return meter, [meter]
    keys = shared_keys(sections, PortKeys)
    if keys.bind and not (keys.allow_remote or _is_local(endpoint)):
        remedy = "bind 127.0.0.1, or set `allow_remote: true`"
        raise first.error(f"binding {endpoint} lets any host take the beam messages; {remedy}", "address")
    port = MessagePort(endpoint, keys.socket == "pub", keys.bind, waits)
    return port, [_steerer(section, port) for section in sections]


def _endpoint(section: Section) -> str:
    keys = section.keys(MessageKeys) if section.role == "steerer" else section.keys(SinkKeys)
    with section.at("address"):
        return zmq_endpoint(keys.address, section)


def _is_local(endpoint: str) -> bool:
    host = "localhost" if endpoint.startswith("ipc://") else host_and_port(endpoint)[0]
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _steerer(section: Section, port: MessagePort) -> GnuRadioSteerer:
    keys = section.keys(MessageKeys)
    return GnuRadioSteerer(
        port,
        None if keys.start_message is None else _message(section, "start_message", keys.start_message),
        _message(section, "message", keys.message, section.derived(Beams).trial_beams()),
        None if keys.stop_message is None else _message(section, "stop_message", keys.stop_message),
    )


def _message(
    section: Section, key: str, given: Message, beams: Sequence[Beam | None] = (None,)
) -> MessageTemplate:
    message: MessageTemplate
    parts: Sequence[Template]
    with section.at(key):
        if isinstance(given, str):
            message = section.template(given)
            parts = [message]
        elif isinstance(given, tuple):
            parts = message = (section.template(given[0]), section.template(given[1]))
        else:
            message = {name: section.template(text) for name, text in given.items()}
            parts = list(message.values())
        for beam in beams:
            serialise(message, beam)
    if key == "message":
        section.require_beam_field(key, parts)
    return message
