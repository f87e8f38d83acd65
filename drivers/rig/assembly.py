"""From a rig file to a rig that is ready to open. All that can be checked is, and no device is touched."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from drivers.codebook import Beam, Codebook
from drivers.files.config import YamlFile
from drivers.rig.command_keys import CommandKeys
from drivers.rig.connections import Endpoint, make_channel, shared_keys
from drivers.rig.interfaces import Connection, Meter, Steerer
from drivers.rig.radio import End, PairRig, Receiver, Rig
from drivers.rig.readings import Scale
from drivers.rig.schema import RigFile
from drivers.rig.section import Section
from drivers.rig.waits import CancellableWaits
from drivers.rig.worker import Worker
from drivers.units import CONVERSIONS
from drivers.validation import ReadingValidator

_STOP_TIMEOUT_S = 1.0

_ROLE_KEYS = {
    "steerer": {"beam", "codebook", "beams", "azimuth_sign"}
    | {"bind", "allow_remote", "message", "start_message", "stop_message"},
    "meter": {"read", "value", "unit", "offset_db", "floor_db", "min_db", "max_db", "stuck_after"}
    | {"samples", "key", "discard", "average"},
}
_DRIVER_KEYS = {
    "commands": {"terminator", "expect", "error", "value", "start", "beam", "read", "stop"},
    "gnuradio": {"socket", "bind", "allow_remote", "message", "start_message", "stop_message"}
    | {"samples", "key", "discard", "average"},
}


def assemble(path: Path, codebook_path: Path | None = None) -> Rig:
    """`codebook_path` takes the place of the first steerer's codebook."""
    file = YamlFile(path)
    content = file.convert(RigFile)
    # The order of starting: a transmitter comes on only once all else has answered.
    given = {"meter": content.meter, "rx_steerer": content.rx_steerer, "steerer": content.steerer}
    sections = [Section(file, name, keys) for name, keys in given.items() if keys is not None]
    parts = _Parts()
    groups: dict[object, list[tuple[Section, Endpoint]]] = {}
    for section in reversed(sections):
        _refuse_foreign_keys(section)
        if section.role == "steerer":
            override = codebook_path if section.name == "steerer" else None
            parts.codebooks[section.name] = _codebook(section, override)
        place = Endpoint(section)
        groups.setdefault(place.identity, []).append((section, place))
    for group in groups.values():
        parts.add([section for section, _ in group], group[0][1])
    for section in sections:
        section.refuse_unused_settings()
    keys = sections[0].keys
    validator = _validator(sections[0], len(parts.codebooks["steerer"]))
    receiver = Receiver(parts.meter, parts.workers["meter"], _scale(sections[0]), validator, keys.floor_db)
    if content.rx_steerer is None:
        return Rig([parts.end("steerer")], receiver, content.settle_s)
    return PairRig([parts.end("steerer"), parts.end("rx_steerer")], receiver, content.settle_s)


