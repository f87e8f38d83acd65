"""How every command opens a radio, so that a failed stop is reported and the result is not lost."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from controller.cli.views.output import current_run, warn
from drivers.errors import InputError, StopError

if TYPE_CHECKING:
    from controller import Site
    from drivers.radio import Radio


@contextmanager
def opened(device: str) -> Iterator[Radio]:
    """Like `open_radio`, but a failed stop lets the command go on and print its result after the block.

    `print_json` then says `may_be_on`, and `main` ends with the error and its exit code.
    """
    from drivers.registry import open_radio

    run, stack = current_run(), ExitStack()
    run.opened_radio = True
    radio = stack.enter_context(open_radio(device))
    try:
        yield radio
    finally:
        try:
            stack.close()
        except StopError as error:
            run.stop_error = error


@contextmanager
def opened_with_site(device: str, site_file: str | None) -> Iterator[tuple[Radio, Site | None]]:
    """Open a radio to search with. `--site` is read first, so that a typing error does not touch it."""
    sweeps = site = None
    if site_file is not None:
        from controller import Site
        from drivers.replay import read_sweeps

        if not site_file.strip():
            raise InputError(
                "--site needs a file of sweeps, as `beamctl sweep --repeat 50 --out FILE` writes"
            )
        sweeps = read_sweeps(site_file)
    with opened(device) as radio:
        if getattr(radio, "uncalibrated", False):
            warn("the array is not calibrated, so its beams have no known angle; run `beamctl calibrate`")
        if sweeps is not None:
            try:
                if hasattr(radio, "stations"):
                    raise InputError(
                        "it describes one receiver's place, and this radio has stations; drop it"
                    )
                site = Site(sweeps.for_beams(radio.codebook, getattr(radio, "rx_codebook", None)))
            except InputError as error:
                raise InputError(f"--site: {error}") from None
        yield radio, site


def warn_site_unused(policy: str) -> None:
    warn(f"{policy} made no use of --site; see docs/aligning.md")
