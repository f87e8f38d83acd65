"""A link's site, the sweeps that its searches start from: read or learned, and judged by each audit."""

import hashlib
import math
import time
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from controller.daemon.config import LEARN
from controller.daemon.monitoring.logs import link_log
from controller.daemon.state.saved import LEAST_SWEEPS, VERDICT_AUDITS, SavedSite, site_key, site_status
from controller.daemon.state.store import Store
from controller.policies.site.memory import Site
from controller.policies.site.sweeps import varied_sweeps
from controller.tracking.report import Audit
from drivers.codebook import Beam, Codebook
from drivers.codebook.beam import Layout
from drivers.errors import InputError
from drivers.radio import Radio, unit_of
from drivers.recording.saved import save_sweeps
from drivers.replay import read_sweeps

MOST_SWEEPS = 256
"""Of a learned site. At the default interval, a day of audits makes about as many."""
MOST_READINGS = 2**19
"""In all its sweeps: 2 MB, which each audit writes anew. That is 128 sweeps of 64 x 64 pairs."""
_DAMAGED = "the stored sweeps are damaged; run `beamctl site forget`"
_READING = "<f4"
_ANGLE_DIGITS = 6
"""An angle's last bits vary with the maths library, which must not count as a change of codebook."""

_Beam = tuple[int, float | None, float | None, dict[str, str]]
_Codebooks = Annotated[list[tuple[Layout, tuple[int, int], list[_Beam]]], msgspec.Meta(min_length=1)]


class LinkSite:
    """The store holds all of a site's state, and this follows it. Only `status` is for other threads."""

    def __init__(self, name: str, source: str, base_dir: Path | None, store: Store) -> None:
        self._source, self._learns, self._base_dir = source, source == LEARN, base_dir
        self._store, self._key, self._log = store, site_key(name, source), link_log(name)
        self.in_use: Site | None = None
        """What the link's searches should be given."""
        self._logged: tuple[str, bool] | None = None
        self._saved: SavedSite | None = None
        self._judged: Site | None = None
        """What audits are compared with, whether or not it is in use."""

    def status(self) -> dict[str, Any]:
        return site_status(self._source, self._store.saved.get(self._key))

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
                digest = hashlib.sha256(self._judged.sweeps_db.astype(_READING).tobytes()).digest()
                self._fresh = self._fresh._replace(sweep_count=len(self._judged), sweeps=digest)
        self._read_store()

    def follow_store(self) -> Site | None:
        """Return the site to search from. It may have been forgotten, or a locked database been read."""
        if self._store.saved.get(self._key) is not self._saved:
            self._read_store()
        return self.in_use

    def _read_store(self) -> None:
        self._saved = saved = self._store.saved.get(self._key)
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
            wrong = not self._judged.fits(audit.sweep_db, sigma_db)
            saved = saved._replace(streak=0 if wrong == saved.audited_wrong else saved.streak + 1)
            if saved.streak >= VERDICT_AUDITS["wrong" if wrong else "right"]:
                saved = saved._replace(streak=0, audited_wrong=wrong)
        if self._learns:
            sweeps_db = np.concatenate([_sweeps_db(saved, self._shape), [audit.sweep_db]])
            most = max(LEAST_SWEEPS, min(MOST_SWEEPS, MOST_READINGS // math.prod(self._shape)))
            sweeps_db = sweeps_db[varied_sweeps(sweeps_db, most)]
            saved = saved._replace(sweep_count=len(sweeps_db), sweeps=sweeps_db.astype(_READING).tobytes())
            # A sweep that found the site wrong must not make the next one like it seem right.
            if saved.audited_wrong or not saved.streak:
                self._judged = self._learned(saved)
        self._take(saved._replace(time=time.time()))

    def _learned(self, saved: SavedSite) -> Site | None:
        sweeps_db = () if saved.misfit else _sweeps_db(saved, self._shape)
        return Site(sweeps_db) if len(sweeps_db) >= LEAST_SWEEPS else None

    def _take(self, saved: SavedSite) -> None:
        if not self._store.update(self._key, self._saved, saved):
            return  # `follow_store` catches up before the next round
        self._saved = saved
        status = self.status()
        self.in_use = self._judged if status["state"] == "in_use" else None
        logged, self._logged = self._logged, (status["state"], bool(saved.misfit))
        if logged != self._logged and status["set_aside"]:
            self._log.warning("its site is set aside: %s", status["reason"])
        elif logged != self._logged and self.in_use is not None:
            self._log.info("its site of %d sweeps is in use", saved.sweep_count)


def pack_codebooks(codebook: Codebook, rx_codebook: Codebook | None) -> str:
    """Return the serving beams of each end, as text that is the same for as long as they are."""
    ends = [codebook] if rx_codebook is None else [codebook, rx_codebook]
    plain = [(end.layout, [*map(int, end.shape)], [_plain(end.beam(one)) for one in end.ids]) for end in ends]
    return msgspec.json.encode(plain, order="sorted").decode()


def export_sweeps(sent: object, out: Path) -> SavedSite:
    """Save the sweeps of a site as a query has sent it, and return that site."""
    site = msgspec.convert(sent, SavedSite)
    try:
        ends = msgspec.json.decode(site.codebooks, type=_Codebooks)
    except msgspec.DecodeError:
        raise InputError(_DAMAGED) from None
    books = [Codebook((Beam(*one[:3], columns=one[3]) for one in end[2]), *end[:2]) for end in ends]
    save_sweeps(out, _sweeps_db(site, tuple(map(len, books))), books[0], (*books, None)[1], site.unit)
    return site


def _sweeps_db(site: SavedSite, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Return the learned sweeps, the oldest first. `shape` is that of one sweep."""
    try:
        return np.frombuffer(site.sweeps, _READING).reshape(site.sweep_count, *shape)
    except ValueError:
        raise InputError(_DAMAGED) from None


def _plain(beam: Beam) -> tuple[object, ...]:
    angles = (beam.azimuth_deg, beam.elevation_deg)
    rounded = [None if deg is None else round(float(deg), _ANGLE_DIGITS) + 0.0 for deg in angles]  # no -0.0
    return int(beam.id), *rounded, dict(beam.columns)
