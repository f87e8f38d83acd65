"""Cumulative regret over 1,000 slots, and its growth against Theorem 2."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.alignment.result import Alignment
from controller.evaluation.intervals import Estimate, mean_of, ratio_of
from controller.evaluation.paper.cells import SIGMA_DB, Cell, NamedPolicy, sim
from controller.evaluation.paper.charts import Chart, Panel, Series
from controller.evaluation.paper.claims import Band, Claim
from controller.evaluation.paper.findings import Finding, Row, Study, Table
from controller.evaluation.trials import Outcomes
from simulated_radio.channel import FLUCTUATIONS
from simulated_radio.radio import SimRadio

BEAMS = 128
HORIZON = 1_000
SLOTS = (1, 5, 10, 15, 20, 25, 30, 40, 50, 60, 80, 100, 125, 160, 200, 250, *range(300, HORIZON + 1, 100))
EARLY, LATE = (125, 250), (500, HORIZON)
"""The spans whose regret is compared to measure its growth. One is the other stretched four times."""
SIGMAS_DB = {1.0: "dotted", SIGMA_DB: "line", 4.0: "dashed"}
REWARD_RANGE_DBM = (-80.0, -20.0)

ENDLESS_HBA = "hba:zeta=0"
BASELINES = {"hoo": "hoo:zeta=0", "ucb": f"ucb:budget={HORIZON}", "uba": f"uba:peak=0:budget={HORIZON}"}
_SLOT_INDEX = np.array(SLOTS) - 1


class Case(NamedTuple):
    policy: str
    fluctuation: str = "gaussian"
    sigma_db: float = SIGMA_DB


def observe(radio: SimRadio, result: Alignment) -> list[float]:
    """Return the regret at each of `SLOTS`, then the slot from which only the final beam is used."""
    low, high = REWARD_RANGE_DBM
    reward = (radio.true_rss_db().clip(low, high) - low) / (high - low)
    played = np.full(HORIZON, result.beam)
    played[: result.probes] = result.probed_beams
    elsewhere = np.flatnonzero(played != result.beam)
    regret = (reward.max() - reward)[played].cumsum()
    return [*regret[_SLOT_INDEX].tolist(), int(elsewhere[-1]) + 2 if len(elsewhere) else 1]


def plan(study: Study) -> dict[Case, Cell]:
    baselines = map(NamedPolicy.named, (ENDLESS_HBA, *BASELINES.values(), "sweep"))
    varied = product(study.contenders, FLUCTUATIONS, SIGMAS_DB)
    cells = {}
    for policy, law, sigma_db in (*varied, *product(baselines, ["gaussian"], [SIGMA_DB])):
        device, case = sim(BEAMS, 2, sigma_db=sigma_db, law=law), Case(policy.label, law, sigma_db)
        cells[case] = Cell(device, policy, sigma_db, max_probes=HORIZON, observe=observe)
    return cells


def _regret(samples: Outcomes, slot: int = HORIZON) -> NDArray[Any]:
    return samples.observed[:, SLOTS.index(slot)]


def _exponent(late_over_early: float) -> float:
    """Return p such that T**p gains this many times as much in the late span as in the early one."""
    return math.log(max(late_over_early, 1.0), LATE[0] / EARLY[0])


def growth(samples: Outcomes) -> Estimate:
    """Return the power of T by which regret grows.

    Gains are compared, not totals: the fixed cost of the first search makes even a straight line look
    sublinear in its total.
    """
    early, late = (_regret(samples, end) - _regret(samples, start) for start, end in (EARLY, LATE))
    return Estimate(*map(_exponent, ratio_of(late, early)))


def _theorem(slot: float) -> float:
    return math.sqrt(slot * math.log(slot))


def conclude(study: Study, data: Mapping[Case, Outcomes]) -> Finding:
    curves = {case: [mean_of(_regret(samples, slot)) for slot in SLOTS] for case, samples in data.items()}
    rows: list[Row] = [
        {**case._asdict(), "slot": slot, "trials": len(data[case]), "regret": regret}
        for case, curve in curves.items()
        for slot, regret in zip(SLOTS, curve, strict=True)
    ]
    return Finding(
        "Cumulative regret",
        f"Two paths and {BEAMS} beams; the paper does not say how many it used. Regret is in reward units, "
        "of which one is 60 dB. A policy that ends serves on its answer for the remaining slots, so a wrong "
        "answer costs regret for ever. HOO, UCB and UBA run through all the slots. So does HBA without its "
        "terminating condition, which is what Theorem 2 is about. The theorem is asymptotic: 1,000 slots "
        "can agree with it, but cannot refute it.",
        [Table("regret", rows)],
        [_policies_chart(study, curves), _fluctuation_chart(study, curves)],
        _claims(study, data),
    )


def _slope(series: Series) -> Series:
    slope = np.diff(np.array(series.y)[:, 0]) / np.diff(SLOTS)
    return replace(series, x=SLOTS[1:], y=np.where(slope > 0, slope, np.nan).tolist())


def _policies_chart(study: Study, curves: Mapping[Case, list[Estimate]]) -> Chart:
    endless = curves[Case(ENDLESS_HBA)]
    series = [
        *(Series(label, SLOTS, curves[Case(label)]) for label in study.labels),
        Series("hba, never ending", SLOTS, endless, "dashed", "hba"),
        *(Series(name.upper(), SLOTS, curves[Case(text)], family=name) for name, text in BASELINES.items()),
        Series("802.11ad", SLOTS, curves[Case("sweep")], family="sweep"),
    ]
    late = SLOTS[SLOTS.index(EARLY[0]) :]
    gains = np.diff([_theorem(slot) for slot in late])
    scale = (endless[-len(late) + 1].value - endless[-len(late)].value) / gains[0]
    allowed = Series("√(T log T)", late[1:], (scale * gains / np.diff(late)).tolist(), "dotted", "paper")
    panels = [
        Panel("In total", "Slot", "Cumulative regret", series),
        Panel("Slot by slot", "Slot", "Regret a slot", [*map(_slope, series), allowed], True, True),
    ]
    caption = (
        "On the right is the slope of each curve. Regret is sublinear only if that keeps falling. The dotted "
        "line falls as Theorem 2 has it, starting from the never-ending HBA."
    )
    return Chart(caption, [panels], 4.0)


def _fluctuation_chart(study: Study, curves: Mapping[Case, list[Estimate]]) -> Chart:
    panels = []
    for kind in FLUCTUATIONS:
        series = [
            Series(f"{label}, sigma {sigma:g} dB", SLOTS, curves[Case(label, kind, sigma)], style, label)
            for label, (sigma, style) in product(study.labels, SIGMAS_DB.items())
        ]
        panels.append(Panel(kind.capitalize(), "Slot", "Cumulative regret", series))
    return Chart("Regret by the fluctuation's distribution and spread, which the policy is told.", [panels])


def _claims(study: Study, data: Mapping[Case, Outcomes]) -> list[Claim]:
    def ratios(above: Callable[[str], Case], below: Callable[[str], Case] = Case) -> dict[str, Estimate]:
        return {one: ratio_of(_regret(data[above(one)]), _regret(data[below(one)])) for one in study.labels}

    early, late = (_theorem(end) - _theorem(start) for start, end in (EARLY, LATE))
    allowed = Band(high=round(_exponent(late / early), 2))
    power = f"Power of T by which regret grows after slot {EARLY[0]}"
    against = f"The same power against Theorem 2's rate, within these {HORIZON:,} slots only"
    endless = growth(data[Case(ENDLESS_HBA)])
    ending = {label: growth(data[Case(label)]) for label in study.labels}
    settled = {label: mean_of(data[Case(label)].observed[:, -1]) for label in study.labels}
    rival = min(map(Case, (*BASELINES.values(), "sweep")), key=lambda case: _regret(data[case]).mean())
    over_rival = f"Final regret over the best baseline's ({rival.policy.partition(':')[0]})"
    uba = ratio_of(_regret(data[Case(BASELINES["uba"])]), _regret(data[Case("sweep")]))
    claims = [
        Claim(f"{power}, without the terminating condition", "sublinear", Band(high=0.99), endless),
        Claim(against, "O(√(T log T))", allowed, endless),
        Claim(f"{power}, ending as in Algorithm 1", "bounded, as in Theorem 2", allowed, ending),
        Claim("Slot from which only the final beam is used", "around 25", Band.cost(25), settled),
        Claim(over_rival, "HBA's is lowest", Band(high=1), ratios(Case, lambda _: rival)),
        Claim("UBA's final regret over 802.11ad's", "UBA's is higher", Band(low=1), uba),
    ]
    for kind in ("uniform", "Rayleigh"):
        quantity = f"Final regret with {kind} fluctuation over that with Gaussian"
        measured = ratios(partial(Case, fluctuation=kind.lower()))
        claims.append(Claim(quantity, "very close", Band.about(1), measured))
    rise = ratios(partial(Case, sigma_db=4.0), partial(Case, sigma_db=1.0))
    quantity = "Final regret at a sigma of 4 dB over that at 1 dB"
    return [*claims, Claim(quantity, "it rises with the variance", Band(low=1), rise)]
