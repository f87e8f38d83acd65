"""The commands that run the daemon and control it. Those on its past are in `history.py`."""

import math
import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import msgspec

from controller.cli.options import Number, config_option, json_option
from controller.cli.outputs import OutputFile
from controller.cli.views import daemon_view as view
from controller.cli.views.daemon_view import link_filter_option, link_line, link_option
from controller.cli.views.output import echo, print_json, print_table
from controller.daemon.config import (
    AUDIT_INTERVAL_S,
    DEFAULT_LISTEN,
    LEARN,
    choose_link,
    link_of,
    load_config,
)
from controller.daemon.control.client import SILENCE_S, Client, request
from controller.daemon.formatting import NOTHING, format_age
from controller.daemon.runtime_paths import SYSTEM_CONFIG, may_exist
from drivers.errors import BeamctlError, DeviceError

POLL_S = 0.05
SHORTEST_SILENCE_S = 2.0
"""Even `wait --timeout 0` gives the daemon two of its keep-alive periods to answer."""


@click.command()
@config_option
def serve(config: Path | None) -> None:
    """Keep links aligned until stopped.

    With no --config it serves one simulated link, which the control commands then find by themselves.
    SIGHUP reloads the configuration. Ctrl-C, SIGTERM or any other ending signal stops it, with each
    radio on its serving beam and each rig's stop commands sent. If one of those fails, the exit code is 3.

    \b
    Examples:
      beamctl serve
      beamctl serve --config beamctl.yaml
    """
    # A reload that comes during the start waits until the daemon can take it.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    from controller.daemon import service

    service.serve(config)


@click.command()
@click.argument("file", required=False, type=click.Path(dir_okay=False, path_type=Path))
@config_option
@click.option(
    "--start",
    is_flag=True,
    help="Also check that this user could start it here: the socket's folder, and the metrics address.",
)
@json_option
def check_config(file: Path | None, config: Path | None, start: bool, as_json: bool) -> None:
    """Check a configuration file without opening any radio.

    The file is FILE or --config, or else /etc/beamctl/beamctl.yaml. A mistake gives exit code 2.
    With --json it prints the settings with their defaults filled in.

    \b
    Examples:
      beamctl check-config beamctl.yaml
      beamctl check-config --start beamctl.yaml
    """
    from controller.daemon.service import check_start

    if file and config:
        raise click.UsageError("Give the file once, as FILE or as --config.")
    path = file or config or SYSTEM_CONFIG
    if not (file or config or may_exist(path)):
        raise click.UsageError(f"Name the file to check: there is no {SYSTEM_CONFIG}.")
    checked = load_config(path)
    if start:
        running_at = None
        with suppress(DeviceError):
            running_at = request(path, "status")["metrics"]
        check_start(checked, running_at)
    if as_json:
        settings = msgspec.to_builtins(checked.settings) | checked.paths._asdict()
        settings["metrics"]["listen"] = checked.settings.metrics.listen or DEFAULT_LISTEN
        for link in settings["links"].values():
            link["audit_interval_s"] = link["audit_interval_s"] or AUDIT_INTERVAL_S
        print_json(settings)
    else:
        echo(f"{path} is valid: {_counted(len(checked.settings.links), 'link')}")


@click.command()
@config_option
@click.option(
    "--pid",
    type=click.IntRange(min=2, max=2**31 - 1),
    help="The daemon's process, which gets SIGHUP if its socket cannot be found. For a service manager.",
)
@json_option
def reload(config: Path | None, pid: int | None, as_json: bool) -> None:
    """Have the daemon read its configuration again.

    It does what SIGHUP does, and waits for the outcome. If the daemon refuses the file, the exit code is 2
    and the old configuration stays.

    \b
    Examples:
      beamctl reload
      beamctl reload --config beamctl.yaml
    """
    client = Client(config)
    try:
        result = client.request("reload")
    except BeamctlError as error:
        if pid is None or client.connected:
            raise
        try:
            os.kill(pid, signal.SIGHUP)
        except OSError:
            raise error from None
        raise DeviceError(
            f"cannot find the daemon's socket, so process {pid} got SIGHUP; its log has the outcome. "
            "A changed control_socket needs a restart"
        ) from error
    _print(result, as_json, f"reloaded; links: {result['summary']}")


