"""`--site FILE`, which `align`, `track` and `bench` share."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from drivers.errors import InputError

if TYPE_CHECKING:
    from controller.policies.site.memory import Site
    from drivers.radio import Radio
    from drivers.replay import Replay

site_option = click.option(
    "--site",
    "site_file",
    metavar="FILE",
    help="Earlier sweeps of this place, to search with fewer probes: anything that replay: reads.",
)


def read_site_file(site_file: str | None) -> Replay | None:
    """Read the sweeps. Do so before the radio is opened, so that a typing error does not touch it."""
    if site_file is None:
        return None
    from drivers.replay import read_sweeps

    if not site_file.strip():
        raise InputError("--site needs a file of sweeps, as `beamctl sweep --repeat 50 --out FILE` writes")
    return read_sweeps(site_file)


def site_for(radio: Radio, sweeps: Replay | None) -> Site | None:
    if sweeps is None:
        return None
    from controller.policies.site.memory import Site

    try:
        return Site(sweeps.for_beams(radio.codebook, getattr(radio, "rx_codebook", None)))
    except InputError as error:
        raise InputError(f"--site: {error}") from None


def warn_unused(policy: str) -> None:
    click.echo(f"beamctl: warning: {policy} made no use of --site; see docs/site.md", err=True)
