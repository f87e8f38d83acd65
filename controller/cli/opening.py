"""How every command opens a radio, so that a failed stop is reported and the result is not lost."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import controller
from controller.cli.views.output import current_run, warn
from drivers.errors import InputError, StopError
from drivers.radio import Radio


@contextmanager
def opened(device: str) -> Iterator[Radio]:
    """Like `open_radio`, but a failed stop lets the command go on and print its result after the block.

    `print_json` then says `may_be_on`, and `main` ends with the error and its exit code.
    """
    from drivers.registry import open_radio

    run, stack = current_run(), ExitStack()
    run.opened_radio = True
    try:
        yield stack.enter_context(open_radio(device))
    finally:
        try:
            stack.close()
        except StopError as error:
            run.stop_error = error


@contextmanager
def opened_to_search(
    device: str, site_file: str | None, *policies: str
) -> Iterator[tuple[Radio, controller.Site | None]]:
    """Yield a radio and any `Site`. A typing error in the rest is found before the radio is touched."""
    from controller.policies.registry import check_policy

    for policy in policies:
        check_policy(policy)
    if site_file is not None:
        from drivers.replay import read_sweeps

        if not site_file.strip():
            raise InputError("--site needs a file of sweeps, as `beamctl sweep --out FILE` writes")
        sweeps = read_sweeps(site_file)
    with opened(device) as radio:
        if getattr(radio, "uncalibrated", False):
            warn("the array is not calibrated, so its beams have no known angle; run `beamctl calibrate`")
        if site_file and hasattr(radio, "stations"):
            raise InputError("--site describes one receiver's place, and this radio has stations; drop it")
        try:
            books = radio.codebook, getattr(radio, "rx_codebook", None)
            site = controller.Site(sweeps.for_beams(*books)) if site_file else None
        except InputError as error:
            raise InputError(f"--site: {error}") from None
        yield radio, site
