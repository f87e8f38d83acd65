"""`beamctl patterns`: measure every beam at every angle of a turntable, and save a codebook."""

import math
from pathlib import Path
from time import perf_counter

import click

from controller.cli import options
from controller.cli.opening import opened
from controller.cli.outputs import OutputFile, check_output
from controller.cli.views.output import echo, print_json, print_table, progress_bar, warn
from controller.formatting import format_seconds
from drivers.radio import unit_of

_MUCH_DRIFT_DB = 1.0


@click.command()
@options.device_option()
@click.option("-o", "--out", type=OutputFile("patterns"), required=True, help="The codebook to save: .yaml.")
@options.resume_option
@options.json_option
def command(device: str, out: Path, resume: bool, as_json: bool) -> None:
    """Measure every beam at every angle of a turntable.

    The rig needs a steerer, a meter and a turntable. Beside book.yaml, book.readings.csv gets each reading
    with its time, as it comes. A reference is read at the start and at the end, to show any drift.

    \b
    Examples:
      beamctl patterns --device rig:chamber.yaml --out book.yaml
      beamctl patterns --device rig:chamber.yaml --out book.yaml --resume
      beamctl codebook plot book.yaml --out book.png
    """
    from controller.campaigns.patterns import PatternCampaign
    from drivers.codebook.save import save_codebook

    raw, started = out.with_suffix(".readings.csv"), perf_counter()
    check_output(raw, "pattern readings")
    with opened(device) as radio:
        campaign = PatternCampaign(radio)
        log, probes = campaign.log, campaign.probes
        with campaign.log_to(raw, device, resume):
            try:
                with progress_bar("Measuring", probes - len(log.readings_db)) as advance:
                    campaign.run(advance)
            finally:
                if 0 < (done := len(log.readings_db)) < probes and not log.fault:
                    echo(f"{done:,} of {probes:,} readings are in {raw}; go on with --resume", err=True)
    codebook, drift_db, seconds = campaign.codebook(), campaign.drift_db(), perf_counter() - started
    save_codebook(codebook, out)
    unheard = sorted(set(campaign.ids) - set(codebook.probe_ids))
    report = {
        "file": out,
        "readings_file": raw,
        "beams": len(campaign.ids),
        "angles": len(campaign.angles),
        "probes": campaign.probes,
        "table_moves": campaign.moves,
        "seconds": seconds,
        "unit": unit_of(radio),
        "reference_beam": campaign.reference_beam(),
        "drift_db": drift_db,
        "unheard_beams": unheard,
    }
    if as_json:
        print_json(report)
    else:
        drift = "unknown" if math.isnan(drift_db) else f"{drift_db:+.1f} dB"
        rows = {
            "measured": f"{report['beams']:,} beams at {report['angles']:,} angles",
            "time": f"{format_seconds(seconds)}, with {campaign.moves:,} moves of the table",
            "drift": f"{drift}, on beam {report['reference_beam']} from start to end",
            "saved": f"{out}, and the readings in {raw}",
        }
        print_table([*rows.items()])
    if not abs(drift_db) <= _MUCH_DRIFT_DB:
        warn("the reference drifted or was not heard, so the patterns may be tilted; let the rig warm up")
    if unheard:
        warn(f"{len(unheard):,} beams, from beam {unheard[0]}, were never heard, and are marked excluded")
