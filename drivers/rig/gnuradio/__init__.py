"""`driver: gnuradio`: the ZeroMQ blocks of a flowgraph. It imports nothing of GNU Radio."""

from collections.abc import Sequence
from functools import partial

from drivers.rig.gnuradio.meter import GnuRadioMeter, SinkKeys
from drivers.rig.gnuradio.steerer import GnuRadioSteerer, MessageKeys, MessagePort, PortKeys
from drivers.rig.meter import ReadingKeys
from drivers.rig.section import Section
from drivers.rig.steerer import BeamKeys
from drivers.rig.worker import Connection, Instrument
from drivers.transport.zmq_socket import endpoint_of

KEYS = {"steerer": (PortKeys, MessageKeys, BeamKeys), "meter": (SinkKeys, ReadingKeys)}


def identity(section: Section) -> str:
    # A meter connects anew for each reading, so those that read one sink share nothing.
    return _endpoint(section) if section.role == "steerer" else f"{section.name} at {_endpoint(section)}"


def build(sections: Sequence[Section]) -> tuple[Connection, Sequence[Instrument]]:
    if sections[0].role == "meter":
        return (meter := GnuRadioMeter(sections[0], _endpoint(sections[0]))), [meter]
    port = MessagePort(sections, _endpoint(sections[0]))
    return port, [GnuRadioSteerer(section, port) for section in sections]


def _endpoint(section: Section) -> str:
    keys = section.keys(MessageKeys) if section.role == "steerer" else section.keys(SinkKeys)
    with section.at("address"):
        return endpoint_of(keys.address.strip(), partial(section.path, "address"))
