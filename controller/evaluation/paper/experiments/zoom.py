"""One two-path channel: its RSS over the beams, and how each policy closes in on the peak."""

import math
from collections.abc import Mapping
from itertools import pairwise

from controller.alignment.result import Alignment
from controller.evaluation.intervals import Estimate, mean_of
from controller.evaluation.paper.cells import MAX_PROBES, Cell, NamedPolicy, nearest_beam, sim, simulator
from controller.evaluation.paper.charts import Chart, Panel, Series
from controller.evaluation.paper.claims import PAPER_POLICY, Band, Claim
from controller.evaluation.paper.findings import Finding, Row, Study, Table
from controller.evaluation.trials import Outcomes, first_trial, run_trial
from controller.policies.paper.hba import Hba, TreeNode
from controller.policies.problem import Problem
from simulated_radio.channel import EIRP_DBM
from simulated_radio.radio import SimRadio

BEAMS = 128
BATCHES = ("first", "second", "last")


def observe(radio: SimRadio, _result: Alignment) -> list[float]:
    """Return how far the line of sight's peak is above the reflection's."""
    direct_db, reflected_db = (radio.true_rss_db()[nearest_beam(path, BEAMS)] for path in radio.paths)
    return [direct_db - reflected_db]


def plan(study: Study) -> dict[str, Cell]:
    # Only the channels matter here, so the policy gets a single probe.
    return {"peaks": Cell(sim(BEAMS, 2), NamedPolicy.named(PAPER_POLICY), max_probes=1, observe=observe)}


def conclude(study: Study, data: Mapping[str, Outcomes]) -> Finding:
    searches: list[Hba] = []

    def watched_hba(problem: Problem) -> Hba:
        searches.append(Hba(problem))
        return searches[-1]

    radio = simulator(sim(BEAMS, 2))
    trial = _clear_example(radio, first_trial(study.seed))
    mean_dbm, swept_dbm = radio.true_rss_db().tolist(), radio.measure(range(BEAMS))
    results = {}
    for contender in study.contenders:
        policy = watched_hba if contender.label == PAPER_POLICY else contender.policy
        ((results[contender.label], _),) = run_trial(radio, policy, trial, max_probes=MAX_PROBES)

    beams, nodes = range(BEAMS), searches[-1].tree.nodes
    channel = Series("mean RSS", beams, mean_dbm, "thin", "channel")
    swept = Series("one sweep", beams, swept_dbm, "dots", "sweep")
    overview = [Panel("The channel", "Beam", "RSS, dBm", [channel, swept]), _tree_panel(nodes)]
    probes: list[Row] = []
    batches = [_batches(label, result, channel, probes) for label, result in results.items()]
    levels: list[Row] = [{"beam": b, "mean_dbm": mean_dbm[b], "swept_dbm": swept_dbm[b]} for b in beams]
    tree: list[Row] = [
        {"probe": probe, "depth": _depth(node), "x_low": node.x_low, "x_high": node.x_high}
        for probe, node in enumerate(nodes)
    ]
    best = mean_dbm.index(max(mean_dbm))
    return Finding(
        "The channel, and HBA's zooming",
        f"One channel of {BEAMS} beams and two paths: the seed's first in which the paths are well apart. "
        "It is not picked for how the search ends.",
        [Table("zoom_channel", levels), Table("zoom_tree", tree), Table("zoom_probes", probes)],
        [
            Chart("Each probe adds a node to HBA's tree, and measures its centre.", [overview]),
            Chart(f"Each search in three equal batches. The best beam is {best}.", batches, 2.5),
        ],
        _claims(data["peaks"]),
    )


def _clear_example(radio: SimRadio, trial: int) -> int:
    """Leave the radio on the first trial from this one whose two peaks can be told apart in a plot."""
    while True:
        radio.start_trial(trial)
        direct, reflected = (nearest_beam(path, BEAMS) for path in radio.paths)
        if abs(direct - reflected) > BEAMS / 5 and all(8 < beam < BEAMS - 8 for beam in (direct, reflected)):
            return trial
        trial += 1


def _depth(node: TreeNode) -> int:
    return round(-math.log2(node.x_high - node.x_low))


def _tree_panel(nodes: list[TreeNode]) -> Panel:
    def centre(node: TreeNode) -> float:
        return (node.x_low + node.x_high) / 2 * BEAMS - 0.5

    x: list[float] = []
    depth: list[float] = []
    for node in nodes:
        if node.parent:
            x += [centre(node.parent), centre(node), math.nan]
            depth += [_depth(node.parent), _depth(node), math.nan]
    series = [
        Series("hba's tree", x, depth, "thin", PAPER_POLICY),
        Series("its nodes", list(map(centre, nodes)), list(map(_depth, nodes)), "dots", PAPER_POLICY),
    ]
    return Panel("HBA's tree", "Beam", "Depth", series)


def _batches(label: str, result: Alignment, channel: Series, rows: list[Row]) -> list[Panel]:
    """Return a panel for each third of a search, and add its probes to `rows`."""
    panels, cuts = [], [math.ceil(result.probes * third / 3) for third in range(4)]
    for name, (start, end) in zip(BATCHES, pairwise(cuts), strict=True):
        beams, readings_db = result.probed_beams[start:end], result.readings_db[start:end]
        for probe, (beam, rss_dbm) in enumerate(zip(beams, readings_db, strict=True), start + 1):
            rows.append({"policy": label, "probe": probe, "batch": name, "beam": beam, "rss_dbm": rss_dbm})
        title = f"{label}: {name} {end - start} probes" + f"; answer {result.beam}" * (name == BATCHES[-1])
        panels.append(Panel(title, "Beam", "RSS, dBm", [channel, Series(label, beams, readings_db, "dots")]))
    return panels


def _claims(peaks: Outcomes) -> list[Claim]:
    apart_db = mean_of(peaks.observed[:, 0])
    quantity = "The line of sight's peak over the reflection's"
    claims = [Claim(quantity, "around 10 dB", Band.about(10), apart_db, " dB")]
    for elements, claimed in ((64, 32), (512, 23)):
        quantity = f"Transmit power of {elements} elements at the fixed EIRP (arithmetic)"
        power_dbm = Estimate.exactly(EIRP_DBM - 10 * math.log10(elements))
        rounded = Band(claimed - 0.5, claimed + 0.5)
        claims.append(Claim(quantity, f"around {claimed} dBm", rounded, power_dbm, " dBm"))
    return claims
