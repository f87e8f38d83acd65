"""The page's own server with no daemon behind it: a test sets the time, the status and the rounds."""

from types import SimpleNamespace

from controller.alignment.result import Alignment
from controller.daemon.page.app import WebApp
from controller.daemon.page.recent import Recent
from controller.tracking.report import Round
from controller.tracking.states import Cause, State


class Stage:
    def __init__(self, status, database):
        """`status` is a real daemon's, of one healthy link, so that the fields stay the real ones."""
        self.now = 1_000_000.0
        self.links, self.recent = {}, {}
        self._real = status
        app = WebApp(bytes, {}, self._status, self.recent.get, database)
        app.links_started.set()
        self.listener = app.listener
        self.listener.move("0")

    def add(self, name, radio=None, **status):
        healthy = {"name": name, "state": "tracking", "up": True, "fault": None, "since": self.now}
        self.recent[name] = Recent(lambda: self.now)
        self.recent[name].record_opening(SimpleNamespace(**radio or {}))
        self.links[name] = self._real["links"][0] | healthy | status

    def round(self, name, beam, rss_db, state=State.TRACKING, reason="", after_s=0.0, **more):
        self.now += after_s
        report = Round(state, beam, None, rss_db, state != State.NO_LINK, 1, 1, reason, **more)
        self.recent[name].record_round(report, list)
        self.links[name] |= {"beam": beam, "rss_db": rss_db, "state": state, "reason": reason}

    def search(self, name, beams, levels_db, rx_beams=(), **result):
        probes = {"probed_beams": [*beams], "probed_rx_beams": [*rx_beams], "readings_db": [*levels_db]}
        rss_db, beam = max(zip(levels_db, beams, strict=True))
        found = Alignment(beam, rss_db, len(beams), len(beams), 0.01, "sweep", **probes, **result)
        self.round(name, beam, rss_db, alignment=found, cause=Cause.START, **probes)

    def _status(self, name):
        links = [self.links[name]] if name else list(self.links.values())
        return self._real | {"time": self.now, "links": [*map(dict, links)]}
