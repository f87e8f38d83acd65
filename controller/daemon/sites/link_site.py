"""Keeps one link's site: reads or learns it, has each audit judge it, and sets it aside when it is wrong."""

import hashlib
import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from controller.daemon.config import LEARN
from controller.daemon.monitoring.logs import LinkLog
from controller.daemon.sites.packing import pack_codebooks, pack_sweeps, unpack_sweeps
from controller.daemon.sites.status import LEAST_SWEEPS, RIGHT_AUDITS, WRONG_AUDITS, site_key, site_status
from controller.daemon.state.saved import SavedSite
from controller.daemon.state.store import Store
from controller.policies.site.memory import Site
from controller.policies.site.sweeps import varied_sweeps
from controller.tracking.report import Audit
from drivers.errors import InputError
from drivers.radio import Radio, unit_of
from drivers.replay import read_sweeps

MOST_SWEEPS = 256
"""Of a learned site. At the default interval, a day of audits makes about as many."""
MOST_READINGS = 2**19
"""In all its sweeps: 2 MB, which each audit writes anew. That is 128 sweeps of 64 x 64 pairs."""


class LinkSite:
    """The store holds all of a site's state, and this follows it. Only `status` is for other threads."""

    def __init__(self, name: str, source: str, base_dir: Path | None, store: Store) -> None:
        self._learns = source == LEARN
        self.in_use: Site | None = None
        """What the link's searches should be given."""
        self._source = source
        self._base_dir = base_dir
        self._store = store
        self._key = site_key(name, source)
        self._log = LinkLog(name)
        self._logged: tuple[str, bool] | None = None
        self._saved: SavedSite | None = None
        self._judged: Site | None = None
        """What audits are compared with, whether or not it is in use."""

    def status(self) -> dict[str, Any]:
        return site_status(self._source, self._store.site(self._key))

    def open(self, radio: Radio) -> None:
        """Take up the site for a radio that has just been opened, and whose codebook may be new."""
        codebook, rx_codebook = radio.codebook, getattr(radio, "rx_codebook", None)
        self._shape = (len(codebook),) if rx_codebook is None else (len(codebook), len(rx_codebook))
        self._fresh = SavedSite(time.time(), pack_codebooks(codebook, rx_codebook), unit_of(radio), 0, b"")
        if not self._learns:
            try:
                if getattr(radio, "stations", None):
                    raise InputError("a file cannot serve several stations; set `site: learn`")
                sweeps = read_sweeps(self._source, self._base_dir)
                self._judged = Site(sweeps.for_beams(codebook, rx_codebook))
            except InputError as error:
                self._judged, self._fresh = None, self._fresh._replace(misfit=str(error))
            else:
                digest = hashlib.sha256(pack_sweeps(self._judged.sweeps_db)).digest()
                self._fresh = self._fresh._replace(sweep_count=len(self._judged), sweeps=digest)
        self.follow_store()

    def is_behind(self) -> bool:
        """Return whether the stored site has changed: it was forgotten, or a locked database was read."""
        return self._store.site(self._key) is not self._saved

    def follow_store(self) -> None:
        self._saved = saved = self._store.site(self._key)
        if saved is None or not (saved.sweep_count if self._learns else saved.sweeps == self._fresh.sweeps):
            saved = self._fresh
        elif saved.codebooks != self._fresh.codebooks and not self._fresh.misfit:
            remedy = "to learn anew" if self._learns else "if the file still holds for it"
            saved = saved._replace(misfit=f"the codebook has changed; run `beamctl site forget` {remedy}")
        else:
            saved = saved._replace(misfit=self._fresh.misfit)
        if self._learns:
            try:
                self._judged = self._learned(saved)
            except InputError as error:
                saved = saved._replace(misfit=str(error))
        self._take(saved)

    def record_audit(self, audit: Audit, sigma_db: float | None) -> None:
        saved = self._saved
        if saved is None or saved.misfit:
            return
        if self._judged is not None:
            saved = _with_verdict(saved, wrong=not self._judged.fits(audit.sweep_db, sigma_db))
        if self._learns:
            sweeps_db = np.concatenate([unpack_sweeps(saved, self._shape), [audit.sweep_db]])
            most = max(LEAST_SWEEPS, min(MOST_SWEEPS, MOST_READINGS // math.prod(self._shape)))
            sweeps_db = sweeps_db[varied_sweeps(sweeps_db, most)]
            saved = saved._replace(sweep_count=len(sweeps_db), sweeps=pack_sweeps(sweeps_db))
            # A sweep that found the site wrong must not make the next one like it seem right.
            if saved.audited_wrong or not saved.streak:
                self._judged = self._learned(saved)
        self._take(saved._replace(time=time.time()))

    def _learned(self, saved: SavedSite) -> Site | None:
        sweeps_db = () if saved.misfit else unpack_sweeps(saved, self._shape)
        return Site(sweeps_db) if len(sweeps_db) >= LEAST_SWEEPS else None

    def _take(self, saved: SavedSite) -> None:
        if not self._store.save_site(self._key, saved, in_place_of=self._saved):
            return  # `is_behind` says so before the next round
        self._saved = saved
        status = self.status()
        self.in_use = self._judged if status["state"] == "in_use" else None
        logged, self._logged = self._logged, (status["state"], bool(saved.misfit))
        if logged != self._logged and status["set_aside"]:
            self._log.warning("its site is set aside: %s", status["reason"])
        elif logged != self._logged and self.in_use is not None:
            self._log.info("its site of %d sweeps is in use", saved.sweep_count)


def _with_verdict(saved: SavedSite, wrong: bool) -> SavedSite:
    streak = 0 if wrong == saved.audited_wrong else saved.streak + 1
    if streak >= (WRONG_AUDITS if wrong else RIGHT_AUDITS):
        return saved._replace(streak=0, audited_wrong=wrong)
    return saved._replace(streak=streak)
