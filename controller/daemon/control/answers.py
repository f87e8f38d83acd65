"""Answers to the requests that wait for a link or the disk, which the main thread must never do itself."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from controller.daemon.config import Settings
from controller.daemon.control.requests import HistoryRequest, LinkRequest, SiteRequest
from controller.daemon.link_thread import LinkThread
from controller.daemon.links import Links
from controller.daemon.sites.status import SiteList
from controller.daemon.state import database
from controller.daemon.state.store import Store
from drivers.errors import BeamctlError, DeviceError

_POLL_S = 0.25
"""How often a command that waits for a link looks whether that has hung or ended."""

Result = TypeVar("Result")


async def run_on_link(request: LinkRequest, link: LinkThread) -> object:
    job = link.submit(request.run)
    result = asyncio.wrap_future(job)
    try:
        while not (await asyncio.wait([result], timeout=_POLL_S))[0]:
            if link.stalled:
                raise link.down_error()
            if link.join() and not job.done():
                raise DeviceError(f"link {link.recorder.name} has been stopped; see the daemon's log")
        return result.result()
    finally:
        result.cancel()
        link.abandon(job)


async def answer_history(request: HistoryRequest, links: Links, store: Store) -> object:
    query = (request.link, request.kind, request.since, request.before_id, request.limit)
    try:
        events = await in_thread(partial(database.read_events, store.path, *query))
    except BeamctlError:
        store.check_soon()
        raise
    if not events and request.link is not None and request.before_id is None:
        links.find(request.link)  # a name with no past may be mistyped
    return {"events": events, "problem": store.problem}


async def answer_site(request: SiteRequest, settings: Settings, store: Store) -> object:
    """It needs no link's thread, so a site can be managed while its radio is down."""
    sites = SiteList(settings, store.sites())
    if request.action != "forget":
        return sites.show(request.link) if request.action == "show" else sites.export(request.link)
    key, reply = sites.to_forget(request.link)
    store.forget_site(key)
    await in_thread(partial(store.record, []))
    return reply


async def in_thread(work: Callable[[], Result]) -> Result:
    """Like `asyncio.to_thread`, whose threads would hold up the exit while a disk hangs."""
    future: Future[Result] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=run, name="file", daemon=True).start()
    return await asyncio.wrap_future(future)
