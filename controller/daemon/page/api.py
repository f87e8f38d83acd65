"""The documents under /api/, which docs/page.md describes. They come from what the links have recorded."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.daemon.formatting import printable
from controller.daemon.page.recent import Recent
from controller.daemon.state import database
from controller.daemon.state.flight import read_search
from drivers.codebook import Codebook
from drivers.errors import BeamctlError, InputError

HISTORY_EVENTS = 50
_OF_LINK = ("/api/link", "/api/codebook", "/api/search", "/api/history")

Document = dict[str, Any]


@dataclass(frozen=True)
class Api:
    """The callables run on a viewer's thread, and raise `InputError` for a link that does not exist."""

    status: Callable[[str | None], Document]
    """What `beamctl status` gets, for one link or for all."""
    recent: Callable[[str], Recent]
    database_path: Path

    def get(self, path: str, query: dict[str, list[str]]) -> tuple[Document, int]:
        """Return a document and its HTTP status."""
        if path == "/api/links":
            return self._links(), 200
        if path not in _OF_LINK:
            return {"error": f"no such route; there are /api/links, {', '.join(_OF_LINK)}"}, 404
        if len(query.get("name", ())) != 1:
            return {"error": f"name one link, as in {path}?name=roof"}, 400
        try:
            return self._of_link(path, query["name"][0], query.get("event", [""])[0]), 200
        except BeamctlError as error:
            return {"error": str(error)}, 404

    def _status(self, name: str | None) -> Document:
        status = self.status(name)
        problems = {subject: printable(text) for subject, text in status["problems"].items()}
        return {key: status[key] for key in ("version", "time", "started", "links")} | {"problems": problems}

    def _links(self) -> Document:
        status = self._status(None)
        for link in status["links"]:
            del link["last_alignment"]  # it would double the size
            link["trend_db"] = []
            with suppress(InputError):  # a reload has just removed it
                link["trend_db"] = self.recent(link["name"]).trend_db()
        return status

    def _of_link(self, path: str, name: str, event: str) -> Document:
        status, recent = self._status(name), self.recent(name)
        if (link := status.pop("links")[0])["name"] != name:
            raise InputError(f"link {name} has stations; name one, as in {link['name']}")
        if path == "/api/link":
            return status | {"link": link} | recent.document()
        if path == "/api/codebook":
            codebook, rx_codebook = (_describe(book, not recent.uncalibrated) for book in recent.codebooks)
            return {"codebook": codebook, "rx_codebook": rx_codebook, "uncalibrated": recent.uncalibrated}
        if path == "/api/search":
            return {"search": self._stored_search(name, event) if event else recent.search}
        try:
            events = database.read_events(self.database_path, name, limit=HISTORY_EVENTS)
        except BeamctlError as error:
            return {"events": [], "problem": printable(str(error))}
        return {"events": events, "problem": None}

    def _stored_search(self, name: str, event: str) -> Document:
        if re.fullmatch("[0-9]{1,18}", event) and (
            search := read_search(self.database_path, name, int(event))
        ):
            return search
        raise InputError(f"link {name} keeps no probes of event {event}")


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
