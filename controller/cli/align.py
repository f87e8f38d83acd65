"""`beamctl align`: find the best beam once, and report it."""

import math
import sys
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from controller.alignment.result import LOW_CONFIDENCE
from controller.cli import options
from controller.cli.opening import opened_with_site, warn_site_unused
from controller.cli.outputs import OutputFile
from controller.cli.views.output import level_text, print_json, print_table, search_rows, warn
from controller.measurement.units import format_seconds
from drivers.errors import BeamctlError
from drivers.radio import unit_of

_FOR_A_LINK = ("link", "config", "as_json")


@click.command()
@options.device_or_link_options
@options.search_options
@click.option("--max-probes", type=click.IntRange(min=1), metavar="N", help="Stop after this many probes.")
@click.option(
    "--deadline", "deadline_s", type=options.POSITIVE, metavar="SECONDS", help="Stop after this long."
)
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
    if device is None:
        _print(_align_link(config, link), as_json)
    else:
        _align_device(device, as_json, **search)


def _align_link(config: Path | None, link: str | None) -> dict[str, Any]:
    from controller.daemon.control.client import request

    context = click.get_current_context()
    given = {
        param.name: param.opts[0]
        for param in context.command.params
        if param.name and context.get_parameter_source(param.name) is ParameterSource.COMMANDLINE
    }
    for name, flag in given.items():
        if name not in (*_FOR_A_LINK, "policy", "debug"):
            raise click.UsageError(f"{flag} goes with --device; a link takes its settings from its config.")
    return request(config, "align", link=link, policy=context.params["policy"] if "policy" in given else None)


def _align_device(
    device: str, as_json: bool, site: str | None, trace: Path | None, plot: Path | None, **search: Any
) -> None:
    from controller.alignment.api import align, align_stations
    from controller.campaigns.trace import traced
    from controller.evaluation.truth import score
    from controller.measurement.link import Link
    from controller.policies.registry import check_policy

    check_policy(search["policy"])
    with opened_with_site(device, site) as (radio, known), traced(radio, trace) as searched:
        if hasattr(radio, "stations"):
            results = align_stations(searched, **search)
        else:
            results = {"": align(searched, **search, site=known)}
    shared = {"unit": unit_of(radio), "sweep_probes": Link(radio).cells.sweep_probes}
    reports = {}
    for name, result in results.items():
        truth = score(radio, result, name)
        reports[name] = result.summary() | shared | (truth._asdict() if truth else {})
    if known is not None and result.site_trusted is None:
        warn_site_unused(result.policy)
    if "" in results and result.link_up and sys.stdout.isatty() and not as_json:
        from controller.plots.terminal import print_picture

        print_picture(radio, result)
    try:
        _print(reports.get("") or {"probes": result.probes, **shared, "stations": reports}, as_json)
    finally:
        if plot is not None:
            from controller.plots.probes import save_probes

            save_probes(radio, results, plot)


def _print(whole: dict[str, Any], as_json: bool) -> None:
    """Print the result, then fail if any station has no link, or a meter whose fault was not allowed for."""
    if as_json:
        print_json(whole)
    rows, failures = [], []
    for name, report in whole.get("stations", {"": whole}).items():
        whose, fault = f"station {name}: " if name else "", report["fault"]
        if not report["link_up"]:
            failures.append(f"{whose}no link: {fault or _no_link(report)}")
            continue
        if name:
            rows += [("station", name), *_rows(report, whole["unit"], []), ("", "")]
        else:
            rows = _rows(report, whole["unit"], _cost_rows(report))
        if fault and not report["fault_corrected"]:
            failures.append(f"{whose}do not trust this beam: {fault}")
        elif fault:
            warn(whose + fault)
        if report["confidence"] is not None and report["confidence"] < LOW_CONFIDENCE:
            warn(whose + _low_confidence(report))
    if rows and not as_json:
        print_table(rows + _cost_rows(report) * bool(name))
    if failures:
        raise BeamctlError("\n".join(failures))


def _cost_rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    probes, trips = str(report["probes"]), report["round_trips"]
    if sweep := report.get("sweep_probes"):
        probes += f", {report['probes'] / sweep:.0%} of a full sweep of {sweep}"
    time = f"{format_seconds(report['seconds'])} in {trips} round trip{'s' * (trips != 1)}"
    return [("probes", probes), ("time", time), ("policy", report["policy"])]


def _rows(report: dict[str, Any], unit: str, cost: list[tuple[str, str]]) -> list[tuple[str, str]]:
    beam = str(report["beam"])
    if report["azimuth_deg"] is not None:
        beam += f" at {report['azimuth_deg']:+.1f} deg"
    if report["elevation_deg"] is not None:
        beam += f" azimuth, {report['elevation_deg']:+.1f} deg elevation"
    rows = [("beam", _with_receiver(beam, report["rx_beam"])), ("RSS", level_text(report["rss_db"], unit))]
    rows += cost + search_rows(report, unit)
    if report["confidence"] is not None:
        rows.append(("confidence", f"{_percent(report['confidence'])} that no beam is over 1 dB better"))
    if "loss_db" in report:
        best = _with_receiver(str(report["best_beam"]), report["best_rx_beam"])
        rows.append(
            ("true best", f"{best} with {report['best_rss_db']:.1f} {unit}, loss {report['loss_db']:.1f} dB")
        )
    if report["cut_short"]:
        rows.append(("note", f"the search was cut short by {_limit(report)}; this is the best beam so far"))
    if not report["stands_out"]:
        rows.append(("note", "this beam does not stand out from the others that were probed"))
    return rows


def _limit(report: dict[str, Any]) -> str:
    return f"--{report['cut_short'].replace('_', '-')}"


def _percent(chance: float) -> str:
    return f"{min(math.floor(100 * chance), 99)}%"  # rounded down, since no search is certain


def _low_confidence(report: dict[str, Any]) -> str:
    remedy = f"raise {_limit(report)}" if report["cut_short"] else "average more in the meter"
    return f"low confidence ({_percent(report['confidence'])}), so a better beam may exist; {remedy}"


def _with_receiver(beam: str, rx_beam: int | None) -> str:
    return beam if rx_beam is None else f"tx {beam}, rx {rx_beam}"


def _no_link(report: dict[str, Any]) -> str:
    silent = report["rss_db"] is None or math.isnan(report["rss_db"])
    heard = "nothing was heard" if silent else "no beam stood out, or cleared a known noise floor (--floor),"
    remedy = "check that the far end transmits, or run `beamctl doctor`"
    if report["cut_short"]:
        remedy = f"the search was cut short, so raise {_limit(report)}"
    return f"{heard} in {report['probes']} probes; {remedy}"
