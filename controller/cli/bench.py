"""`beamctl bench`: compare policies on the same channels."""

from typing import Any

import click

from controller.alignment.result import LOW_CONFIDENCE
from controller.cli import options
from controller.cli.opening import opened_to_search
from controller.cli.views.output import echo, print_json, print_table, progress_bar, warn
from controller.cli.views.searches import warn_site_unused

_MODEL_TRIALS = 1_000  # a hit rate near 98% is then known to a point
_REAL_TRIALS = 20  # a real link must stay still for all of them
_TRIALS = f"Alignments for each policy: {_MODEL_TRIALS} unless set, or {_REAL_TRIALS} on a real radio."


@click.command()
@options.device_option()
@options.policies_option(default=["auto,hba,sweep"], help="The policies, with any settings after colons.")
@click.option("--trials", type=click.IntRange(1, 1_000_000), metavar="N", help=_TRIALS)
@options.sigma_option
@click.option("--estimate-sigma", is_flag=True, help="Do not tell the policies the device's own sigma.")
@options.expect_option
@options.site_option
@options.seed_option
@options.json_option
def command(device: str, policies: list[str], estimate_sigma: bool, as_json: bool, **run: Any) -> None:
    """Compare policies on the same channels.

    Each answer is scored against the best beam: of the simulated channel, of the recorded sweep (to
    which 0.5 dB of noise is added unless the device has sigma=), or on a real radio of the mean of
    reference sweeps, for which the link must stay still. A hit is within 1 dB of the best beam.

    \b
    Examples:
      beamctl bench --device sim,beams=256,paths=2 --policy auto,hba,sweep --trials 2000
      beamctl bench --device sim,channel=cdl-a,beams=32,rx_beams=16 --policy auto --trials 100
      beamctl bench --device replay:sweeps.csv,missing=-100 --policy auto --json
      beamctl bench --device sim --policy hba,hba:zeta=0.05 --estimate-sigma
    """
    from controller.evaluation.bench import compare, shared_sweeps, with_noise
    from controller.evaluation.reference import REFERENCE_SWEEPS, ReferencedRadio

    if estimate_sigma and run["sigma_db"] is not None:
        raise click.UsageError("--sigma and --estimate-sigma exclude each other.")
    with opened_to_search(with_noise(device), run["site"], *policies) as (own, site):
        referenced = None if hasattr(own, "true_rss_db") else ReferencedRadio(own)
        radio: Any = referenced or own
        if site and (shared := shared_sweeps(radio, site)):
            same = f"site and device are the same sweeps ({shared:,} of the device's)"
            warn(f"{same}, so the scores flatter the site; record the two at different times")
        trials = run["trials"] = run["trials"] or (_REAL_TRIALS if referenced else _MODEL_TRIALS)
        if run["sigma_db"] is None and not estimate_sigma:
            run["sigma_db"] = radio.sigma_db
        told = {"sigma_db": run["sigma_db"], "expect_db": run["expect_db"]} | ({"site": site} if site else {})
        with progress_bar("Trials", trials) as advance:
            entries = compare(radio, policies, trials, run["seed"], advance, **told)
        if referenced and referenced.has_moved():
            warn("the best beam changed during the run, so do not trust the scores")
    if site and all(entry.site_trusted_rate is None for entry in entries):
        warn_site_unused(", ".join(entry.ran for entry in entries))
    beams, rx_beams = len(radio.codebook), len(getattr(radio, "rx_codebook", ())) or None
    stations = getattr(radio, "stations", None)
    if as_json:
        size = {"device": device, "beams": beams, "rx_beams": rx_beams, "stations": stations}
        results = [entry.summary() for entry in entries]
        print_json(size | run | {"truth": "reference" if referenced else "model", "results": results})
        return
    sigma = "estimated" if run["sigma_db"] is None else f"given as {run['sigma_db']:.2g} dB"
    probed = f"{beams} beams" if rx_beams is None else f"{beams} x {rx_beams} pairs"
    probed += f", {len(stations)} stations that share the probes" if stations else ""
    echo(f"{device}: {probed}, {trials:,} trial{'s' * (trials > 1)}, sigma {sigma}\n")
    print_table([("policy", "probes", "hits", "exact", "mean loss, dB", "confidence"), *map(_row, entries)])
    echo("\nIn brackets: 95% confidence intervals. A hit is within 1 dB of the best beam.")
    for entry in entries:
        if rate := entry.low_confidence_rate:
            echo(f"{entry.policy} had a confidence under {LOW_CONFIDENCE:.0%} in {rate:.1%} of the trials.")
        if entry.site_trusted_rate is not None:
            echo(f"{entry.policy} trusted the site in {entry.site_trusted_rate:.0%} of the trials.")
    if referenced:
        echo(f"A real radio has no known best beam: the mean of {REFERENCE_SWEEPS} sweeps stood in.")


def _row(entry: Any) -> tuple[str, ...]:
    probes, hits, exact, loss_db = entry.outcomes.estimates().values()
    policy = f"auto ({entry.ran})" if entry.policy == "auto" else entry.policy
    confidence = "-" if entry.mean_confidence is None else f"{entry.mean_confidence:.1%}"
    return policy, probes.text(), hits.percent(), exact.percent(), loss_db.text(2), confidence
