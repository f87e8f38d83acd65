"""The documents under /api/, which docs/page.md describes. They come from what the links have recorded."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.daemon.formatting import printable
from controller.daemon.page.recent import Recent
from controller.daemon.state import database
from drivers.codebook import Codebook
from drivers.errors import BeamctlError, InputError

HISTORY_EVENTS = 50

Document = dict[str, Any]


@dataclass(frozen=True)
class Api:
    """Each method runs on a viewer's thread, and raises `InputError` for a link that does not exist."""

    status: Callable[[str | None], Document]
    """What `beamctl status` gets, for one link or for all."""
    recent: Callable[[str], Recent]
    database_path: Path

    def links(self) -> Document:
        status = self.status(None)
        for link in status["links"]:
            del link["last_alignment"]  # it would double the size
            link["trend_db"] = []
            with suppress(InputError):  # a reload has just removed it
                link["trend_db"] = self.recent(link["name"]).trend_db()
        return _about_daemon(status) | {"links": status["links"]}

    def link(self, name: str) -> Document:
        status, recent = self.status(name), self.recent(name)
        return _about_daemon(status) | {
            "link": status["links"][0],
            "opened": recent.opened,
            "reason_since": recent.reason_since,
            "readings": recent.readings(),
            "backups": recent.backups,
            "timeline": recent.timeline(),
        }

    def codebook(self, name: str) -> Document:
        recent = self.recent(name)
        codebook, rx_codebook = (_describe(book, not recent.uncalibrated) for book in recent.codebooks)
        return {"codebook": codebook, "rx_codebook": rx_codebook, "uncalibrated": recent.uncalibrated}

    def search(self, name: str) -> Document:
        return {"search": self.recent(name).search}

    def history(self, name: str) -> Document:
        self.recent(name)  # refuses an unknown name, like the other routes
        try:
            events = database.read_events(self.database_path, name, None, None, None, HISTORY_EVENTS)
        except BeamctlError as error:
            return {"events": [], "problem": printable(str(error))}
        return {"events": events, "problem": None}


def _about_daemon(status: Document) -> Document:
    problems = {subject: printable(text) for subject, text in status["problems"].items()}
    return {key: status[key] for key in ("version", "time", "started")} | {"problems": problems}


def _describe(codebook: Codebook | None, with_angles: bool) -> Document | None:
    if codebook is None:
        return None
    beams = [codebook.beam(beam_id) for beam_id in codebook.ids]
    return {
        "layout": codebook.layout,
        "shape": codebook.shape,
        "ids": codebook.ids,
        "azimuth_deg": [beam.azimuth_deg if with_angles else None for beam in beams],
        "elevation_deg": [beam.elevation_deg if with_angles else None for beam in beams],
        "omni_id": codebook.omni_id,
    }
