"""From the keys of the GNU Radio driver to its steerer and meter."""

import ipaddress
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Literal

from msgspec import Struct

from drivers.rig.beams import BeamKeys
from drivers.rig.gnuradio.meter import GnuRadioMeter, SinkKeys
from drivers.rig.gnuradio.steerer import GnuRadioSteerer, MessageKeys, MessagePort
from drivers.rig.interfaces import Connection, Instrument
from drivers.rig.readings import ReadingKeys
from drivers.rig.section import Section, shared_keys
from drivers.rig.waits import CancellableWaits
from drivers.transport.tcp import host_and_port
from drivers.transport.zmq_socket import endpoint_of


class PortKeys(Struct):
    """`socket` is beamctl's end. Steerers that share an address share these."""

    socket: Literal["push", "pub"] = "push"
    bind: bool = False
    allow_remote: bool = False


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
    return port, [GnuRadioSteerer(section, port) for section in sections]


def _endpoint(section: Section) -> str:
    keys = section.keys(MessageKeys) if section.role == "steerer" else section.keys(SinkKeys)
    with section.at("address"):
        return endpoint_of(keys.address.strip(), partial(section.path, "address"))


def _is_local(endpoint: str) -> bool:
    host = "localhost" if endpoint.startswith("ipc://") else host_and_port(endpoint)[0]
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
