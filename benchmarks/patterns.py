"""Probes, hits and decision time of `auto` where a codebook has wide beams, patterns or two dimensions.

python -m benchmarks.patterns [--data FOLDER] [--trials N] [--seed N]

Settings were chosen on trials of seed 0 and on the even rows of the recordings. Figures come from seed 1.
"""

import argparse
import itertools
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.evaluation.trials import Outcomes, first_trial, scored_trials
from drivers import Codebook, open_radio
from drivers.codebook.importing import Import
from drivers.codebook.radiation import Weights
from drivers.codebook.save import save_codebook

WIDE = "sim,beams=256,codebook=wide"
SIMULATED = {
    "wide, 2 paths": f"{WIDE},paths=2",
    "wide, 5 paths": f"{WIDE},paths=5",
    "wide, 2 paths, 2 bits, 50 m": f"{WIDE},paths=2,bits=2,distance=50",
    "planar 16x16, 2 paths": "sim,beams=16x16,paths=2",
}
TRIALS_A_SHUFFLE = 25


def measured_cases(data, scratch):
    ucla = scratch / "ucla.yaml"
    save_codebook(Import(data / "ucla/codebook_mixed.csv", only=["dft*"]).codebook(), ucla)
    talon = f"sim,codebook={data / 'talon'},pattern_error=1"
    scenario = f"replay:{data}/deepsense/scenario"
    deepsense = f"unit=linear,sigma=0.5,codebook={data / 'deepsense/patterns.npz'}"
    return {
        "Talon, 1 path, sigma 0.5": f"{talon},paths=1,sigma=0.5",
        "Talon, 2 paths, sigma 2": f"{talon},paths=2,sigma=2",
        "DeepSense scenario 1": f"{scenario}1_unit1_pwr_60ghz_1-2422.npy,{deepsense}",
        "DeepSense scenario 6": f"{scenario}6_unit1_pwr_60ghz_1-915.npy,{deepsense}",
        "UCLA multipath, wide beams": f"replay:{data / 'ucla/multipath_sweeps.csv'},missing=-100,sigma=0.5,"
        f"join={data / 'ucla/multipath_wide_sweeps.csv'},codebook={ucla}",
    }


def shuffled(radiation, serving, rng):
    return replace(radiation, ids=tuple(rng.permutation(radiation.ids).tolist()))


def mirrored(radiation, serving, rng):
    """The first serving beam gets the last one's pattern, and so on; probe-only beams likewise."""
    return replace(radiation, ids=radiation.ids[:serving][::-1] + radiation.ids[serving:][::-1])


def wide_mirrored(radiation, serving, rng):
    """Only the probe-only beams have the wrong sign of phase."""
    return replace(
        radiation, values=np.vstack([radiation.values[:serving], radiation.values[serving:].conj()])
    )


def unknown(radiation, serving, rng):
    return None


def run(radio, trials, seed, spoil=None):
    """Return the outcomes, the policy's name, and the mean time to decide on a probe."""
    true, rng = radio.codebook, np.random.default_rng(seed)
    scored, results = scored_trials(radio, "auto", first_trial(seed)), []
    while len(results) < trials:
        if spoil is shuffled or (spoil and not results):
            radiation = spoil(true.radiation.of(true.probe_ids), len(true), rng)
            radio.codebook = Codebook(true.beams, true.layout, true.shape, radiation)
        results += itertools.islice(scored, min(TRIALS_A_SHUFFLE, trials - len(results)))
    radio.codebook = true
    outcomes = Outcomes.of((result.probes, score.loss_db) for result, score in results)
    # The median of blocks of trials leaves out those during which the machine did something else.
    times = np.array([(result.decision_seconds, result.probes) for result, _ in results])
    blocks = [block.sum(axis=0) for block in np.array_split(times, max(1, trials // 10))]
    return outcomes, results[0][0].policy, np.median([seconds / probes for seconds, probes in blocks])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of measured sets")
    parser.add_argument("--trials", type=int, default=2_000, help="half as many with wrong patterns")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    print(f"{'case':30} {'patterns':14} {'policy':13} probes    hits   exact  mean loss  us a probe")
    with tempfile.TemporaryDirectory() as scratch:
        cases = SIMULATED | (measured_cases(arguments.data, Path(scratch)) if arguments.data else {})
        for name, device in cases.items():
            with open_radio(device) as radio:
                codebook, spoils = radio.codebook, [None, unknown]
                if name not in list(SIMULATED)[1:]:
                    has_wide = isinstance(codebook.radiation, Weights) and len(codebook.probe_ids) > len(
                        codebook
                    )
                    spoils += [shuffled, mirrored] + [wide_mirrored] * has_wide
                for spoil in spoils:
                    trials = arguments.trials if spoil in (None, unknown) else max(1, arguments.trials // 2)
                    found, policy, seconds = run(radio, trials, arguments.seed, spoil)
                    print(
                        f"{name:30} {spoil.__name__ if spoil else 'known':14} {policy:13} "
                        f"{found.mean_probes.value:6.1f} {found.hit_rate.value:7.1%} "
                        f"{found.exact_rate.value:7.1%} {found.mean_loss_db.value:7.2f} dB "
                        f"{seconds * 1e6:11.0f}",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
