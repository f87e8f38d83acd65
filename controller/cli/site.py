"""`beamctl site`: show, export and forget the sites of a daemon's links."""

import time
from pathlib import Path
from typing import Any

import click

from controller.cli.options import OutputFile, config_option, json_option
from controller.cli.views.daemon_view import link_filter_option, link_option
from controller.cli.views.output import print_json, print_table
from controller.daemon.formatting import NOTHING, format_age, printable


@click.group()
def command() -> None:
    """Show, export and forget the sites of a daemon's links.

    A site is a set of stored sweeps from which a search starts. A link gets one from `site: FILE` or
    `site: learn` in the configuration. These commands also work while the daemon is stopped.

    \b
    Examples:
      beamctl site show --config beamctl.yaml
      beamctl site export --config beamctl.yaml --link roof --out roof.csv
      beamctl site forget --config beamctl.yaml --link roof
    """


@command.command()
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
    from controller.daemon.control.client import Client
    from controller.daemon.control.sites import ask_site

    reply = ask_site(Client(config), "show", link)
    if as_json:
        print_json(reply)
    elif reply["sites"]:
        print_table([("LINK", "SITE", "STATE", "SWEEPS", "AGE", "REASON"), *map(_row, reply["sites"])])
    else:
        click.echo("no link has a site; give one `site: learn` or `site: FILE` in the configuration")


@command.command()
@config_option
@link_option
@click.option("--out", "-o", type=OutputFile(), required=True, metavar="FILE", help="The CSV file to save.")
@json_option
def export(config: Path | None, link: str | None, out: Path, as_json: bool) -> None:
    """Save the sweeps that a link has learned.

    The file serves as `site: FILE`, as --site FILE, and as the device replay:FILE.

    \b
    Examples:
      beamctl site export --out roof.csv
      beamctl site export --config beamctl.yaml --link roof --out roof.csv
    """
    import msgspec

    from controller.daemon.control.client import Client
    from controller.daemon.control.sites import ask_site
    from controller.daemon.sites.packing import unpack_codebooks, unpack_sweeps
    from controller.daemon.state.saved import SavedSite
    from drivers.recording.saved import save_sweeps

    reply = ask_site(Client(config), "export", link)
    site = msgspec.convert(reply["site"], SavedSite)
    codebooks = unpack_codebooks(site)
    sweeps_db = unpack_sweeps(site, tuple(map(len, codebooks)))
    save_sweeps(out, sweeps_db, codebooks[0], codebooks[1] if codebooks[1:] else None, site.unit)
    if as_json:
        print_json({"link": reply["link"], "file": out, "sweeps": site.sweep_count})
    else:
        click.echo(f"{printable(reply['link'])}: {_sweeps(site.sweep_count)} saved to {out}")


@command.command()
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
    from controller.daemon.config import LEARN
    from controller.daemon.control.client import Client
    from controller.daemon.control.sites import ask_site

    site = ask_site(Client(config), "forget", link)
    learned = site["source"] in (LEARN, None)
    if as_json:
        print_json({"link": site["link"], "forgotten_sweeps": site["sweeps"] if learned else 0})
    else:
        done = f"forgot {_sweeps(site['sweeps'])}" if learned else f"{site['source']} will be tried again"
        click.echo(printable(f"{site['link']}: {done}"))


def _row(site: dict[str, Any]) -> tuple[str, ...]:
    age = NOTHING if site["updated"] is None else format_age(max(0.0, time.time() - site["updated"]))
    cells = (
        site["link"],
        site["source"] or NOTHING,
        site["state"],
        site["sweeps"],
        age,
        site["reason"] or "",
    )
    return tuple(printable(str(cell)) for cell in cells)


def _sweeps(count: int) -> str:
    return f"{count} sweep{'s' * (count != 1)}"
