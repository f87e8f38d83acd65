"""`beamctl align`: find the best beam once, and report it."""

from __future__ import annotations

import math
import shutil
import sys
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from controller.alignment.result import LOW_CONFIDENCE, Alignment
from controller.cli import options
from controller.cli.opening import opened, warn_uncalibrated
from controller.cli.outputs import OutputFile
from controller.cli.site_option import read_site_file, site_for, site_option, warn_unused
from controller.cli.views.output import print_json, print_table, warn
from controller.measurement.units import format_seconds
from drivers.errors import BeamctlError
from drivers.radio import Radio, unit_of

SINR_UNIT = "dB SINR"
_FOR_A_LINK = ("link", "config", "as_json")


@click.command()
@options.device_option(required=False)
@options.policy_option
@options.sigma_option
@options.expect_option
@options.floor_option
@options.seed_option
@site_option
@click.option("--max-probes", type=click.IntRange(min=1), metavar="N", help="Stop after this many probes.")
@click.option(
    "--deadline", "deadline_s", type=options.POSITIVE, metavar="SECONDS", help="Stop after this long."
)
@click.option("--trace", type=OutputFile("trace"), help="Save every probe to this CSV file.")
@click.option("--plot", type=OutputFile("plot"), help="Save a plot of the probes (.png, .svg or .pdf).")
@click.option("--link", metavar="NAME", help="Realign this link of a running daemon instead of a device.")
@options.config_option
@options.json_option
def command(
    device: str | None,
    link: str | None,
    config: Path | None,
    trace: Path | None,
    plot: Path | None,
    as_json: bool,
    **search: Any,
) -> None:
    """Find the best beam and leave the radio on it.

    Exits with 1 if there is no link, or the meter is faulty.

    \b
    Examples:
      beamctl align --device sim
      beamctl align --device sim,beams=256,paths=5 --sigma 2 --plot probes.png
      beamctl align --device replay:sweeps.csv,missing=-100,row=7 --json
      beamctl align --device /dev/ttyUSB0,baud=921600 --expect -41
      beamctl align --config beamctl.yaml --link roof
    """
    if (device is None) == (link is None and config is None):
        raise click.UsageError("give either --device (try --device sim), or --link for a running daemon.")
    if device is None:
        _print(_align_link(config, link), as_json)
    else:
        _align_device(device, search, trace, plot, as_json)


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
    device: str, search: dict[str, Any], trace: Path | None, plot: Path | None, as_json: bool
) -> None:
    from controller.alignment.api import align
    from controller.campaigns.trace import traced
    from controller.plots.figure import save_figure
    from controller.plots.probes import Probes, plot_probes
    from controller.plots.terminal import text_picture
    from controller.policies.registry import check_policy

    check_policy(search["policy"])
    sweeps = read_site_file(search.pop("site_file"))
    with opened(device) as radio, traced(radio, trace) as searched:
        result = align(searched, **search, site=site_for(radio, sweeps))
        report, probes = _report(radio, result), Probes.of(radio, result)
    if sweeps is not None and result.site_trusted is None:
        warn_unused(result.policy)
    warn_uncalibrated(radio)
    if result.link_up and sys.stdout.isatty() and not as_json:
        click.echo(text_picture(probes, shutil.get_terminal_size().columns, sys.stdout.encoding), nl=False)
    try:
        _print(report, as_json)
    finally:
        if plot is not None:
            save_figure(plot_probes(probes), plot)


def _print(report: dict[str, Any], as_json: bool) -> None:
    """Print the result, then fail if it is no link or comes from a faulty meter."""
    if as_json:
        print_json(report)
    elif report["link_up"]:
        print_table(_rows(report))
    if not report["link_up"]:
        raise BeamctlError(_no_link(report))
    if report.get("fault"):
        raise BeamctlError(f"do not trust this beam: {report['fault']}")
    if (confidence := report.get("confidence")) is not None and confidence < LOW_CONFIDENCE:
        warn(_low_confidence(report))


