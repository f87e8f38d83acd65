"""From a rig file to a rig that is ready to open. All that can be checked is, and no device is touched."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from drivers.errors import suggest
from drivers.files.config import YamlFile
from drivers.limits import MAX_STATIONS
from drivers.lock import steerer_name
from drivers.rig.bench import End, Rig
from drivers.rig.radio import LinkRig, PairRig
from drivers.rig.readings import Receiver
from drivers.rig.section import Pause, Section, SectionKeys
from drivers.rig.stations import StationRig
from drivers.rig.waits import CancellableWaits
from drivers.rig.worker import Worker

_STOP_TIMEOUT_S = 1.0
_Keys = dict[str, Any]
# A station's name goes into commands and the names of links.
_Station = Annotated[str, Meta(pattern=r"^\w[\w-]{0,39}\Z")]


class RigFile(Struct, kw_only=True):
    version: Literal[1] = 1
    steerer: _Keys | None = None
    rx_steerer: _Keys | None = None
    turntable: _Keys | None = None
    meter: _Keys | None = None
    interference: _Keys | None = None
    meters: Annotated[dict[_Station, _Keys], Meta(min_length=1, max_length=MAX_STATIONS)] | None = None
    rest_on: str | None = None
    settle_s: Pause = 0.0


def assemble(path: Path, overrides: Mapping[str, Mapping[str, str]], half: bool) -> Rig:
    """`overrides` holds, by the name of a section, the keys that take the place of its own."""
    file = YamlFile(path)
    content = file.convert(RigFile)
    kind = _kind(file, content, half)
    if content.rx_steerer is None and set(overrides["rx_steerer"].values()) - {"none", "optional"}:
        raise file.error((), "there is no `rx_steerer`; leave out the options that start with rx_")
    stations = tuple(content.meters or ())
    names = ("steerer", "rx_steerer", "turntable", "meter", "interference")
    given: dict[tuple[str, ...], _Keys | None] = {(name,): getattr(content, name) for name in names}
    given |= {("meters", station): keys for station, keys in (content.meters or {}).items()}
    sections = [
        Section(file, place, keys, overrides.get(place[0], {}), stations)
        for place, keys in given.items()
        if keys is not None
    ]
    groups: dict[str, list[Section]] = {}
    for section in sections:
        section.siblings = sections
        groups.setdefault(section.driver.identity(section), []).append(section)
    workers = {name: worker for worker in map(_worker, groups.values()) for name in worker.instruments}
    for section in sections:
        section.refuse_unused_settings()
    steerers = dict.fromkeys(
        steerer_name(identity)
        for identity, group in groups.items()
        if any(section.role == "steerer" and section.keys(SectionKeys).exclusive for section in group)
    )
    ends = {s.name: End(s, workers[s.name]) for s in sections if s.role == "steerer"}
    receivers = {s.station or s.name: Receiver(s, workers[s.name]) for s in sections if s.role == "meter"}
    rig = kind(ends, receivers, tuple(steerers), content.settle_s)
    if isinstance(rig, StationRig):
        rig.rest_on = content.rest_on or stations[0]
    return rig


def _kind(file: YamlFile, content: RigFile, half: bool) -> type[Rig]:
    """Return the class of rig that these sections make."""
    if content.meters is not None:
        for key in ("meter", "interference", "rx_steerer"):
            if getattr(content, key) is not None:
                raise file.error((key,), f"a rig with `meters` has no `{key}`; remove one of the two")
    if content.rest_on is not None and content.rest_on not in (content.meters or ()):
        remedy = suggest(content.rest_on[:80], content.meters or ())
        raise file.error(("rest_on",), f"`rest_on` must name one of `meters`; {remedy}")
    if content.steerer is not None and content.meters is not None:
        return StationRig
    if content.steerer is not None and content.meter is not None:
        return LinkRig if content.rx_steerer is None else PairRig
    if half and file.data.keys() - {"version", "settle_s"} in ({"steerer"}, {"meter"}):
        return Rig
    missing = "steerer" if content.steerer is None else "meter"
    raise file.error((), f"`{missing}` is missing; only `beamctl share` takes a steerer or a meter alone")


def _worker(sections: Sequence[Section]) -> Worker:
    """Build the instruments on one connection."""
    first, waits = sections[0], CancellableWaits()
    for section in sections:
        if section.driver is not first.driver:
            raise section.error(f"it has the address of the {first.name}, but another `driver`", "address")
    connection, instruments = first.driver.build(sections, waits)
    stop_timeout_s = max(section.keys(SectionKeys).stop_timeout_s or 0.0 for section in sections)
    named = {section.name: instrument for section, instrument in zip(sections, instruments, strict=True)}
    return Worker(connection, named, waits, stop_timeout_s or _STOP_TIMEOUT_S)
