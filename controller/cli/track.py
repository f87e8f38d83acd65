"""`beamctl track`: keep one link aligned in the foreground."""

import itertools
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from controller.cli import options
from controller.cli.opening import opened_with_site, warn_site_unused
from controller.cli.outputs import OutputFile
from controller.cli.views.output import echo, level_text, print_json, print_table, search_rows, warn
from drivers.errors import BeamctlError, DeviceError
from drivers.radio import MovingRadio, Radio, unit_of

STILL_ROUNDS = 200
"""How long a simulator without a scene runs, since nothing else would end it."""
SHOWN_CHANGES = 30
"""In simulated time, where thousands could come at once."""


@click.command()
@options.device_option()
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
    type=options.Number(min=1e-6, max=86_400),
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
@options.search_options
@options.json_option
@click.option(
    "--plot", type=OutputFile("plot"), help="Draw beams, RSS and probes over time (.png, .svg or .pdf)."
)
def command(
    device: str, rounds: int | None, interval_s: float, as_json: bool, plot: Path | None, **search: Any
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
    from controller.plots.track import plot_track
    from controller.tracking.tracker import SharedTracker

    failure: BaseException | None = None
    with opened_with_site(device, search.pop("site")) as (radio, site):
        tracker = SharedTracker(radio, site=site, **search)
        records = {name: TrackRecord(radio, name) for name in tracker.stations}
        simulated, changes = isinstance(radio, MovingRadio) or hasattr(radio, "true_rss_db"), 0
        if rounds is None and simulated and not isinstance(radio, MovingRadio):
            rounds = STILL_ROUNDS
        ticks = _simulated_ticks(radio, interval_s) if simulated else _real_ticks(interval_s)
        try:
            for time_s in itertools.islice(ticks, rounds):
                for name, report in tracker.step().items():
                    if change := records[name].add(time_s, report):
                        changes += 1
                        if not (simulated and (as_json or changes > SHOWN_CHANGES)):
                            echo(_describe(change, name), err=as_json)
        except (KeyboardInterrupt, SystemExit, DeviceError) as error:
            if not isinstance(error, DeviceError):
                tracker.reselect()  # a signal may fall between two probes
            if not all(record.rounds for record in records.values()):
                raise
            failure = None if isinstance(error, KeyboardInterrupt) else error  # after the report

    unit, summaries = unit_of(radio), {name: record.summary() for name, record in records.items()}
    for name, station in tracker.stations.items():
        found = station.last_alignment
        summaries[name] |= {"sigma_db": station.sigma_db, "site_trusted": found and found.site_trusted}
        if site is not None and found is not None and found.site_trusted is None:
            warn_site_unused(found.policy)
    if as_json:
        shared = {key: next(iter(summaries.values()))[key] for key in ("rounds", "probes", "mean_probes")}
        print_json({"device": device, "unit": unit, **summaries.get("", shared | {"stations": summaries})})
    else:
        if simulated and changes > SHOWN_CHANGES:
            echo("... more changes followed; --json lists them")
        for name, summary in summaries.items():
            echo()
            print_table([("station", name)] * bool(name) + _rows(summary, unit))
    if plot is not None:
        tracks = {name: (record.samples, record.searches_s) for name, record in records.items()}
        save_figure(plot_track(tracks, device, unit), plot)
    if failure is not None:
        raise failure
    for name, summary in summaries.items():
        whose = f"station {name}: " if name else ""
        if not summary["link_up_rate"]:
            remedy = summary["fault"] or "check that the transmitter is on, and the noise floor"
            raise BeamctlError(f"{whose}no link in any round; {remedy}")
        if summary["fault"] and not getattr(tracker.stations[name].last_alignment, "fault_corrected", False):
            raise BeamctlError(whose + summary["fault"])
        if summary["fault"]:
            warn(whose + summary["fault"])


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


def _beams(of: dict[str, Any]) -> str:
    return f"beam {of['beam']}" if of["rx_beam"] is None else f"beams {of['beam']} and {of['rx_beam']}"


def _describe(change: dict[str, Any], station: str) -> str:
    reason = (f"{station}: " if station else "") + change["reason"]
    search = "" if change["cause"] is None else f" (search: {change['cause']})"
    return f"{change['time_s']:8.2f} s  {change['state']:8}  {_beams(change):8}  {reason}{search}"


def _rows(summary: dict[str, Any], unit: str) -> list[tuple[str, str]]:
    states, causes = (
        ", ".join(f"{count:,} {name}" for name, count in summary[key].items())
        for key in ("rounds_in_state", "searches")
    )
    rows = [
        ("at the end", f"{summary['state']}, {_beams(summary)}, {level_text(summary['rss_db'], unit)}"),
        ("rounds", f"{summary['rounds']:,}: {states}"),
        ("probes", f"{summary['mean_probes']:.1f} a round, all told"),
        ("full searches", f"{sum(summary['searches'].values()):,}: {causes}"),
        ("beam changes", f"{summary['beam_changes']:,}"),
        *search_rows(summary, unit),
    ]
    if summary["sigma_db"] is not None:
        rows.append(("sigma", f"{summary['sigma_db']:.1f} dB"))
    if summary["audits"]:
        rows.append(("audits", f"{summary['audit_hits']:,} hits in {summary['audits']:,}"))
    if not math.isnan(summary["mean_loss_db"]):
        within = f"within 1 dB of the best beam in {summary['hit_rate']:.1%} of the rounds"
        rows.append(("loss", f"{summary['mean_loss_db']:.2f} dB on average; {within}"))
    return rows
