"""Beyond the paper: what each installed policy pays in probes for its hits."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from controller.evaluation.paper.cells import Cell, NamedPolicy, run_cell, sim
from controller.evaluation.paper.charts import Chart, Panel, Series, paper_series
from controller.evaluation.paper.findings import Finding, Study, Table, outcome_row
from controller.evaluation.trials import Outcomes
from controller.policies.registry import AUTO, policy_names
from drivers.errors import BeamctlError
from simulated_radio.channel import boresight_dbm

BEAMS = 256
DEVICES = {"narrow": sim(BEAMS, 2), "wide": f"{sim(BEAMS, 2)},codebook=wide"}

KNOBS = {
    "hba": ("zeta=0.8", "zeta=0.4", "zeta=0.2", "", "zeta=0.025"),
    "hoo": ("zeta=0.8", "", "eta=0.2"),
    "ucb": (f"budget={BEAMS + 16}", ""),
    "uba": (f"budget={BEAMS // 4}", ""),
    "sweep": ("",),
}
"""The paper's policies, with the settings that trace each one's curve. None of them uses wide beams."""
EFFORTS = ("effort=0.25", "effort=0.5", "", "effort=2", "effort=4")
"""The settings tried for any other policy. Those that it does not take are left out."""
ADAPTIVE = "hba-adaptive"
MAX_OTHER_TRIALS = 2_000
"""The cap for other installed policies, which may take a hundred times as long to decide."""


class Point(NamedTuple):
    codebook: str
    policy: str
    setting: str = ""
    expect_db: float | None = None


def _points(name: str) -> list[Point]:
    if name in KNOBS:
        return [Point("narrow", name, setting) for setting in KNOBS[name]]
    if name == ADAPTIVE:
        levels_db = (None, boresight_dbm(20))
        return [Point("narrow", name, effort, level_db) for level_db in levels_db for effort in EFFORTS]
    return [Point("narrow", name), *(Point("wide", name, effort) for effort in EFFORTS)]


def plan(study: Study) -> dict[Point, Cell]:
    cells = {}
    for point in (point for name in policy_names() if name != AUTO for point in _points(name)):
        policy = NamedPolicy.named(f"{point.policy}:{point.setting}".rstrip(":"))
        most = None if point.policy in (*KNOBS, ADAPTIVE) else MAX_OTHER_TRIALS
        cell = Cell(DEVICES[point.codebook], policy, expect_db=point.expect_db, max_trials=most)
        with suppress(BeamctlError):  # the policy does not take this setting, or this codebook
            run_cell(cell, 0, 1)
            cells[point] = cell
    for contender in study.contenders:
        cells[Point("narrow", contender.label)] = Cell(DEVICES["narrow"], contender)
    return cells


def conclude(study: Study, data: Mapping[Point, Outcomes]) -> Finding:
    lines: dict[Point, list[Outcomes]] = {}
    for point, samples in data.items():
        lines.setdefault(point._replace(setting=""), []).append(samples)
    series = {point: _series(point, line) for point, line in lines.items()}
    (claim,) = paper_series({28: 97})
    close = [
        _series(point, good)
        for point, line in lines.items()
        if (good := [at for at in line if at.hit_rate.value >= 0.85 and at.mean_probes.value <= BEAMS / 3])
    ]
    panels = [
        Panel("Every policy", "Mean probes", "Hits, %", [*series.values(), claim], log_x=True),
        Panel("Close-up: 85% hits or more, few probes", "Mean probes", "Hits, % (close-up)", [*close, claim]),
    ]
    method = (
        f"Two paths and {BEAMS} beams. Each curve is one policy under the settings in the table; up and to "
        "the left is better. Policies other than the paper's and hba-adaptive also run with codebook=wide. "
        "Level known means that the policy is told what a perfectly pointed beam receives."
    )
    most = max(map(len, data.values()))
    if capped := sorted({point.policy for point, samples in data.items() if len(samples) < most}):
        method += f" For time, {', '.join(capped)} ran {MAX_OTHER_TRIALS:,} trials a point, not {most:,}."
    if absent := sorted(set(policy_names()) - {AUTO} - {point.policy for point in data}):
        method += f" Installed, but unable to run on these arrays: {', '.join(absent)}."
    rows = [outcome_row(samples, **point._asdict()) for point, samples in data.items()]
    chart = Chart("A hit is within 1 dB of the best beam. Bars are 95% confidence intervals.", [panels], 4.6)
    return Finding("Beyond the paper: probes against hits", method, [Table("frontier", rows, True)], [chart])


def _series(point: Point, line: list[Outcomes]) -> Series:
    line = sorted(line, key=lambda samples: samples.mean_probes.value)
    probes, hits = [at.mean_probes.value for at in line], [at.hit_rate.scaled(100) for at in line]
    extra = ", wide beams" if point.codebook == "wide" else "" if point.expect_db is None else ", level known"
    return Series(point.policy + extra, probes, hits, "dashed" if extra else "line", point.policy)