class _Parts:
    """The rig's parts so far, by the name of their section."""

    def __init__(self) -> None:
        self.codebooks: dict[str, Codebook] = {}
        self.workers: dict[str, Worker] = {}
        self.steerers: dict[str, Steerer] = {}
        self.meter: Meter

    def end(self, name: str) -> End:
        return End(self.steerers[name], self.workers[name], self.codebooks[name])

    def add(self, sections: Sequence[Section], place: Endpoint) -> None:
        """Add the instruments on one connection."""
        waits = CancellableWaits()
        is_gnuradio = any(section.keys.driver == "gnuradio" for section in sections)
        connection = (self._add_gnuradio if is_gnuradio else self._add_commands)(sections, place, waits)
        name = " and ".join(section.name for section in sections)
        worker = Worker(name, connection, waits, shared_keys(sections).stop_timeout_s or _STOP_TIMEOUT_S)
        for section in sections:
            self.workers[section.name] = worker
            worker.instruments.append(self.meter if section.role == "meter" else self.steerers[section.name])

    def _add_commands(
        self, sections: Sequence[Section], place: Endpoint, waits: CancellableWaits
    ) -> Connection:
        shared = shared_keys(sections)
        channel = make_channel(place, shared, waits)
        for section in sections:
            instrument = CommandKeys(section, place, shared).instrument(channel, waits, self._beams(section))
            if section.role == "meter":
                self.meter = instrument
            else:
                self.steerers[section.name] = instrument
        return channel

    def _add_gnuradio(
        self, sections: Sequence[Section], place: Endpoint, waits: CancellableWaits
    ) -> Connection:
        from drivers.rig.gnuradio_keys import make_meter, make_port, make_steerer

        first, last = sections[0], sections[-1]
        if (first.keys.driver, first.role) != (last.keys.driver, last.role):
            raise last.error(f"it cannot share a ZeroMQ socket with the {first.name}", "address")
        if place.kind != "zmq":
            raise first.error("GNU Radio's address must be zmq+tcp://HOST:PORT or zmq+ipc://PATH", "address")
        if first.role == "meter":
            self.meter = meter = make_meter(first, place, waits)
            return meter
        port = make_port(first, place, shared_keys(sections), waits)
        for section in sections:
            section.refuse_keys(["timeout_s"], "messages, which are not answered")
            self.steerers[section.name] = make_steerer(section, port, self._beams(section))
        return port

    def _beams(self, section: Section) -> list[Beam]:
        beams = self.codebooks[section.name].beams if section.role == "steerer" else ()
        return [beam for beam in beams if beam.role != "excluded"]


def _refuse_foreign_keys(section: Section) -> None:
    if section.role == "meter":
        section.refuse_keys(_ROLE_KEYS["steerer"], "a meter")
    else:
        section.refuse_keys(_ROLE_KEYS["meter"], "a steerer")
    if section.keys.driver == "gnuradio":
        section.refuse_keys(_DRIVER_KEYS["commands"], "`driver: gnuradio`")
    else:
        section.refuse_keys(_DRIVER_KEYS["gnuradio"], "a section without `driver: gnuradio`")


def _codebook(section: Section, override: Path | None) -> Codebook:
    keys = section.keys
    if override is not None:
        codebook = Codebook.load(override)
    elif keys.codebook is not None:
        with section.at("codebook"):
            codebook = Codebook.load(section.path("codebook", keys.codebook))
    elif keys.beams is not None:
        codebook = Codebook.ordered(keys.beams)
    else:
        raise section.error(
            "its beams are missing; give `codebook: FILE`, or `beams: N` for ids in angle order"
        )
    if keys.azimuth_sign != -1:
        return codebook
    if codebook.radiation is not None or all(beam.azimuth_deg is None for beam in codebook.beams):
        raise section.error(
            "only a codebook with azimuths, and no weights or patterns, has a sign", "azimuth_sign"
        )
    return _mirrored(codebook)


def _mirrored(codebook: Codebook) -> Codebook:
    """Return the codebook with every azimuth negated, and each row of beams in angle order again."""
    width = codebook.shape[1]
    rows = (codebook.ids[start : start + width] for start in range(0, len(codebook), width))
    serving = [codebook.beam(beam_id) for row in rows for beam_id in reversed(row)]
    beams = [*serving, *(beam for beam in codebook.beams if beam.role != "serve")]
    mirrored = (replace(beam, azimuth_deg=beam.azimuth_deg and -beam.azimuth_deg) for beam in beams)
    return Codebook(mirrored, codebook.layout, codebook.shape)


def _scale(section: Section) -> Scale:
    keys = section.keys
    if keys.unit is None and keys.driver != "gnuradio":
        raise section.error(f"`unit` is missing; say what the meter reads: {', '.join(CONVERSIONS)}")
    return Scale(keys.unit or "linear", keys.offset_db or 0.0)


def _validator(section: Section, beams: int) -> ReadingValidator:
    keys = section.keys
    min_db = -math.inf if keys.min_db is None else keys.min_db
    max_db = math.inf if keys.max_db is None else keys.max_db
    if min_db >= max_db:
        raise section.error("`min_db` must be below `max_db`", "min_db")
    return ReadingValidator("the meter", beams, min_db, max_db, keys.stuck_after)
