"""`beamctl track`: keep one link aligned in the foreground."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli.opening import opened, warn_uncalibrated
from controller.cli.options import (
    Number,
    device_option,
    expect_option,
    floor_option,
    json_option,
    policy_option,
    seed_option,
    sigma_option,
)
from controller.cli.outputs import OutputFile
from controller.cli.site_option import read_site_file, site_for, site_option, warn_unused
from controller.cli.views.output import print_json, print_table
from drivers.errors import BeamctlError, DeviceError
from drivers.radio import Radio, unit_of

if TYPE_CHECKING:
    from controller.evaluation.tracking import Change, Summary
    from controller.tracking.tracker import Tracker

STILL_ROUNDS = 200
"""How long a simulator without a scene runs, since nothing else would end it."""
SHOWN_CHANGES = 30
"""In simulated time, where thousands could come at once."""


@click.command()
@device_option()
@click.option(
    "--rounds",
    type=click.IntRange(min=1),
    metavar="N",
    help=f"Stop after so many. Otherwise: when the scene or recording ends, after {STILL_ROUNDS} on a "
    "simulator without a scene, and at Ctrl-C on a real radio.",
)
@click.option(
    "--interval",
    "interval_s",
    type=Number(min=1e-6, max=86_400),
    default=0.1,
    show_default=True,
    metavar="SECONDS",
    help="Time from one round to the next.",
)
@click.option(
    "--audit-every",
    type=click.IntRange(min=1),
    metavar="N",
    help="Check the serving beam against a full sweep every so many rounds.",
)
@policy_option
@sigma_option
@expect_option
@floor_option
@seed_option
@site_option
@json_option
@click.option(
    "--plot", type=OutputFile("plot"), help="Draw beams, RSS and probes over time (.png, .svg or .pdf)."
)
def command(
    device: str,
    rounds: int | None,
    interval_s: float,
    audit_every: int | None,
    policy: str,
    sigma_db: float | None,
    expect_db: float | None,
    floor_db: float | None,
    seed: int,
    site_file: str | None,
    as_json: bool,
    plot: Path | None,
) -> None:
    """Align a link and keep it aligned, in the foreground.

    The simulator and recordings run in simulated time, a recording at one sweep a round, and are scored
    against their true best beam. A real radio runs in real time. Ctrl-C ends the run with its summary.

    \b
    Examples:
      beamctl track --device sim,scene=blockage --plot track.png
      beamctl track --device replay:sweeps.csv,missing=-100 --json
      beamctl track --device /dev/ttyUSB0,baud=921600 --interval 0.05
    """
    from controller.evaluation.tracking import TrackRecord
    from controller.plots.figure import save_figure
    from controller.tracking.tracker import Tracker
    from drivers.radio import ModelRadio, MovingRadio

    sweeps = read_site_file(site_file)
    failure: DeviceError | SystemExit | None = None
    with opened(device) as radio:
        warn_uncalibrated(radio)
        tracker = Tracker(
            radio,
            sigma_db,
            seed,
            policy=policy,
            expect_db=expect_db,
            floor_db=floor_db,
            audit_every=audit_every,
            site=site_for(radio, sweeps),
        )
        record = TrackRecord(radio)
        simulated = isinstance(radio, ModelRadio | MovingRadio)
        if rounds is None and simulated and not isinstance(radio, MovingRadio):
            rounds = STILL_ROUNDS
        ticks = _simulated_ticks(radio, interval_s) if simulated else _real_ticks(interval_s)
        try:
            with _on_its_beam_after_a_signal(tracker):
                for time_s in itertools.islice(ticks, rounds):
                    change = record.add(time_s, tracker.step())
                    if change is not None and not (
                        simulated and (as_json or len(record.changes) > SHOWN_CHANGES)
                    ):
                        click.echo(_describe(change), err=as_json)
        except (KeyboardInterrupt, SystemExit, DeviceError) as error:
            if not record.rounds:
                raise
            # What was measured until then is still reported.
            failure = None if isinstance(error, KeyboardInterrupt) else error
        unit = unit_of(radio)

    summary, found = record.summary(), tracker.last_alignment
    trusted = None if found is None else found.site_trusted
    if sweeps is not None and found is not None and trusted is None:
        warn_unused(found.policy)
    if as_json:
        learned = {"sigma_db": tracker.sigma_db, "site_trusted": trusted}
        print_json({"device": device, **asdict(summary), **learned, "changes": record.changes})
    else:
        if simulated and len(record.changes) > SHOWN_CHANGES:
            click.echo("... more changes followed; --json lists them")
        click.echo()
        print_table(_rows(summary, unit, tracker.sigma_db, trusted))
    if plot is not None:
        from controller.cli.views.track_plot import plot_track

        save_figure(plot_track(record, device, unit), plot)
    if failure is not None:
        raise failure
    if not summary.link_up_rate:
        raise BeamctlError("no link in any round; check that the transmitter is on, and the noise floor")


@contextmanager
def _on_its_beam_after_a_signal(tracker: Tracker) -> Iterator[None]:
    """SIGTERM and SIGHUP arrive as `SystemExit`, and like Ctrl-C may fall between two probes."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        tracker.reselect()
        raise


def _simulated_ticks(radio: Radio, interval_s: float) -> Iterator[float]:
    advance = getattr(radio, "advance", lambda _seconds: True)
    for count in itertools.count():
        yield round(count * interval_s, 9)
        if not advance(interval_s):
            return


def _real_ticks(interval_s: float) -> Iterator[float]:
    started = due = time.monotonic()
    while True:
        yield time.monotonic() - started
        # After a long round the next follows at once, but missed ones are not made up for.
        due = max(due + interval_s, time.monotonic())
        time.sleep(max(0.0, due - time.monotonic()))


def _beams(beam: int, rx_beam: int | None) -> str:
    return f"beam {beam}" if rx_beam is None else f"beams {beam} and {rx_beam}"


def _describe(change: Change) -> str:
    search = "" if change.cause is None else f" (search: {change.cause})"
    beams = _beams(change.beam, change.rx_beam)
    return f"{change.time_s:8.2f} s  {change.state:8}  {beams:8}  {change.reason}{search}"


def _rows(summary: Summary, unit: str, sigma_db: float | None, trusted: bool | None) -> list[tuple[str, str]]:
    level = "not heard" if math.isnan(summary.rss_db) else f"{summary.rss_db:.1f} {unit}"
    states = ", ".join(f"{count:,} {state}" for state, count in summary.rounds_in_state.items())
    causes = ", ".join(f"{count:,} {cause}" for cause, count in summary.searches.items())
    rows = [
        ("at the end", f"{summary.state}, {_beams(summary.beam, summary.rx_beam)}, {level}"),
        ("rounds", f"{summary.rounds:,}: {states}"),
        ("probes", f"{summary.mean_probes:.1f} a round, all told"),
        ("full searches", f"{sum(summary.searches.values()):,}: {causes}"),
        ("beam changes", f"{summary.beam_changes:,}"),
    ]
    if sigma_db is not None:
        rows.append(("sigma", f"{sigma_db:.1f} dB"))
    if trusted is not None:
        rows.append(
            ("site", "trusted by the last search" if trusted else "not trusted: the readings did not fit it")
        )
    if summary.audits:
        rows.append(("audits", f"{summary.audit_hits:,} hits in {summary.audits:,}"))
    if not math.isnan(summary.mean_loss_db):
        within = f"within 1 dB of the best beam in {summary.hit_rate:.1%} of the rounds"
        rows.append(("loss", f"{summary.mean_loss_db:.2f} dB on average; {within}"))
    return rows
