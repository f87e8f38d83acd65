"""Sweeps that only measure, of a radio or of a daemon's link. A *place* is a probe's number in a sweep."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from os.path import relpath
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from controller.measurement.link import Link
from drivers.errors import BeamctlError
from drivers.files.text import read_text
from drivers.radio import Radio, unit_of
from drivers.recording.saved import Description
from drivers.spec import DeviceSpec

_MODEL_BATCH = 4096  # a simulated reading is made in less time than it takes to write it alone
# These may have to change before a run can go on: a replugged adapter often gets another port.
_HOW_IT_IS_REACHED = ("address", "timeout_s", "stop_timeout_s")


def description_of(radio: Radio) -> Description:
    rx_codebook, stations = getattr(radio, "rx_codebook", None), tuple(getattr(radio, "stations", ()))
    floor_db = getattr(radio, "floor_db", None)
    return Description(radio.codebook, rx_codebook, stations, unit_of(radio), floor_db)


class RadioSweeps:
    def __init__(self, radio: Radio) -> None:
        self.beams, self._link = description_of(radio), Link(radio)
        self.has_meter, self.may_lag = not hasattr(radio, "true_rss_db"), self._link.may_lag
        if not self.has_meter:
            self._link.max_batch = _MODEL_BATCH

    def setup(self, device: str, out: Path) -> str:
        """Return a mark of the rig and its beams, which ties a file to them and gives no password away."""
        spec = DeviceSpec(device)
        facts: list[object] = [spec.kind, sorted(spec.values.items())]
        if spec.kind == "rig":
            import yaml

            path = spec.resolve(spec.target)
            facts += [relpath(path, out.parent), _settings(yaml.load(read_text(path), yaml.BaseLoader))]
        elif spec.kind != "serial":
            facts.append(spec.target)
        for codebook in self._link.cells.codebooks:
            weights = getattr(codebook.radiation, "values", None)
            facts.append([dict(beam.columns) for beam in codebook.beams])
            facts.append(None if weights is None else weights.round(4).tobytes())
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:12]

    def read(self, places: Sequence[int]) -> Iterator[list[float | None]]:
        """Yield batches of readings, with each station's in turn. `nan` is not heard, None not measured."""
        link, columns = self._link, len(self._link.cells.codebooks[-1].probe_ids)
        omni = link.cells.width - columns  # it ends each row of cells, and is no part of a sweep
        unread = (place + place // columns * omni for place in places)
        while cells := [*islice(unread, link.most_at_once())]:
            stations_db: list[Any] = link.read_stations(cells)
            for failed in link.station_errors:
                stations_db[link.stations.index(failed)] = [None] * len(cells)
            yield [*chain.from_iterable(zip(*stations_db, strict=True))]


def _settings(tree: Any) -> Any:
    if not isinstance(tree, dict):
        return tree
    return sorted((key, _settings(value)) for key, value in tree.items() if key not in _HOW_IT_IS_REACHED)


class LinkSweeps:
    """Asks a daemon for one sweep at a time, so that the link is back on its beam between them."""

    has_meter, may_lag = True, False  # the daemon allows for a late meter

    def __init__(self, request: Callable[..., dict[str, Any]], link: str | None) -> None:
        self._request, self._link, self._first = request, link, request("sweep", link=link)
        self._unused = [self._first]
        self.beams = Description.of_comments(self._first | {"ids": " ".join(map(str, self._first["ids"]))})

    def setup(self, _device: str, _out: Path) -> str:
        return f"link {quote(self._link or '')}".strip()

    def read(self, places: Sequence[int]) -> Iterator[list[float | None]]:
        reply = self._unused.pop() if self._unused else self._request("sweep", link=self._link)
        if any(reply.get(name) != self._first.get(name) for name in ("ids", "rx_ids", "stations")):
            raise BeamctlError("the link's beams changed between two sweeps; sweep again")
        by_place = np.array(reply["sweep_db"], float).reshape(-1, len(self.beams.stations) or 1)
        yield by_place[places].ravel().tolist()


def sweep_once(radio: Radio) -> NDArray[np.float64]:
    """Return the RSS in dB of each beam of `codebook.probe_ids`; or tx x rx, or beams x stations."""
    source = RadioSweeps(radio)
    places = range(source.beams.size // (len(source.beams.stations) or 1))
    return np.array([*chain.from_iterable(source.read(places))], float).reshape(source.beams.shape)
