"""From a rig file to a rig that is ready to open. All that can be checked is, and no device is touched."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from drivers.errors import InputError, suggest
from drivers.files.config import YamlFile
from drivers.limits import MAX_STATIONS
from drivers.lock import steerer_name
from drivers.rig.bench import Rig
from drivers.rig.radio import LinkRig, PairRig
from drivers.rig.section import ROLES, Pause, Section, SectionKeys
from drivers.rig.stations import StationRig
from drivers.rig.worker import Worker
from drivers.spec import DeviceSpec

# The steerer's keys that the device text may replace, each with the words that it takes besides a file.
_OPTIONS = {"codebook": ("dft", "wide", "none"), "calibration": ("none", "optional", "factory")}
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


def assemble(spec: DeviceSpec, half: bool, saved: dict[str, str]) -> Rig:
    if not spec.target:
        raise InputError(f"{spec.owner}: name the rig's file, as in rig:bench.yaml")
    spec.allow(*_OPTIONS, *(f"rx_{key}" for key in _OPTIONS))
    overrides = {"steerer": _overrides(spec, ""), "rx_steerer": _overrides(spec, "rx_")}
    file = YamlFile(spec.resolve(spec.target), saved.get(spec.target))
    content = file.convert(RigFile)
    kind = _kind(file, content, half)
    if content.rx_steerer is None and set(overrides["rx_steerer"].values()) - {"none", "optional"}:
        raise file.error((), "there is no `rx_steerer`; leave out the options that start with rx_")
    places: list[tuple[str, ...]] = [(name,) for name in ROLES if getattr(content, name) is not None]
    places += [("meters", station) for station in content.meters or ()]
    sections = [Section(file, place, overrides.get(place[0], {}), saved) for place in places]
    groups: dict[str, list[Section]] = {}
    for section in sections:
        section.siblings = sections
        groups.setdefault(section.driver.identity(section), []).append(section)
    built = {part.name: part for worker in map(_worker, groups.values()) for part in worker.instruments}
    steerers = dict.fromkeys(
        steerer_name(identity)
        for identity, group in groups.items()
        if any(section.role == "steerer" and section.keys(SectionKeys).exclusive for section in group)
    )
    rig = kind([built[section.name] for section in sections], tuple(steerers), content.settle_s)
    files = (file, *(section.profile_file for section in sections))
    rig.stop_plan = json.dumps({str(Path(each.path).absolute()): each.text for each in files})
    rig.rest_on = content.rest_on
    return rig


def _overrides(spec: DeviceSpec, prefix: str) -> dict[str, str]:
    """Return the keys of one steerer that the device text replaces: a word each, or an absolute path."""
    keys = {}
    for key, words in _OPTIONS.items():
        if text := spec.text(prefix + key):
            is_word = text.lower() in words and not spec.resolve(text).is_file()
            keys[key] = text.lower() if is_word else str(spec.resolve(text).absolute())
    return keys


def _kind(file: YamlFile, content: RigFile, half: bool) -> type[Rig]:
    """Return the class of rig that these sections make."""
    for key in ("meter", "interference", "rx_steerer"):
        if content.meters and getattr(content, key) is not None:
            raise file.error((key,), f"a rig with `meters` has no `{key}`; remove one of the two")
    if content.rest_on is not None and content.rest_on not in (content.meters or ()):
        remedy = suggest(content.rest_on[:80], content.meters or ())
        raise file.error(("rest_on",), f"`rest_on` must name one of `meters`; {remedy}")
    if half and any(getattr(content, name) for name in (*ROLES, "meters")):
        return Rig
    if content.steerer is not None and (content.meters or content.meter is not None):
        return StationRig if content.meters else LinkRig if content.rx_steerer is None else PairRig
    missing = "steerer" if content.steerer is None else "meter"
    raise file.error((), f"`{missing}` is missing; only `beamctl share` takes a steerer or a meter alone")


def _worker(sections: Sequence[Section]) -> Worker:
    """Build the instruments on one connection."""
    first = sections[0]
    for section in sections:
        if section.driver is not first.driver:
            raise section.error(f"it has the address of the {first.name}, but another `driver`", "address")
    connection, instruments = first.driver.build(sections)
    for section in sections:
        section.refuse_unused_settings()
    stop_timeout_s = max(section.keys(SectionKeys).stop_timeout_s or 0.0 for section in sections)
    return Worker(connection, instruments, stop_timeout_s or _STOP_TIMEOUT_S)
