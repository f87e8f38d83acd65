"""A radio whose probes are written down as they come."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from drivers.radio import Radio


@contextmanager
def traced(radio: Radio, path: Path | None) -> Iterator[Any]:
    """Yield the radio to search with: this one, or with a path one that writes its probes there."""
    if path is None:
        yield radio
        return
    from drivers.files.writing import GrowingFile, csv_text

    more = ",station" if hasattr(radio, "stations") else ",rx_beam" if hasattr(radio, "rx_codebook") else ""
    with closing(GrowingFile(path, f"probe,beam,rss_db{more}\n")) as file:
        yield _TracedRadio(radio, lambda rows: file.append(csv_text(rows)))


class _TracedRadio:
    """A row is a reading as the meter gave it: `nan` is not heard, and what has no row not measured."""

    def __init__(self, radio: Radio, write: Callable[[Iterable[tuple[object, ...]]], None]) -> None:
        self._radio: Any = radio
        self._numbers = count(1)
        self._write = write

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._radio, name)
        if name not in ("measure", "measure_pairs", "measure_stations"):
            return member

        def measure(probes: Sequence[Any]) -> list[Any]:
            readings = list(member(probes))
            numbered = zip(probes, readings, self._numbers, strict=False)
            self._write(row for entry in numbered for row in self._rows(name, *entry))
            return readings

        return measure

    def _rows(self, method: str, probe: Any, reading: Any, number: int) -> list[tuple[object, ...]]:
        if method == "measure_stations":
            failed, heard = (
                getattr(self._radio, "station_errors", ()),
                zip(self._radio.stations, reading, strict=False),
            )
            return [(number, probe, float(rss_db), name) for name, rss_db in heard if name not in failed]
        beam, *rx_beam = probe if method == "measure_pairs" else (probe,)
        return [(number, beam, float(reading), *rx_beam)]
