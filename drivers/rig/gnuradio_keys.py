"""From the keys of the GNU Radio driver to its steerer and meter."""

from collections.abc import Sequence

from drivers.codebook import Beam
from drivers.rig.connections import Endpoint
from drivers.rig.gnuradio_meter import GnuRadioMeter, Sampling
from drivers.rig.gnuradio_steerer import GnuRadioSteerer, MessagePort, MessageTemplate, serialise
from drivers.rig.schema import Keys, Message
from drivers.rig.section import Section
from drivers.rig.template import Template
from drivers.rig.waits import CancellableWaits
from drivers.units import CONVERSIONS

# Twice the 16,384 floats that one of GNU Radio's default buffers holds.
_DISCARD = 32_768
_AVERAGE = 1_024  # the mean power of so many samples of noise spreads by 0.14 dB
_READING_TIMEOUT_S = 5.0  # enough for the samples above from 10,000 a second


def make_port(section: Section, place: Endpoint, shared: Keys, waits: CancellableWaits) -> MessagePort:
    if shared.socket in ("pull", "sub"):
        raise section.error(
            "`socket` is beamctl's end: push for a PULL Message Source, pub for a SUB one", "socket"
        )
    if shared.bind and not (place.is_local() or shared.allow_remote):
        raise section.error(
            f"binding {place.address} lets any host take the beam messages; "
            "bind 127.0.0.1, or set `allow_remote: true`",
            "address",
        )
    return MessagePort(place.address, shared.socket == "pub", bool(shared.bind), waits)


def make_steerer(section: Section, port: MessagePort, beams: Sequence[Beam]) -> GnuRadioSteerer:
    keys = section.keys
    return GnuRadioSteerer(
        port,
        None if keys.start_message is None else _message(section, "start_message", keys.start_message),
        _message(section, "message", "{id}" if keys.message is None else keys.message, beams),
        None if keys.stop_message is None else _message(section, "stop_message", keys.stop_message),
    )


def make_meter(section: Section, place: Endpoint, waits: CancellableWaits) -> GnuRadioMeter:
    keys = section.keys
    if keys.socket in ("push", "pub"):
        raise section.error("`socket` is beamctl's end: sub for a PUB Sink, pull for a PUSH Sink", "socket")
    if keys.socket == "pull":
        section.refuse_keys(["key"], "a PUSH Sink")
    if keys.samples is None:
        raise section.error("`samples` is missing; give the sink's type: float (power) or complex (I/Q)")
    in_db = keys.unit is not None and CONVERSIONS[keys.unit].db_per_decade is None
    if in_db and keys.samples == "complex":
        raise section.error("I/Q samples are linear; remove `unit`, or give mW and an `offset_db`", "unit")
    sampling = Sampling(
        pull=keys.socket == "pull",
        key=(keys.key or "").encode(),
        is_complex=keys.samples == "complex",
        in_db=in_db,
        discard=_DISCARD if keys.discard is None else keys.discard,
        average=keys.average or _AVERAGE,
        timeout_s=keys.timeout_s or _READING_TIMEOUT_S,
    )
    return GnuRadioMeter(place.address, sampling, waits)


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
