"""From a rig file to a rig that is ready to open. All that can be checked is, and no device is touched."""

import math
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from drivers.codebook import Beam
from drivers.errors import InputError
from drivers.files.config import YamlFile
from drivers.rig.beam_keys import BeamKeys
from drivers.rig.command_keys import CommandKeys
from drivers.rig.connections import Endpoint, make_channel, shared_keys
from drivers.rig.interfaces import Connection, Meter, Steerer
from drivers.rig.radio import End, PairRig, Receiver, Rig
from drivers.rig.readings import Scale
from drivers.rig.schema import DRIVER_KEYS, LIBRARY_DRIVERS, ROLE_KEYS, RigFile
from drivers.rig.section import Section
from drivers.rig.waits import CancellableWaits
from drivers.rig.worker import Worker
from drivers.units import CONVERSIONS
from drivers.validation import ReadingValidator

_STOP_TIMEOUT_S = 1.0  # what the daemon allows a link when it stops


def assemble(path: Path, overrides: Mapping[str, Mapping[str, Path]]) -> Rig:
    """`overrides` holds, by the name of a section, the files that take the place of those that it names."""
    file = YamlFile(path)
    content = file.convert(RigFile)
    given = {"steerer": content.steerer, "rx_steerer": content.rx_steerer, "meter": content.meter}
    sections = [Section(file, name, keys, overrides.get(name, {})) for name, keys in given.items() if keys]
    if content.rx_steerer is None and overrides.get("rx_steerer"):
        raise InputError(f"{path} has no `rx_steerer`; leave out the options that start with rx_")
    parts = _Parts()
    groups: dict[object, list[Section]] = {}
    for section in sections:
        _refuse_foreign_keys(section)
        driver = section.keys.driver
        groups.setdefault(driver if driver in LIBRARY_DRIVERS else Endpoint(section).identity, []).append(
            section
        )
    for group in groups.values():
        parts.add(group)
    for section in sections:
        section.refuse_unused_settings()
    *steering, meter = sections
    ends = [parts.end(section) for section in steering]
    validator = _validator(meter, len(ends[0].codebook))
    receiver = Receiver(parts.meter, parts.workers["meter"], _scale(meter), validator, meter.keys.floor_db)
    return (Rig if content.rx_steerer is None else PairRig)(ends, receiver, content.settle_s)


class _Parts:
    """The rig's parts so far, by the name of their section."""

    def __init__(self) -> None:
        self.workers: dict[str, Worker] = {}
        self.meter: Meter
        self._steerers: dict[str, Steerer] = {}
        self._beam_keys: dict[str, BeamKeys] = {}

    def end(self, section: Section) -> End:
        beams = self._beams(section)
        array = beams.phased_array()
        return End(self._steerers[section.name], self.workers[section.name], beams.codebook, array)

    def add(self, sections: Sequence[Section]) -> None:
        """Add the instruments on one connection."""
        waits, driver = CancellableWaits(), sections[0].keys.driver
        if driver in LIBRARY_DRIVERS:
            connection, instruments = import_module(LIBRARY_DRIVERS[driver]).build(sections, waits)
        elif any(section.keys.driver == "gnuradio" for section in sections):
            connection, instruments = self._gnuradio(sections, waits)
        else:
            connection, instruments = self._commands(sections, waits)
        name = " and ".join(section.name for section in sections)
        worker = Worker(name, connection, waits, shared_keys(sections).stop_timeout_s or _STOP_TIMEOUT_S)
        for section, instrument in zip(sections, instruments, strict=True):
            self.workers[section.name] = worker
            worker.instruments.append(instrument)
            if section.role == "meter":
                self.meter = instrument
            else:
                self._steerers[section.name] = instrument

    def _commands(self, sections: Sequence[Section], waits: CancellableWaits) -> tuple[Connection, list[Any]]:
        shared, place = shared_keys(sections), Endpoint(sections[0])
        channel = make_channel(place, shared, waits)
        return channel, [
            CommandKeys(section, place, shared).instrument(channel, waits, self._trial_beams(section))
            for section in sections
        ]

    def _gnuradio(self, sections: Sequence[Section], waits: CancellableWaits) -> tuple[Connection, list[Any]]:
        from drivers.rig.gnuradio_keys import make_meter, make_port, make_steerer

        first, last, place = sections[0], sections[-1], Endpoint(sections[0])
        if (first.keys.driver, first.role) != (last.keys.driver, last.role):
            raise last.error(f"it cannot share a ZeroMQ socket with the {first.name}", "address")
        if place.kind != "zmq":
            raise first.error("GNU Radio's address must be zmq+tcp://HOST:PORT or zmq+ipc://PATH", "address")
        if first.role == "meter":
            meter = make_meter(first, place, waits)
            return meter, [meter]
        port = make_port(first, place, shared_keys(sections), waits)
        for section in sections:
            section.refuse_keys(["timeout_s"], "messages, which are not answered")
        return port, [make_steerer(section, port, self._trial_beams(section)) for section in sections]

    def _beams(self, section: Section) -> BeamKeys:
        if section.name not in self._beam_keys:
            self._beam_keys[section.name] = BeamKeys(section)
        return self._beam_keys[section.name]

    def _trial_beams(self, section: Section) -> list[Beam]:
        return list(self._beams(section).trial_beams()) if section.role == "steerer" else []


def _refuse_foreign_keys(section: Section) -> None:
    section.refuse_keys(ROLE_KEYS["steerer" if section.role == "meter" else "meter"], f"a {section.role}")
    driver = section.keys.driver or "commands"
    for other, keys in DRIVER_KEYS.items():
        what = f"a section without `driver: {other}`" if driver == "commands" else f"`driver: {driver}`"
        section.refuse_keys(keys - DRIVER_KEYS[driver], what)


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
