"""`beamctl bench`: compare policies on the same channels."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import click

from controller.alignment.result import LOW_CONFIDENCE
from controller.cli.opening import opened
from controller.cli.options import Number, device_option, expect_option, json_option
from controller.cli.site_option import read_site_file, site_for, site_option, warn_unused
from controller.cli.trial_options import policies_option, trial_seed_option
from controller.cli.views.output import print_json, print_table, progress_bar
from drivers.radio import ModelRadio

if TYPE_CHECKING:
    from controller.evaluation.bench import Entry

MODEL_TRIALS = 1_000  # a hit rate near 98% is then known to a point
REAL_TRIALS = 20  # a real link must stay still for all of them


@click.command()
@device_option()
@policies_option("The policies to compare", "auto,hba,sweep")
@click.option(
    "--trials",
    type=click.IntRange(1, 1_000_000),
    metavar="N",
    help=f"Alignments for each policy: {MODEL_TRIALS} unless set, or {REAL_TRIALS} on a real radio.",
)
@click.option(
    "--sigma",
    "sigma_db",
    type=Number(min=0),
    metavar="DB",
    help="Tell the policies this spread of repeated readings, in place of the device's own.",
)
@click.option("--estimate-sigma", is_flag=True, help="Make the policies estimate sigma; those probes count.")
@expect_option
@site_option
@trial_seed_option
@json_option
def command(
    device: str,
    policies: list[str],
    trials: int | None,
    sigma_db: float | None,
    estimate_sigma: bool,
    expect_db: float | None,
    site_file: str | None,
    seed: int,
    as_json: bool,
) -> None:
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

    if estimate_sigma and sigma_db is not None:
        raise click.UsageError("--sigma and --estimate-sigma exclude each other.")
    sweeps = read_site_file(site_file)
    with opened(with_noise(device)) as own:
        radio = own if isinstance(own, ModelRadio) else cast(ModelRadio, ReferencedRadio(own))
        site = site_for(radio, sweeps)
        if site is not None and (shared := shared_sweeps(radio, site)):
            click.echo(
                f"beamctl: warning: site and device are the same sweeps ({shared:,} of the device's), so the "
                "scores flatter the site; record the two at different times",
                err=True,
            )
        real = isinstance(radio, ReferencedRadio)
        trials = trials or (REAL_TRIALS if real else MODEL_TRIALS)
        if sigma_db is None and not estimate_sigma:
            sigma_db = radio.sigma_db
        with progress_bar("Trials", trials) as advance:
            entries = compare(
                radio,
                policies,
                trials,
                seed=seed,
                sigma_db=sigma_db,
                expect_db=expect_db,
                site=site,
                advance=advance,
            )
        if isinstance(radio, ReferencedRadio) and radio.has_moved():
            click.echo("beamctl: the best beam changed during the run, so do not trust the scores", err=True)
        beams = len(radio.codebook)
        rx_beams = len(radio.rx_codebook) if hasattr(radio, "rx_codebook") else None

    if site is not None and all(entry.site_trusted_rate is None for entry in entries):
        warn_unused(", ".join(entry.ran for entry in entries))
    if as_json:
        print_json(
            {
                "device": device,
                "beams": beams,
                "rx_beams": rx_beams,
                "trials": trials,
                "seed": seed,
                "sigma_db": sigma_db,
                "expect_db": expect_db,
                "site": site_file,
                "truth": "reference" if real else "model",
                "results": [_result(entry) for entry in entries],
            }
        )
        return
    sigma = "estimated" if sigma_db is None else f"given as {sigma_db:.2g} dB"
    size = f"{beams} beams" if rx_beams is None else f"{beams} x {rx_beams} pairs"
    click.echo(f"{device}: {size}, {trials:,} trial{'s' * (trials > 1)}, sigma {sigma}\n")
    print_table([("policy", "probes", "hits", "exact", "mean loss, dB", "confidence"), *map(_row, entries)])
    click.echo("\nIn brackets: 95% confidence intervals. A hit is within 1 dB of the best beam.")
    for entry in entries:
        if entry.low_confidence_rate:
            click.echo(
                f"{entry.policy} had a confidence under {LOW_CONFIDENCE:.0%} "
                f"in {entry.low_confidence_rate:.1%} of the trials."
            )
        if entry.site_trusted_rate is not None:
            click.echo(f"{entry.policy} trusted the site in {entry.site_trusted_rate:.0%} of the trials.")
    if real:
        click.echo(f"A real radio has no known best beam: the mean of {REFERENCE_SWEEPS} sweeps stood in.")


def _result(entry: Entry) -> dict[str, object]:
    estimates = entry.outcomes.estimates()
    return {
        "policy": entry.policy,
        "ran": entry.ran,
        **{name: estimate.value for name, estimate in estimates.items()},
        "p90_probes": entry.outcomes.p90_probes,
        "mean_confidence": entry.mean_confidence,
        "low_confidence_rate": entry.low_confidence_rate,
        "site_trusted_rate": entry.site_trusted_rate,
        "intervals": {name: [estimate.low, estimate.high] for name, estimate in estimates.items()},
    }


def _row(entry: Entry) -> tuple[str, ...]:
    outcomes = entry.outcomes
    return (
        f"auto ({entry.ran})" if entry.policy == "auto" else entry.policy,
        outcomes.mean_probes.text(),
        outcomes.hit_rate.scaled(100).text(1, "%"),
        outcomes.exact_rate.scaled(100).text(1, "%"),
        outcomes.mean_loss_db.text(2),
        "-" if entry.mean_confidence is None else f"{entry.mean_confidence:.1%}",
    )
