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

from controller.cli.options import Number, config_option
from controller.cli.outputs import OutputFile
from controller.cli.views import daemon_view as view
from controller.cli.views.daemon_view import ANY_LINK, ONE_LINK, control_command, link_line, seconds_option
from controller.cli.views.output import echo, print_json, print_table
from controller.daemon import config as configuration
from controller.daemon.config import LEARN, SYSTEM_CONFIG, choose_link, link_of, load_config, may_exist
from controller.daemon.control.client import SILENCE_S, Client
from controller.daemon.formatting import NOTHING, format_age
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


@control_command()
@click.argument("file", required=False, type=click.Path(dir_okay=False, path_type=Path))
@click.option("--start", is_flag=True, help="Also check that this user can open its socket and its port.")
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
        check_start(checked)
    settings = msgspec.to_builtins(checked.settings)
    settings |= {"control_socket": checked.control_socket, "state_dir": checked.state_dir}
    settings["metrics"]["listen"] = checked.settings.metrics.listen or configuration.DEFAULT_LISTEN
    for link in settings["links"].values():
        link["audit_interval_s"] = link["audit_interval_s"] or configuration.AUDIT_INTERVAL_S
    _print(settings, as_json, f"{path} is valid: {_counted(len(settings['links']), 'link')}")


@control_command()
@click.option("--pid", type=click.IntRange(2, 2**31 - 1), help="Gets SIGHUP if the socket cannot be found.")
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
        outcome = f"process {pid} got SIGHUP; its log has the outcome. A new control_socket needs a restart"
        raise DeviceError(f"cannot find the daemon's socket, so {outcome}") from error
    _print(result, as_json, f"reloaded; links: {result['summary']}")


@control_command(ANY_LINK)
def status(config: Path | None, link: str | None, as_json: bool) -> None:
    """Show the daemon's links, and why any is down.

    The exit code is 1 while a transmitter may still be on, its stop commands having failed. A link that is
    down leaves it 0; to test for links that are up, use `beamctl wait`.

    \b
    Examples:
      beamctl status
      beamctl status --config beamctl.yaml --link roof --json
    """
    status = Client(config).request("status", link=link)
    if as_json:
        print_json(status)
    else:
        echo("\n".join([view.headline(status), *view.problem_lines(status), ""]))
        print_table([view.HEADING, *(view.link_row(entry, status["time"]) for entry in status["links"])])
    if any(entry["may_be_on"] for entry in status["links"]):
        raise BeamctlError(status["problems"]["may_be_on"])


@control_command(ANY_LINK)
@seconds_option("--interval", "interval_s", type=Number(0.05, 3_600), default=0.5, help="Between updates.")
@seconds_option("--duration", "duration_s", help="Stop after this long; 0 looks once.")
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


@control_command()
@click.option("--link", "names", metavar="NAME", multiple=True, help="Only this link; may be repeated.")
@seconds_option("--timeout", "timeout_s", default=60, help="How long to wait; 0 looks once.")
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
    if as_json or not down:
        _print(status, as_json, "\n".join(map(link_line, status["links"])))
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
    chosen = (choose_link(one if one in named else link_of(one, unopened) or one, named) for one in names)
    return list({link["name"]: link for name in chosen for link in named[name]}.values())


@control_command(ONE_LINK)
@click.option("--beam", type=int, metavar="ID", help="The beam; the serving one if absent.")
@click.option("--rx-beam", type=int, metavar="ID", help="The receiver's beam, where both ends steer.")
def pin(config: Path | None, link: str | None, beam: int | None, rx_beam: int | None, as_json: bool) -> None:
    """Hold a link on one beam until it is unpinned.

    The beam is still measured, but never changed. A pin outlasts reloads and restarts. It means a direction:
    if a new codebook has no beam there, the link stays off.

    \b
    Examples:
      beamctl pin
      beamctl pin --config beamctl.yaml --link roof --beam 12
    """
    status = Client(config).request("pin", link=link, beam=beam, rx_beam=rx_beam)
    _print(status, as_json, link_line(status))


@control_command(ONE_LINK)
def unpin(config: Path | None, link: str | None, as_json: bool) -> None:
    """Let a pinned link find its own beam again.

    \b
    Examples:
      beamctl unpin
      beamctl unpin --config beamctl.yaml --link roof
    """
    status = Client(config).request("unpin", link=link)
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


@control_command(ANY_LINK, site)
def show(config: Path | None, link: str | None, as_json: bool) -> None:
    """List each site, and why any is not in use.

    \b
    Examples:
      beamctl site show
      beamctl site show --config beamctl.yaml --link roof --json
    """
    sites = _ask_site(config, "show", link)["sites"]
    if sites and not as_json:
        print_table([("LINK", "SITE", "STATE", "SWEEPS", "AGE", "REASON"), *map(_site_row, sites)])
    else:
        _print({"sites": sites}, as_json, "no link has a site; set `site: learn` or `site: FILE` for one")


@control_command(ONE_LINK, site)
@click.option("--out", "-o", type=OutputFile("sweeps"), required=True, metavar="FILE", help="The CSV file.")
def export(config: Path | None, link: str | None, out: Path, as_json: bool) -> None:
    """Save the sweeps that a link has learned.

    The file serves as `site: FILE`, as --site FILE, and as the device replay:FILE.

    \b
    Examples:
      beamctl site export --out roof.csv
      beamctl site export --config beamctl.yaml --link roof --out roof.csv
    """
    from controller.daemon.sites import export_sweeps

    reply = _ask_site(config, "export", link)
    link, count = reply["sites"][0]["link"], export_sweeps(reply["learned"], out).sweep_count
    saved = {"link": link, "file": out, "sweeps": count}
    _print(saved, as_json, f"{link}: {_counted(count, 'sweep')} saved to {out}")


@control_command(ONE_LINK, site)
def forget(config: Path | None, link: str | None, as_json: bool) -> None:
    """Drop what a link has learned, so that it starts anew.

    For `site: FILE` it drops only the verdict on the file, which is then tried again.

    \b
    Examples:
      beamctl site forget
      beamctl site forget --config beamctl.yaml --link roof
    """
    (site,) = _ask_site(config, "forget", link)["sites"]
    learned = site["source"] in (LEARN, None)
    count = site["sweeps"] if learned else 0
    done = f"forgot {_counted(count, 'sweep')}" if learned else f"{site['source']} will be tried again"
    _print({"link": site["link"], "forgotten_sweeps": count}, as_json, f"{site['link']}: {done}")


def _ask_site(config: Path | None, action: Any, link: str | None) -> dict[str, Any]:
    from controller.daemon.control.queries import Query

    return Query("site", link, action=action).ask(Client(config))


def _site_row(site: dict[str, Any]) -> tuple[str, ...]:
    age = NOTHING if site["updated"] is None else format_age(max(0.0, time.time() - site["updated"]))
    source, reason = site["source"] or NOTHING, site["reason"] or ""
    return site["link"], source, site["state"], str(site["sweeps"]), age, reason


def _print(document: object, as_json: bool, line: str) -> None:
    if as_json:
        print_json(document)
    else:
        echo(line)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
