"""How every command opens a radio, so that a failed stop is reported and the result is not lost."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from controller.cli.views.output import current_run, warn
from drivers.errors import StopError

if TYPE_CHECKING:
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


def warn_uncalibrated(radio: Radio) -> None:
    if getattr(radio, "uncalibrated", False):
        warn("the array is not calibrated, so its beams have no known angle; run `beamctl calibrate`")
