"""What is said of a site, by the daemon or from its database. It imports no numpy."""

from collections.abc import Mapping
from typing import Any, Literal

from controller.daemon.config import LEARN, Settings, choose_link, link_of
from controller.daemon.state.saved import SavedSite, SiteKey
from drivers.errors import InputError

LEAST_SWEEPS = 10
"""A learned site is neither used nor judged with fewer: most of what it meets would still be new to it."""
WRONG_AUDITS = 3
"""So many in a row set a site aside. One or two may be a lorry that has stopped in the path."""
RIGHT_AUDITS = 10
"""So many in a row bring it back: enough that a site which is right half the time stays out."""

SiteAction = Literal["show", "export", "forget"]


def site_key(name: str, source: str | None) -> SiteKey:
    """`source` is the link's `site` setting. With none, what it once learned can still be shown."""
    return name, "learned" if source in (LEARN, None) else "file"


def site_status(source: str | None, saved: SavedSite | None) -> dict[str, Any]:
    count = saved.sweep_count if saved else 0
    if source is None:
        state, reason = "off", "the configuration gives this link no site"
    elif saved and saved.misfit:
        state, reason = "set_aside", saved.misfit
    elif saved and saved.audited_wrong:
        state = "set_aside"
        reason = (
            f"{WRONG_AUDITS} audits in a row found it wrong; it returns once {RIGHT_AUDITS} in a row "
            "find it right. If the radio has moved, record it again or run `beamctl site forget`"
        )
    elif source == LEARN and count < LEAST_SWEEPS:
        state, reason = "learning", f"it has {count} of the {LEAST_SWEEPS} sweeps that it needs"
    elif saved is None:
        state, reason = "starting", "it is read once the radio is open"
    else:
        state, reason = "in_use", None
    return {
        "source": source,
        "state": state,
        "set_aside": state == "set_aside",
        "sweeps": count,
        "reason": reason,
        "updated": saved.time if saved else None,
    }


class SiteList:
    """The sites of a daemon's links, and those that links since removed have left."""

    def __init__(self, settings: Settings, saved: Mapping[SiteKey, SavedSite]) -> None:
        self._sources = {name: link.site for name, link in settings.links.items()}
        for name in sorted({name for name, _ in saved} - settings.links.keys()):
            link = link_of(name, settings.links)
            self._sources[name] = link and settings.links[link].site
            self._sources.pop(link or "", None)  # its stations stand in its place
        self._saved = saved
        self._with_site = [
            name for name, source in self._sources.items() if source or site_key(name, None) in saved
        ]

    def choose(self, name: str | None) -> str:
        """Return the link of this name; with no name, the only one that has a site."""
        return choose_link(name, self._with_site if name is None and self._with_site else self._sources)

    def show(self, name: str | None) -> dict[str, Any]:
        names = self._with_site if name is None else [self.choose(name)]
        return {"sites": [{"link": name, **self._status(name)} for name in names]}

    def export(self, name: str | None) -> dict[str, Any]:
        name = self.choose(name)
        learned = self._saved.get(site_key(name, LEARN))
        if learned is None or not learned.sweep_count:
            remedy = (
                "wait for its first audit" if self._sources[name] == LEARN else "set `site: learn` for it"
            )
            raise InputError(f"link {name} has learned no sweeps; {remedy}")
        return {"link": name, "site": learned}

    def to_forget(self, name: str | None) -> tuple[SiteKey, dict[str, Any]]:
        """Return the site that `forget` means, and the reply to give once it is gone."""
        name = self.choose(name)
        return site_key(name, self._sources[name]), {"link": name, **self._status(name)}

    def _status(self, name: str) -> dict[str, Any]:
        source = self._sources[name]
        return site_status(source, self._saved.get(site_key(name, source)))
