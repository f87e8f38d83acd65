"""The tracker, its audits and the pair search against their targets, in simulated time.

The measured sweeps are DeepSense 6G's (Alkhateeb et al. 2023; blockage: Wu, Alrabeiah, Chakrabarti and
Alkhateeb 2022), read from ../shared/data. Without that folder their rows are left out.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller import Tracker
from controller.cli.views.output import print_table
from controller.evaluation.tracking import TrackRecord, score_round
from controller.evaluation.trials import run_trials
from controller.measurement.statistics import HIT_DB
from drivers import Codebook, DeviceSpec, open_radio
from drivers.replay import Replay, ReplayRadio
from simulated_radio.driver import connect, parse
from simulated_radio.scene import Blockage, Scene, ScenePath

DATA = Path(__file__).parent.parent.parent / "shared" / "data"
MEASURED_SIGMA_DB = 0.5
SEEDS = range(101, 106)

Row = tuple[str, str, str, bool]
"""The case, what was measured, the target, and whether it held."""


def replayed(sweeps_db: np.ndarray, seed: int) -> tuple[list[float], int]:
    """Run a new tracker over consecutive sweeps; return each round's loss, and the number of probes."""
    radio = ReplayRadio(Replay(Codebook.ordered(64), sweeps_db, sigma_db=MEASURED_SIGMA_DB, seed=seed))
    tracker = Tracker(radio, MEASURED_SIGMA_DB, seed)
    losses_db, probes = [], 0
    for _ in sweeps_db:
        report = tracker.step()
        losses_db.append(score_round(radio, report).loss_db)
        probes += report.probes
        radio.advance(0.1)
    return losses_db, probes


def vehicle_passes() -> Iterator[Row]:
    for scenario in (1, 6):
        (power,) = DATA.glob(f"deepsense/scenario{scenario}_*pwr*.npy")
        (index,) = DATA.glob(f"deepsense/scenario{scenario}_seq_index*.npy")
        sweeps_db, numbers = 10 * np.log10(np.load(power)), np.load(index).ravel()
        # Every n-th sweep makes passes that are n times as fast, and as much shorter.
        for every, limit_db in ((1, 0.45), (2, 0.6), (3, None)):
            runs = [
                replayed(sweeps_db[numbers == number][::every], 1_000 * seed + int(number))
                for seed in SEEDS
                for number in np.unique(numbers)
            ]
            losses_db = np.concatenate([losses for losses, _ in runs])
            probes = sum(probes for _, probes in runs) / len(losses_db)
            yield (
                f"vehicle passes, scenario {scenario}" + f", {every} times as fast" * (every > 1),
                f"{losses_db.mean():.2f} dB at {probes:.2f} probes a round",
                f"{limit_db} dB at 5" if limit_db else "",
                limit_db is None or (losses_db.mean() <= limit_db and probes <= 5),
            )


def measured_blockage() -> Iterator[Row]:
    recording = np.load(DATA / "blockage" / "sweeps.npz")
    back = []
    for seed in SEEDS:
        for number in np.unique(recording["seq"]):
            rows = recording["seq"] == number
            losses_db, _ = replayed(recording["rss_db"][rows], 1_000 * seed + int(number))
            blocked = recording["blocked"][rows]
            last_blocked = np.flatnonzero(blocked[:-2] & ~blocked[1:-1] & ~blocked[2:])
            back += [losses_db[row + 2] <= HIT_DB for row in last_blocked]
    rate = np.mean(back)
    yield (
        "measured blockage",
        f"{rate:.1%} of {len(back)} within 1 dB in the 2nd round after",
        "95%",
        rate >= 0.95,
    )


