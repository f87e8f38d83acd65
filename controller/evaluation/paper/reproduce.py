"""`reproduce`: the paper's whole evaluation, with a researcher's own policies beside it."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, nullcontext
from dataclasses import dataclass
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from controller.evaluation.paper import DEFAULT_TRIALS, MAX_TRIALS, NAMES
from controller.evaluation.paper.cells import Cell, NamedPolicy, run_cell, sim
from controller.evaluation.paper.claims import PAPER_POLICY, Claim
from controller.evaluation.paper.experiments import frontier, latency, offset, regret, zoom
from controller.evaluation.paper.experiments.curves import Beams, Distance, Paths, Prior
from controller.evaluation.paper.findings import Study
from controller.evaluation.paper.report import PAGE_NAME, Report
from controller.evaluation.paper.schedule import local_executor, run_plans
from controller.policies.problem import PolicyFactory
from controller.policies.registry import policy_names
from drivers.errors import BeamctlError, InputError, suggest

Policies = Iterable[str | PolicyFactory] | Mapping[str, str | PolicyFactory]

_ALWAYS = (PAPER_POLICY, "hba-adaptive")


@dataclass(frozen=True)
class Reproduction:
    report: Path
    """The HTML page. The CSV files are beside it."""
    claims: dict[str, list[Claim]]
    """By experiment. A claim has `quantity`, `claimed`, `measured`, `held` and `beside`."""
    headlines: list[str]
    without_plots: str | None
    """Why the page has no plots, if it has none."""


def reproduce(
    out: str | PathLike[str],
    *,
    trials: int = DEFAULT_TRIALS,
    only: str | Iterable[str] = (),
    policies: Policies = (),
    seed: int = 0,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[float, list[str]], None] | None = None,
) -> Reproduction:
    """Run the experiments, or `only` some, and write report.html and CSV files into the folder `out`.

    `policies` run beside `hba` and `hba-adaptive`: installed names, or callables that make a policy from a
    `Problem`; a mapping gives them labels. The trials run on `executor`, which is left open, or else on
    `jobs` processes; the results are the same. `progress` is called with the fraction done and the
    experiments finished. Those are on disk already, and stay there if the run is interrupted.
    """
    if not 1 <= trials <= MAX_TRIALS or seed < 0 or (jobs is not None and jobs < 1):
        raise InputError(f"trials must be from 1 to {MAX_TRIALS:,}, jobs at least 1 and seed at least 0")
    experiments = _experiments([only] if isinstance(only, str) else list(only))
    study = Study(_contenders(policies), seed)
    run = f"Made by beamctl {version('beamctl')} with {trials:,} trials a point and seed {seed}."
    report = Report(Path(out), list(experiments), run)
    plans = {name: experiment.plan(study) for name, experiment in experiments.items()}

    def tell(fraction: float) -> None:
        if progress:
            progress(fraction, list(report.findings))

    cells = {name: list(plan.values()) for name, plan in plans.items()}
    try:
        with (
            nullcontext(executor) if executor else local_executor(jobs, study.contenders) as pool,
            closing(run_plans(cells, trials, seed, pool, tell)) as finished,
        ):
            for name, samples in finished:
                data = {key: samples[cell] for key, cell in plans[name].items()}
                report.add(name, experiments[name].conclude(study, data))
    except BrokenProcessPool as error:
        raise BeamctlError("a worker process died; run with one job to see why") from error
    tell(1.0)
    return Reproduction(
        Path(out) / PAGE_NAME,
        {name: list(finding.claims) for name, finding in report.findings.items()},
        [finding.headline for finding in report.findings.values() if finding.headline],
        report.without_plots,
    )


def _experiments(only: list[str]) -> dict[str, Any]:
    for name in only:
        if name not in NAMES:
            raise InputError(f"unknown experiment '{name}'; {suggest(name, NAMES)}")
    every = zoom, regret, Beams(), Paths(), Distance(), Prior(), latency, offset, frontier
    return {name: one for name, one in zip(NAMES, every, strict=True) if name in only or not only}


def _contenders(policies: Policies) -> list[NamedPolicy]:
    if isinstance(policies, str) or callable(policies):
        policies = [policies]
    labelled = policies.items() if isinstance(policies, Mapping) else [(_label(one), one) for one in policies]
    own = [NamedPolicy(*pair) for pair in labelled]
    # A label identifies a policy's cells, so two policies must never share one.
    known: dict[str, str | PolicyFactory] = {name: name for name in policy_names()}
    for contender in own:
        if known.setdefault(contender.label, contender.policy) != contender.policy:
            raise InputError(
                f"two policies are called '{contender.label}'; pass policies={{label: policy}} to name yours"
            )
        run_cell(Cell(sim(64, 2), contender), 0, 1)  # raises now whatever is wrong with the policy
    return list(dict.fromkeys([*map(NamedPolicy.named, _ALWAYS), *own]))


def _label(policy: str | PolicyFactory) -> str:
    return policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)
