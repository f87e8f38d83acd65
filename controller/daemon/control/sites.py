"""Shows, exports and forgets sites: through the daemon while it runs, and otherwise in its database."""

from typing import Any

import msgspec

from controller.daemon.config import read_config
from controller.daemon.control.client import Client, NotRunningError
from controller.daemon.runtime_paths import may_exist
from controller.daemon.sites.status import SiteAction, SiteList
from controller.daemon.state import database
from controller.daemon.state.store import Store
from drivers.errors import BeamctlError

_CLOSE_STORE_S = 10.0
"""The wait for the one write of `forget`: ample for a slow disk, and bounded for one that hangs."""


def ask_site(client: Client, action: SiteAction, link: str | None) -> dict[str, Any]:
    """Return the reply, in plain JSON values either way."""
    try:
        return client.request("site", action=action, link=link)
    except NotRunningError:
        path = client.state_dir / database.FILE_NAME
        if client.config_path is None or not may_exist(path):
            raise
        settings = read_config(client.config_path).settings
    sites = SiteList(settings, database.read_sites(path))
    if action != "forget":
        reply: dict[str, Any] = msgspec.to_builtins(
            sites.show(link) if action == "show" else sites.export(link)
        )
        return reply
    key, reply = sites.to_forget(link)
    store = Store(path.parent, settings.history)
    store.forget_site(key)
    store.close(_CLOSE_STORE_S)
    if store.problem:
        raise BeamctlError(store.problem)
    return reply