@click.command()
@config_option
@link_filter_option
@json_option
def status(config: Path | None, link: str | None, as_json: bool) -> None:
    """Show the daemon's links, and why any is down.

    The exit code is 1 while a transmitter may still be on, its stop commands having failed. A link that is
    down leaves it 0; to test for links that are up, use `beamctl wait`.

    \b
    Examples:
      beamctl status
      beamctl status --config beamctl.yaml --link roof --json
    """
    status = request(config, "status", link=link)
    if as_json:
        print_json(status)
    else:
        echo("\n".join([view.headline(status), *view.problem_lines(status), ""]))
        print_table([view.HEADING, *(view.link_row(entry, status["time"]) for entry in status["links"])])
    if any(entry["may_be_on"] for entry in status["links"]):
        raise BeamctlError(status["problems"]["may_be_on"])


@click.command()
@config_option
@link_filter_option
@click.option(
    "--interval",
    "interval_s",
    type=Number(min=0.05, max=3_600),
    default=0.5,
    show_default=True,
    metavar="SECONDS",
    help="Time between updates.",
)
@click.option(
    "--duration",
    "duration_s",
    type=Number(min=0),
    metavar="SECONDS",
    help="Stop after this long; 0 looks once.",
)
@json_option
def watch(
    config: Path | None, link: str | None, interval_s: float, duration_s: float | None, as_json: bool
) -> None:
    """Show the daemon's links live, until Ctrl-C.

    It outlasts a restart of the daemon; the exit code is 3 if none answered at the end. Off a terminal it
    prints a line whenever a link's state or beam changes. With --json those lines go to stderr, and at
    the end it prints the last status with the changes that it saw.

    \b
    Examples:
      beamctl watch
      beamctl watch --config beamctl.yaml --link roof --interval 0.1
      beamctl watch --duration 60 --json
    """
    changes = view.Changes()
    feed = view.status_feed(Client(config), link, interval_s, math.inf if duration_s is None else duration_s)
    try:
        with suppress(KeyboardInterrupt):
            if sys.stdout.isatty() and not as_json:
                from controller.cli.views.live_view import show_live

                show_live(feed, changes)
            else:
                for status in feed:
                    for line in changes.take(status):
                        echo(line, err=as_json)
    finally:
        if as_json and changes.status:
            print_json(changes.status | {"changes": list(changes.seen)})
    if changes.error is not None:
        raise changes.error


@click.command()
@config_option
@click.option(
    "--link", "names", metavar="NAME", multiple=True, help="Wait only for this link; may be repeated."
)
@click.option(
    "--timeout",
    "timeout_s",
    type=Number(min=0),
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait; 0 looks once.",
)
@json_option
def wait(config: Path | None, names: tuple[str, ...], timeout_s: float, as_json: bool) -> None:
    """Wait until the daemon's links are up.

    It also waits for the daemon to start. At the timeout the exit code is 1 if a link is not up, and 3 if
    no daemon answers. With --json it prints the last status.

    \b
    Examples:
      beamctl wait && iperf3 -c far-end
      beamctl wait --config beamctl.yaml --link roof --timeout 10
    """
    deadline = time.monotonic() + timeout_s
    client = Client(config, silence_s=min(SILENCE_S, max(timeout_s, SHORTEST_SILENCE_S)))
    while True:
        last_look = time.monotonic() >= deadline
        try:
            status = client.request("status")
        except DeviceError:
            if time.monotonic() >= deadline:
                raise
        else:
            status["links"] = _named(status["links"], names) if names else status["links"]
            down = [link for link in status["links"] if not link["up"]]
            if not down or last_look:
                break
        time.sleep(POLL_S)
    if as_json:
        print_json(status)
    elif not down:
        echo("\n".join(map(link_line, status["links"])))
    if down:
        others = f", and {len(down) - 1} more" if len(down) > 1 else ""
        raise BeamctlError(f"not up after {timeout_s:g} s: {link_line(down[0])}{others}")


def _named(links: list[dict[str, Any]], names: tuple[str, ...]) -> list[dict[str, Any]]:
    """A link stands for all its stations, and for any one of them until its radio has named them."""
    named: dict[str, list[dict[str, Any]]] = {}
    for link in links:
        for name in {link["name"], link["name"].removesuffix(f"/{link['station']}")}:
            named.setdefault(name, []).append(link)
    unopened = [link["name"] for link in links if not link["rounds"] and not link["station"]]
    chosen = [
        choose_link(name if name in named else link_of(name, unopened) or name, named) for name in names
    ]
    return list({link["name"]: link for name in chosen for link in named[name]}.values())


