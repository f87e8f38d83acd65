"""`beamctl align`: find the best beam once, and report it."""

import math
import sys
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from controller.alignment.result import LOW_CONFIDENCE
from controller.cli import options
from controller.cli.opening import opened_to_search
from controller.cli.outputs import OutputFile
from controller.cli.views.output import print_json, print_table, warn
from controller.cli.views.searches import Report, check_links, search_rows, warn_site_unused
from controller.formatting import format_confidence, format_seconds
from drivers.radio import unit_of


@click.command()
@options.device_or_link_options
@options.search_options
@options.limit_options
@click.option("--trace", type=OutputFile("trace"), help="Save every probe to this CSV file.")
@click.option("--plot", type=OutputFile("plot"), help="Save a plot of the probes (.png, .svg or .pdf).")
@options.json_option
def command(device: str | None, link: str | None, config: Path | None, as_json: bool, **search: Any) -> None:
    """Find the best beam and leave the radio on it.

    Exits with 1 if there is no link, or the meter is faulty.

    \b
    Examples:
      beamctl align --device sim
      beamctl align --device sim,beams=256,paths=5 --sigma 2 --plot probes.png
      beamctl align --device replay:sweeps.csv,missing=-100,row=7 --json
      beamctl align --device /dev/ttyUSB0,baud=921600 --expect -41
      beamctl align --device sim,stations=4
      beamctl align --config beamctl.yaml --link roof
    """
    options.check_device_or_link(device, link, config)
    if device is not None:
        return _align_device(device, as_json, **search)
    from controller.daemon.control.client import Client

    context = click.get_current_context()
    given = {name for name in search if context.get_parameter_source(name) is ParameterSource.COMMANDLINE}
    if flags := [param.opts[0] for param in context.command.params if param.name in given - {"policy"}]:
        raise click.UsageError(f"{flags[0]} goes with --device; a link takes its settings from its config.")
    policy = search["policy"] if given else None
    return _print(Client(config).request("align", link=link, policy=policy), as_json)


def _align_device(
    device: str, as_json: bool, site: str | None, trace: Path | None, plot: Path | None, **search: Any
) -> None:
    from controller.alignment.api import align, align_stations
    from controller.campaigns.trace import traced
    from controller.evaluation.truth import score
    from controller.measurement.link import Link
    from controller.plots.probes import save_probes
    from controller.plots.terminal import print_picture

    with opened_to_search(device, site, search["policy"]) as (radio, known), traced(radio, trace) as searched:
        if hasattr(radio, "stations"):
            results = align_stations(searched, **search)
        else:
            results = {"": align(searched, **search, site=known)}
    reports, shared = {}, {"unit": unit_of(radio), "sweep_probes": Link(radio).cells.sweep_probes}
    for name, result in results.items():
        truth = score(radio, result, name)
        reports[name] = result.summary() | shared | (truth._asdict() if truth else {})
    if site and result.site_trusted is None:
        warn_site_unused(result.policy)
    if "" in results and result.link_up and sys.stdout.isatty() and not as_json:
        print_picture(radio, result)
    try:
        _print(reports.get("") or {"probes": result.probes, **shared, "stations": reports}, as_json)
    finally:
        if plot:
            save_probes(radio, results, plot)


def _print(whole: Report, as_json: bool) -> None:
    stations, rows = whole.get("stations", {"": whole}), []
    for name, report in stations.items():
        if report["link_up"]:
            rows += [("station", name)] * bool(name) + _rows(report, whole["unit"]) + [("", "")] * bool(name)
        if report["confidence"] is not None and report["confidence"] < LOW_CONFIDENCE:
            remedy = f"raise {_limit(report)}" if report["cut_short"] else "average more in the meter"
            chance = format_confidence(report["confidence"])
            doubt = f"low confidence ({chance}), so a better beam may exist; {remedy}"
            warn(f"station {name}: {doubt}" if name else doubt)
    if as_json:
        print_json(whole)
    elif rows:
        probes, trips, sweep = report["probes"], report["round_trips"], report.get("sweep_probes")
        cost = [
            (
                "probes",
                f"{probes}, {probes / sweep:.0%} of a full sweep of {sweep}" if sweep else str(probes),
            ),
            ("time", f"{format_seconds(report['seconds'])} in {trips} round trip{'s' * (trips != 1)}"),
            ("policy", report["policy"]),
        ]
        print_table(rows + cost if name else rows[:2] + cost + rows[2:])
    check_links(stations, _why_down)


def _rows(report: Report, unit: str) -> list[tuple[str, str]]:
    beam = str(report["beam"])
    if report["azimuth_deg"] is not None:
        beam += f" at {report['azimuth_deg']:+.1f} deg"
    if report["elevation_deg"] is not None:
        beam += f" azimuth, {report['elevation_deg']:+.1f} deg elevation"
    rows = [("beam", _with_receiver(beam, report["rx_beam"])), ("RSS", f"{report['rss_db']:.1f} {unit}")]
    rows += search_rows(report, unit)
    if report["confidence"] is not None:
        chance = format_confidence(report["confidence"])
        rows.append(("confidence", f"{chance} that no beam is over 1 dB better"))
    if "loss_db" in report:
        best, level = _with_receiver(report["best_beam"], report["best_rx_beam"]), report["best_rss_db"]
        rows.append(("true best", f"{best} with {level:.1f} {unit}, loss {report['loss_db']:.1f} dB"))
    if report["cut_short"]:
        rows.append(("note", f"the search was cut short by {_limit(report)}; this is the best beam so far"))
    if not report["stands_out"]:
        rows.append(("note", "this beam does not stand out from the others that were probed"))
    return rows


def _limit(report: Report) -> str:
    return f"--{report['cut_short'].replace('_', '-')}"


def _with_receiver(beam: object, rx_beam: int | None) -> str:
    return str(beam) if rx_beam is None else f"tx {beam}, rx {rx_beam}"


def _why_down(report: Report) -> str | None:
    silent = report["rss_db"] is None or math.isnan(report["rss_db"])
    heard = "nothing was heard" if silent else "no beam stood out, or cleared a known noise floor (--floor),"
    remedy = "check that the far end transmits, or run `beamctl doctor`"
    if report["cut_short"]:
        remedy = f"the search was cut short, so raise {_limit(report)}"
    return None if report["link_up"] else f"{heard} in {report['probes']} probes; {remedy}"
