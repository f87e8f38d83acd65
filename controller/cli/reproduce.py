"""`beamctl reproduce`: the paper's evaluation, as a report."""

from __future__ import annotations

import sys
import textwrap
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli.options import json_option
from controller.cli.trial_options import policies_option, trial_seed_option
from controller.cli.views.output import print_json, progress_bar
from controller.evaluation.paper.experiments import DEFAULT_TRIALS, MAX_TRIALS, NAMES
from controller.measurement.units import format_seconds

if TYPE_CHECKING:
    from controller.evaluation.paper.reproduce import Reproduction

_BAR_STEPS = 1_000


class _Progress:
    """A bar on a terminal, and everywhere a line for each experiment that finishes."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._advance: Callable[[int], None] | None = None
        self._steps = 0
        self.finished: list[str] = []

    def __call__(self, fraction: float, finished: list[str]) -> None:
        # The bar has a thread, so it starts only now, when the workers have been forked.
        self._advance = self._advance or self._stack.enter_context(progress_bar("Trials", _BAR_STEPS))
        steps = int(fraction * _BAR_STEPS)
        self._advance(steps - self._steps)
        news = finished[len(self.finished) :]
        self._steps, self.finished = steps, finished
        for name in news:
            # Not click.echo, which would write past the bar and tear it.
            print(f"finished {name}", file=sys.stderr)


@click.command()
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, writable=True, path_type=Path),
    metavar="DIR",
    help="The folder for report.html and the CSV files.",
)
@click.option(
    "--trials",
    type=click.IntRange(1, MAX_TRIALS),
    default=DEFAULT_TRIALS,
    show_default=True,
    metavar="N",
    help="Channels for each point. The paper has 50000.",
)
@click.option(
    "--only",
    multiple=True,
    metavar="NAME",
    shell_complete=lambda _ctx, _param, start: [name for name in NAMES if name.startswith(start)],
    help=f"Run just these experiments: {', '.join(NAMES)}.",
)
@policies_option("Policies to run beside hba and hba-adaptive")
@click.option("--jobs", type=click.IntRange(1, 512), metavar="N", help="Processes; one a core unless set.")
@trial_seed_option
@json_option
def command(
    out: Path,
    trials: int,
    only: tuple[str, ...],
    policies: list[str],
    jobs: int | None,
    seed: int,
    as_json: bool,
) -> None:
    """Rerun the paper's evaluation and check each of its claims.

    Writes one self-contained HTML report, and the numbers as CSV. Ctrl-C keeps the experiments that have
    finished. A claim that fails is a finding, not an error: the exit code is still 0.

    \b
    Examples:
      beamctl reproduce --out paper
      beamctl reproduce --out paper --trials 50000
      beamctl reproduce --out mine --only paths,frontier --policy hba:zeta=0.05
    """
    from controller.evaluation.paper.reproduce import reproduce

    started = time.perf_counter()
    names = [name.strip() for value in only for name in value.split(",")]
    with ExitStack() as stack:
        progress = _Progress(stack)
        try:
            done = reproduce(
                out, trials=trials, only=names, policies=policies, seed=seed, jobs=jobs, progress=progress
            )
        except KeyboardInterrupt:
            stack.close()
            if progress.finished:
                click.echo(f"\nkept in {out}: {', '.join(progress.finished)}", err=True, nl=False)
            raise
    seconds = time.perf_counter() - started
    if done.without_plots:
        click.echo(f"beamctl: the report has tables only; {done.without_plots}", err=True)
    if as_json:
        print_json(
            {"report": done.report, "trials": trials, "seed": seed, "seconds": seconds, **_found(done)}
        )
    else:
        _print_summary(done, seconds)


def _found(done: Reproduction) -> dict[str, object]:
    claims = [
        {"experiment": name, **claim.summary()} for name, claims in done.claims.items() for claim in claims
    ]
    return {"experiments": list(done.claims), "claims": claims}


def _print_summary(done: Reproduction, seconds: float) -> None:
    from controller.evaluation.paper.claims import count_verdicts, verdict_text

    claims = [claim for claims in done.claims.values() for claim in claims]
    for claim in claims:
        measured = claim.measured.text(claim.decimals, claim.unit)
        click.echo(f"{verdict_text(claim.held):8}{claim.quantity}: {measured}; claimed: {claim.claimed}")
    for paragraph in [*([count_verdicts(claims)] if claims else []), *done.headlines]:
        click.echo(f"\n{textwrap.fill(paragraph, 100, break_on_hyphens=False)}")
    click.echo(f"\nWrote {done.report} and its CSV files in {format_seconds(seconds)}.")
