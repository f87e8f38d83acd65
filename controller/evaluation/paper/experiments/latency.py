"""The paper's latency table, for one user and for four: air time in 802.11ad, modelled from probe counts."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.evaluation.intervals import Estimate, mean_of
from controller.evaluation.paper.cells import Cell, NamedPolicy, sim
from controller.evaluation.paper.charts import Chart, Panel, Series, paper_series
from controller.evaluation.paper.claims import PAPER_POLICY, Band, Claim
from controller.evaluation.paper.findings import Finding, Study, Table
from controller.evaluation.trials import Outcomes

BEACON_INTERVAL_MS = 100.0
FRAMES_AN_INTERVAL = 8 * 16  # A-BFT slots, and sector sweep frames in each
FRAME_MS = 0.0158
FEEDBACK_MS = 0.001
BEAMS = (16, 32, 64, 128, 256)
USERS = {1: "one user", 4: "four users"}
STANDARD, JOINT, ADAPTIVE = "802.11ad", "joint search", "hba-adaptive"
PAPER_MS = {
    (STANDARD, 1): (0.51, 1.01, 2.02, 4.04, 106.07),
    (STANDARD, 4): (1.26, 2.53, 103.03, 304.04, 706.07),
    (PAPER_POLICY, 1): (0.48, 0.59, 0.65, 0.76, 0.94),
    (PAPER_POLICY, 4): (1.19, 1.47, 1.63, 1.89, 2.35),
}
_FROM_MEAN = "from the mean probe count"
_CURVES = {"from_mean_ms": ("from the mean", "line"), "from_trials_ms": ("from each trial", "dashed")}
Data = Mapping[tuple[str, int], Outcomes]


def latency_ms(
    probes: ArrayLike, users: int, feedback: bool, shared: ArrayLike | None = None
) -> NDArray[np.float64]:
    """Return how long the last of `users` waits for its beam, when a search takes `probes` frames.

    The access point searches first, once for all, in as many or `shared` frames. Then each user does, in the
    training frames of as many beacon intervals as that takes. A policy that adapts needs `feedback`.
    """
    frames = np.asarray(probes, dtype=np.float64)
    waited = np.maximum(np.ceil(users * frames / FRAMES_AN_INTERVAL) - 1, 0)
    on_air = np.asarray(frames if shared is None else shared) + users * frames - FRAMES_AN_INTERVAL * waited
    total_ms: NDArray[np.float64] = waited * BEACON_INTERVAL_MS + on_air * (FRAME_MS + feedback * FEEDBACK_MS)
    return total_ms


def plan(study: Study) -> dict[tuple[str, int], Cell]:
    joint = {(JOINT, n): Cell(f"{sim(n, 2)},stations=4", NamedPolicy.named(ADAPTIVE)) for n in BEAMS}
    return {(one.label, n): Cell(sim(n, 2), one) for one in study.contenders for n in BEAMS} | joint


def _standard(beams: int, users: int) -> Estimate:
    return Estimate.exactly(float(latency_ms(beams, users, feedback=False)))


def _row(data: Data, users: int, label: str, beams: int) -> dict[str, Any]:
    if label == STANDARD:
        probes, from_mean = Estimate.exactly(beams), _standard(beams, users)
        from_trials = from_mean
    else:
        first, own = data[label, beams], data[ADAPTIVE if label == JOINT else label, beams]
        probes = first.mean_probes
        from_mean = Estimate(*latency_ms(own.mean_probes, users, True, probes).tolist())
        from_trials = mean_of(latency_ms(own.probes, users, True, first.probes))
    paper_ms = PAPER_MS[label, users][BEAMS.index(beams)] if (label, users) in PAPER_MS else None
    row = {"users": users, "policy": label, "beams": beams, "mean_probes": probes, "paper_ms": paper_ms}
    return row | {"from_mean_ms": from_mean, "from_trials_ms": from_trials}


def conclude(study: Study, data: Data) -> Finding:
    labels = {1: study.labels, 4: [*study.labels, JOINT]}
    keys = (key for users in USERS for key in product([users], (STANDARD, *labels[users]), BEAMS))
    rows = {key: _row(data, *key) for key in keys}
    panels = []
    for users, title in USERS.items():
        series = [Series(STANDARD, BEAMS, [_standard(beams, users) for beams in BEAMS], family="sweep")]
        for label, (column, (words, style)) in product(labels[users], _CURVES.items()):
            line = [rows[users, label, beams][column] for beams in BEAMS]
            series.append(Series(f"{label}: {words}", BEAMS, line, style, label))
        series += paper_series(dict(zip(BEAMS, PAPER_MS[PAPER_POLICY, users], strict=True)))
        panels.append(Panel(title.capitalize(), "Beams", "Modelled latency, ms", series, True, True, BEAMS))
    caption = (
        "A search that overruns the 128 training frames of a beacon interval waits 100 ms for the next. "
        "Four users fit only with 32 probes or fewer, so the mean count hides the trials that overrun."
    )
    return Finding(
        "Latency in 802.11ad",
        "Two paths. These are figures of the paper's air-time model, not measured times. The paper applies "
        "it to the mean probe count; we also apply it to each trial's count and take the mean of that. "
        "It also counts the access point's search for four users as one user's. The joint search is the real "
        "one for four stations, with hba-adaptive; each user then searches as before.",
        [Table("latency", list(rows.values()), shown=True)],
        [Chart(caption, [panels], 3.8)],
        _claims(labels, rows),
    )


def _claims(labels: Mapping[int, list[str]], rows: Mapping[Any, dict[str, Any]]) -> list[Claim]:
    def at_256(users: int, column: str = "from_mean_ms") -> dict[str, Estimate]:
        return {label: rows[users, label, 256][column] for label in labels[users]}

    standard = [row for row in rows.values() if row["policy"] == STANDARD]
    matches = sum(round(row["from_mean_ms"].value, 2) == row["paper_ms"] for row in standard)
    matched, alone, crowded = Estimate.exactly(matches), _standard(256, 1), _standard(256, 4)
    claims = [
        Claim("802.11ad at 256 beams, one user", "106.07 ms", Band(106.065, 106.075), alone, " ms"),
        Claim("802.11ad at 256 beams, four users", "over 700 ms", Band(low=700), crowded, " ms"),
        Claim("802.11ad cells of the table that the model gives", "10", Band(low=10), matched),
    ]
    for users, title in USERS.items():
        quantity, claimed = f"Latency at 256 beams, {title}, {_FROM_MEAN}", PAPER_MS[PAPER_POLICY, users][-1]
        claims.append(Claim(quantity, f"{claimed} ms", Band.cost(claimed), at_256(users), " ms"))
    gain = {label: latency.dividing(crowded.value) for label, latency in at_256(4).items()}
    quantity = f"Gain over 802.11ad at 256 beams, four users, {_FROM_MEAN}"
    claims.append(Claim(quantity, "two orders of magnitude", Band.gain(100), gain, " times"))
    quantity = "Latency at 256 beams, one user, from each trial's probe count"
    return [*claims, Claim(quantity, "a few milliseconds", Band(high=10), at_256(1, "from_trials_ms"), " ms")]