def _report(radio: Radio, result: Alignment) -> dict[str, Any]:
    from controller.evaluation.truth import score

    rx_codebook = getattr(radio, "rx_codebook", None)
    report: dict[str, Any] = result.summary()
    report["unit"] = unit_of(radio)
    report["sweep_probes"] = len(radio.codebook) * (1 if rx_codebook is None else len(rx_codebook))
    if getattr(radio, "uncalibrated", False):
        report |= {"azimuth_deg": None, "elevation_deg": None}
    if (truth := score(radio, result)) is not None:
        report |= truth._asdict()
    return report


def _rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    unit = report.get("unit", "dBm")
    beam = str(report["beam"])
    if report["azimuth_deg"] is not None:
        beam += f" at {report['azimuth_deg']:+.1f} deg"
    if report["elevation_deg"] is not None:
        beam += f" azimuth, {report['elevation_deg']:+.1f} deg elevation"
    probes = str(report["probes"])
    if "sweep_probes" in report:
        probes += (
            f", {report['probes'] / report['sweep_probes']:.0%} of a full sweep of {report['sweep_probes']}"
        )
    trips = f"{report['round_trips']} round trip{'' if report['round_trips'] == 1 else 's'}"
    rows = [
        ("beam", _with_receiver(beam, report["rx_beam"])),
        _level_row(report["rss_db"], unit),
        ("probes", probes),
        ("time", f"{format_seconds(report['seconds'])} in {trips}"),
        ("policy", report["policy"]),
    ]
    if report.get("confidence") is not None:
        rows.append(("confidence", f"{_percent(report['confidence'])} that no beam is over 1 dB better"))
    if (trusted := report.get("site_trusted")) is not None:
        rows.append(("site", "trusted" if trusted else "not trusted: the readings did not fit it"))
    if "loss_db" in report:
        best = _with_receiver(str(report["best_beam"]), report["best_rx_beam"])
        rows.append(
            ("true best", f"{best} with {report['best_rss_db']:.1f} {unit}, loss {report['loss_db']:.1f} dB")
        )
    if report["cut_short"]:
        flag = report["cut_short"].replace("_", "-")
        rows.append(("note", f"the search was cut short by --{flag}; this is the best beam so far"))
    if not report["stands_out"]:
        rows.append(("note", "this beam does not stand out from the others that were probed"))
    return rows


def _level_row(level_db: float, unit: str) -> tuple[str, str]:
    if unit == SINR_UNIT:
        return "SINR", f"{level_db:.1f} dB; the beam is chosen by SINR, and may not be the strongest"
    return "RSS", f"{level_db:.1f} {unit}"


def _percent(chance: float) -> str:
    return f"{min(math.floor(100 * chance), 99)}%"  # rounded down, since no search is certain


def _low_confidence(report: dict[str, Any]) -> str:
    remedy = "try --policy gp:effort=4, or average more in the meter"
    if report["cut_short"]:
        remedy = f"raise --{report['cut_short'].replace('_', '-')}"
    return f"low confidence ({_percent(report['confidence'])}), so a better beam may exist; {remedy}"


def _with_receiver(beam: str, rx_beam: int | None) -> str:
    return beam if rx_beam is None else f"tx {beam}, rx {rx_beam}"


def _no_link(report: dict[str, Any]) -> str:
    if report.get("fault"):
        return f"no link: {report['fault']}"
    silent = report["rss_db"] is None or math.isnan(report["rss_db"])
    heard = "nothing was heard" if silent else "nothing rose clearly above the noise floor"
    remedy = "check that the far end transmits, or run `beamctl doctor`"
    if report["cut_short"]:
        remedy = f"the search was cut short, so raise --{report['cut_short'].replace('_', '-')}"
    return f"no link: {heard} in {report['probes']} probes; {remedy}"