@click.command()
@config_option
@link_option
@click.option("--beam", type=int, metavar="ID", help="The beam; the serving one if absent.")
@click.option("--rx-beam", type=int, metavar="ID", help="The receiver's beam, where both ends steer.")
@json_option
def pin(config: Path | None, link: str | None, beam: int | None, rx_beam: int | None, as_json: bool) -> None:
    """Hold a link on one beam until it is unpinned.

    The beam is still measured, but never changed. A pin outlasts reloads and restarts. It means a direction:
    if a new codebook has no beam there, the link stays off.

    \b
    Examples:
      beamctl pin
      beamctl pin --config beamctl.yaml --link roof --beam 12
    """
    status = request(config, "pin", link=link, beam=beam, rx_beam=rx_beam)
    _print(status, as_json, link_line(status))


@click.command()
@config_option
@link_option
@json_option
def unpin(config: Path | None, link: str | None, as_json: bool) -> None:
    """Let a pinned link find its own beam again.

    \b
    Examples:
      beamctl unpin
      beamctl unpin --config beamctl.yaml --link roof
    """
    status = request(config, "unpin", link=link)
    _print(status, as_json, link_line(status))


@click.group()
def site() -> None:
    """Show, export and forget the sites of a daemon's links.

    A site is a set of stored sweeps from which a search starts. A link gets one from `site: FILE` or
    `site: learn` in the configuration. These commands also work while the daemon is stopped.

    \b
    Examples:
      beamctl site show --config beamctl.yaml
      beamctl site export --config beamctl.yaml --link roof --out roof.csv
      beamctl site forget --config beamctl.yaml --link roof
    """


@site.command()
@config_option
@link_filter_option
@json_option
def show(config: Path | None, link: str | None, as_json: bool) -> None:
    """List each site, and why any is not in use.

    \b
    Examples:
      beamctl site show
      beamctl site show --config beamctl.yaml --link roof --json
    """
    reply = _ask_site(config, "show", link)
    if as_json:
        print_json({"sites": reply["sites"]})
    elif reply["sites"]:
        print_table([("LINK", "SITE", "STATE", "SWEEPS", "AGE", "REASON"), *map(_site_row, reply["sites"])])
    else:
        echo("no link has a site; give one `site: learn` or `site: FILE` in the configuration")


@site.command()
@config_option
@link_option
@click.option(
    "--out", "-o", type=OutputFile("sweeps"), required=True, metavar="FILE", help="The CSV file to save."
)
@json_option
def export(config: Path | None, link: str | None, out: Path, as_json: bool) -> None:
    """Save the sweeps that a link has learned.

    The file serves as `site: FILE`, as --site FILE, and as the device replay:FILE.

    \b
    Examples:
      beamctl site export --out roof.csv
      beamctl site export --config beamctl.yaml --link roof --out roof.csv
    """
    from controller.daemon.sites.packing import unpack_codebooks, unpack_sweeps
    from controller.daemon.state.saved import SavedSite
    from drivers.recording.saved import save_sweeps

    reply = _ask_site(config, "export", link)
    site = msgspec.convert(reply["site"], SavedSite)
    codebooks = unpack_codebooks(site.codebooks)
    sweeps_db = unpack_sweeps(site, tuple(map(len, codebooks)))
    save_sweeps(out, sweeps_db, codebooks[0], codebooks[1] if codebooks[1:] else None, site.unit)
    saved = {"link": reply["link"], "file": out, "sweeps": site.sweep_count}
    _print(saved, as_json, f"{reply['link']}: {_counted(site.sweep_count, 'sweep')} saved to {out}")


@site.command()
@config_option
@link_option
@json_option
def forget(config: Path | None, link: str | None, as_json: bool) -> None:
    """Drop what a link has learned, so that it starts anew.

    For `site: FILE` it drops only the verdict on the file, which is then tried again.

    \b
    Examples:
      beamctl site forget
      beamctl site forget --config beamctl.yaml --link roof
    """
    site = _ask_site(config, "forget", link)
    learned = site["source"] in (LEARN, None)
    count = site["sweeps"] if learned else 0
    done = f"forgot {_counted(count, 'sweep')}" if learned else f"{site['source']} will be tried again"
    _print({"link": site["link"], "forgotten_sweeps": count}, as_json, f"{site['link']}: {done}")


def _ask_site(config: Path | None, action: Any, link: str | None) -> dict[str, Any]:
    from controller.daemon.control.queries import SiteRequest

    return SiteRequest(link, action).ask(Client(config))


def _site_row(site: dict[str, Any]) -> tuple[str, ...]:
    age = NOTHING if site["updated"] is None else format_age(max(0.0, time.time() - site["updated"]))
    return (
        site["link"],
        site["source"] or NOTHING,
        site["state"],
        str(site["sweeps"]),
        age,
        site["reason"] or "",
    )


def _print(document: object, as_json: bool, line: str) -> None:
    if as_json:
        print_json(document)
    else:
        echo(line)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