def simulated_blockage(trials: int = 500) -> Iterator[Row]:
    for loss_db, reflections in ((30, 1), (15, 1), (30, 3)):
        blocked = ScenePath(blockages=(Blockage(10, 20, loss_db),))
        scene = Scene(30, (blocked, *[ScenePath()] * reflections))
        radio = connect(replace(parse(DeviceSpec("sim,beams=256,seed=101")), scene=scene))
        hits = np.zeros((trials, 22))
        for trial in range(trials):
            radio.start_trial(trial)
            tracker = Tracker(radio, radio.sigma_db, trial)
            for count in range(22):
                hits[trial, count] = score_round(radio, tracker.step()).loss_db <= HIT_DB
                radio.advance(1)
        on_best, returned = hits[:, 12].mean(), hits[:, 21].mean()
        yield (
            f"{loss_db} dB blockage, 256 beams, {reflections + 1} paths",
            f"{on_best:.1%} of {trials} within 1 dB in the 3rd round, {returned:.1%} in the 2nd after it",
            "95%" if reflections == 1 else "",
            reflections > 1 or on_best >= 0.95,
        )


def static_channel(links: int = 100, rounds: int = 1_000) -> Iterator[Row]:
    for sigma_db in (2.0, None):
        searches = changes = probes = 0
        with open_radio("sim,sigma=2,seed=101") as radio:
            for trial in range(links):
                radio.start_trial(trial)
                tracker, record = Tracker(radio, sigma_db, trial), TrackRecord(radio)
                tracker.step()
                for _ in range(rounds):
                    record.add(0.0, tracker.step())
                summary = record.summary()
                searches += sum(summary.searches.values())
                changes += summary.beam_changes
                probes += summary.probes
        total = links * rounds
        yield (
            f"static, sigma 2 dB {'given' if sigma_db else 'learned'}",
            f"{searches} searches, {changes} beam changes in {total:,} rounds; {probes / total:.1f} probes",
            "under 1 search in 1,000",
            searches < total / 1_000,
        )


def audits(trials: int = 2_000) -> Iterator[Row]:
    for policy in ("auto", "hba"):
        true_hits = audited_hits = probes = 0
        with open_radio("sim,seed=101") as radio:
            for trial in range(trials):
                radio.start_trial(trial)
                tracker = Tracker(radio, radio.sigma_db, trial, policy=policy)
                true_hits += score_round(radio, tracker.step()).loss_db <= HIT_DB
                audit = tracker.audit().audit
                audited_hits += audit is not None and audit.hit
                probes += 0 if audit is None else audit.probes
        yield (
            f"audits of {policy}, 64 beams",
            f"{audited_hits / trials:.1%} audited, {true_hits / trials:.1%} true; {probes // trials} probes",
            "within 2 points",
            abs(audited_hits - true_hits) <= 0.02 * trials,
        )


def pairs() -> Iterator[Row]:
    for omni, paths, trials in ((True, 2, 2_000), (False, 2, 500), (False, 5, 500)):
        with open_radio(f"sim,beams=64,rx_beams=64,paths={paths},omni={omni},seed=101") as radio:
            outcomes = run_trials(radio, trials=trials)
        probes, hits = outcomes.mean_probes.value, outcomes.hit_rate.value
        yield (
            f"64 x 64 pairs, {paths} paths, {'with' if omni else 'no'} omni beams",
            f"{probes:.1f} probes, {hits:.1%} hits",
            "60, 93%" if omni else "",
            not omni or (probes <= 60 and hits >= 0.93),
        )


def quiet_round(rounds: int = 20_000) -> Iterator[Row]:
    for beams in (64, 4_096):
        with open_radio(f"sim,beams={beams}") as radio:
            tracker = Tracker(radio, radio.sigma_db)
            tracker.step()
            started = time.process_time()
            for _ in range(rounds):
                tracker.step()
            each_s = (time.process_time() - started) / rounds
        yield f"quiet round, {beams:,} beams", f"{each_s * 1e6:.0f} us of CPU, simulator included", "", True


def main() -> int:
    measured = (vehicle_passes, measured_blockage) if DATA.is_dir() else ()
    cases = (*measured, simulated_blockage, static_channel, audits, pairs, quiet_round)
    rows = [row for case in cases for row in case()]
    table = [(case, found, target, "" if held else "MISSED") for case, found, target, held in rows]
    print_table([("case", "measured", "target", ""), *table])
    return 0 if all(held for *_, held in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
