"""`beamctl track`: keep one link aligned in the foreground."""

import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import click

from controller.cli import options
from controller.cli.opening import opened_to_search
from controller.cli.outputs import OutputFile
from controller.cli.views.output import echo, print_json, print_table
from controller.cli.views.searches import Report, check_links, search_rows, warn_site_unused
from drivers.errors import DeviceError
from drivers.radio import MovingRadio, Radio, unit_of

_STILL_ROUNDS = 200  # for a simulator without a scene, which nothing else would end
_SHOWN_CHANGES = 30  # in simulated time, where thousands could come at once
_INTERVAL = options.Number(min=1e-6, max=86_400)


@click.command()
@options.device_option()
@click.option("--rounds", type=options.COUNT, metavar="N", help="Stop after so many rounds.")
@click.option(
    "--interval", type=_INTERVAL, default=0.1, metavar="SECONDS", help="From one round to the next."
)
@click.option("--audit-every", type=options.COUNT, metavar="N", help="Check by a full sweep every N rounds.")
@options.search_options
@options.json_option
@click.option("--plot", type=OutputFile("plot"), help="Draw beams and RSS over time (.png, .svg or .pdf).")
def command(device: str, rounds: int | None, interval: float, as_json: bool, **search: Any) -> None:
    """Align a link and keep it aligned, in the foreground.

    The simulator and recordings run in simulated time, a recording at one sweep a round, and are scored
    against their true best beam. They end with the scene or recording, or else after 200 rounds. A real
    radio runs in real time. Ctrl-C ends the run with its summary.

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
    plot = search.pop("plot")
    with opened_to_search(device, search.pop("site"), search["policy"]) as (radio, site):
        tracker = SharedTracker(radio, site=site, **search)
        records = {name: TrackRecord(radio, name) for name in tracker.stations}
        simulated, changes = isinstance(radio, MovingRadio) or hasattr(radio, "true_rss_db"), 0
        ticks = _simulated_ticks(radio, interval, rounds) if simulated else _real_ticks(interval)
        try:
            for time_s in itertools.islice(ticks, rounds):
                for name, report in tracker.step().items():
                    if change := records[name].add(time_s, report):
                        changes += 1
                        if not (simulated and (as_json or changes > _SHOWN_CHANGES)):
                            echo(_describe(change, name), err=as_json)
        except (KeyboardInterrupt, SystemExit, DeviceError) as error:
            if not isinstance(error, DeviceError):
                tracker.reselect()  # a signal may fall between two probes
            if not all(record.rounds for record in records.values()):
                raise
            failure = None if isinstance(error, KeyboardInterrupt) else error  # after the report

    unit, summaries = unit_of(radio), {}
    for name, station in tracker.stations.items():
        found, summary = station.last_alignment, records[name].summary() | {"sigma_db": station.sigma_db}
        summaries[name] = summary | {
            key: getattr(found, key, None) for key in ("site_trusted", "fault_corrected")
        }
        if site and found and found.site_trusted is None:
            warn_site_unused(found.policy)
    if as_json:
        shared = {key: summary[key] for key in ("rounds", "probes", "mean_probes")}
        print_json({"device": device, "unit": unit, **summaries.get("", shared | {"stations": summaries})})
    else:
        if simulated and changes > _SHOWN_CHANGES:
            echo("... more changes followed; --json lists them")
        for name, summary in summaries.items():
            print_table([("", "")] + [("station", name)] * bool(name) + _rows(summary, unit))
    if plot:
        save_figure(plot_track(records, device, unit), plot)
    if failure is not None:
        raise failure
    remedy = "none in any round; check that the transmitter is on, and the noise floor"
    check_links(summaries, lambda summary: None if summary["link_up_rate"] else remedy)


def _simulated_ticks(radio: Radio, interval_s: float, rounds: int | None) -> Iterator[float]:
    advance = getattr(radio, "advance", None)
    for count in itertools.count() if advance else range(rounds or _STILL_ROUNDS):
        yield round(count * interval_s, 9)
        if advance and not advance(interval_s):
            return


def _real_ticks(interval_s: float) -> Iterator[float]:
    started = due = time.monotonic()
    while True:
        yield time.monotonic() - started
        # After a long round the next follows at once, but missed ones are not made up for.
        due = max(due + interval_s, time.monotonic())
        time.sleep(max(0.0, due - time.monotonic()))


def _beams(of: Report) -> str:
    return f"beam {of['beam']}" if of["rx_beam"] is None else f"beams {of['beam']} and {of['rx_beam']}"


def _describe(change: Report, station: str) -> str:
    reason = (f"{station}: " if station else "") + change["reason"]
    search = "" if change["cause"] is None else f" (search: {change['cause']})"
    return f"{change['time_s']:8.2f} s  {change['state']:8}  {_beams(change):8}  {reason}{search}"


def _counted(counts: dict[str, int]) -> str:
    return f"{sum(counts.values()):,}: " + ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _rows(summary: Report, unit: str) -> list[tuple[str, str]]:
    level = "not heard" if math.isnan(summary["rss_db"]) else f"{summary['rss_db']:.1f} {unit}"
    rows = [
        ("at the end", f"{summary['state']}, {_beams(summary)}, {level}"),
        ("rounds", _counted(summary["rounds_in_state"])),
        ("probes", f"{summary['mean_probes']:.1f} a round, all told"),
        ("full searches", _counted(summary["searches"])),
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
