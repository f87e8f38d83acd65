"""`beamctl reproduce`: the paper's evaluation, as a report."""

import textwrap
import time
from pathlib import Path
from typing import Any

import click

from controller.cli.options import json_option, names_option, policies_option, seed_option
from controller.cli.views.output import echo, print_json, progress_bar
from controller.evaluation.paper import DEFAULT_TRIALS, MAX_TRIALS, NAMES
from controller.formatting import format_seconds

_BAR_STEPS = 1_000
_FOLDER, _TRIALS = click.Path(file_okay=False, writable=True, path_type=Path), click.IntRange(1, MAX_TRIALS)


@click.command()
@click.option("--out", required=True, type=_FOLDER, metavar="DIR", help="For report.html and the CSV files.")
@click.option("--trials", type=_TRIALS, default=DEFAULT_TRIALS, metavar="N", help="Channels for each point.")
@names_option(
    "--only",
    shell_complete=lambda _ctx, _param, start: [name for name in NAMES if name.startswith(start)],
    help=f"Run just these experiments: {', '.join(NAMES)}.",
)
@policies_option(help="Policies to run beside hba and hba-adaptive, with any settings after colons.")
@click.option("--jobs", type=click.IntRange(1, 512), metavar="N", help="Processes; one a core unless set.")
@seed_option
@json_option
def command(out: Path, as_json: bool, **study: Any) -> None:
    """Rerun the paper's evaluation and check each of its claims.

    Writes one self-contained HTML report, and the numbers as CSV. Ctrl-C keeps the experiments that have
    finished. A claim that fails is a finding, not an error: the exit code is still 0. The paper has 50000
    trials a point.

    \b
    Examples:
      beamctl reproduce --out paper
      beamctl reproduce --out paper --trials 50000
      beamctl reproduce --out mine --only paths,frontier --policy hba:zeta=0.05
    """
    from controller.evaluation.paper.claims import count_verdicts
    from controller.evaluation.paper.reproduce import reproduce

    started, kept, steps = time.perf_counter(), list[str](), 0

    def progress(fraction: float, finished: list[str]) -> None:
        nonlocal steps
        advance(int(fraction * _BAR_STEPS) - steps)
        steps = int(fraction * _BAR_STEPS)
        for name in finished[len(kept) :]:
            kept.append(name)
            echo(f"finished {name}", err=True)

    try:
        with progress_bar("Trials", _BAR_STEPS) as advance:
            done = reproduce(out, progress=progress, **study)
    except KeyboardInterrupt:
        echo(f"kept in {out}: {', '.join(kept) or 'nothing'}", err=True)
        raise
    seconds, claims = time.perf_counter() - started, [one for own in done.claims.values() for one in own]
    if done.without_plots:
        echo(f"beamctl: the report has tables only; {done.without_plots}", err=True)
    if as_json:
        found = [{"experiment": name, **one.summary()} for name, own in done.claims.items() for one in own]
        run = {"report": done.report, "trials": study["trials"], "seed": study["seed"], "seconds": seconds}
        print_json(run | {"experiments": list(done.claims), "claims": found})
        return
    for claim in claims:
        echo(f"{claim.verdict:8}{claim.quantity}: {claim.text(claim.measured)}; claimed: {claim.claimed}")
    for paragraph in [*([count_verdicts(claims)] if claims else []), *done.headlines]:
        echo(f"\n{textwrap.fill(paragraph, 100, break_on_hyphens=False)}")
    echo(f"\nWrote {done.report} and its CSV files in {format_seconds(seconds)}.")
