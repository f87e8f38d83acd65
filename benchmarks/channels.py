"""Probes, hits and confidence of `auto` on 3GPP's, ray-traced and measured channels.

python -m benchmarks.channels [--data FOLDER] [--trials N] [--policy TEXT] [--only WORD]

Without the folder it runs the simulator's 3GPP channels. Of the folder's tables it takes the odd rows, which
no fit has seen. Each probe gets 0.5 dB of noise, and the policy is told so.
"""

import argparse
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.figures import MEASURED
from benchmarks.maps import CODEBOOKS, ONE, Maps, from_device, from_table
from controller import align
from controller.measurement.statistics import HIT_DB
from controller.policies.gp.table import Side
from drivers import Codebook
from drivers.codebook.beam import Beam

SEED = 3  # odd, and not the fit's
SIGMA_DB = 0.5
SURE = 0.95
ARRAYS = "beams=64", "beams=8x8", "beams=32,rx_beams=16,omni=0", "beams=32,rx_beams=16"
SETS = "cdl_los", "umi_los", "nist_indoor", "canyon", "cdl_nlos", "umi_nlos"
SINGLES = ("urban_route", "grid"), ("surface", "grid"), ("mmobile", "ordered")


class MapRadio:
    """Looks each reading up in a map, and adds noise. It steers both ends if the map's rows are DFT beams."""

    def __init__(self, sides, map_db, rng):
        rows, columns = sides
        self._width, self._map_db = columns.beams + columns.omni, map_db.tolist()
        self._noise_db = iter(rng.normal(0, SIGMA_DB, 2 * len(map_db) + 1_000).tolist())
        self._best_db = np.nanmax(map_db.reshape(-1, self._width)[: rows.beams, : columns.beams])
        if rows.layout == "dft":
            self.codebook, self.rx_codebook = codebook_of(rows), codebook_of(columns)
        else:
            self.codebook = codebook_of(columns if rows == ONE else Side(rows.shape + columns.shape, "grid"))

    def measure(self, beams):
        return [self._map_db[beam] + next(self._noise_db) for beam in beams]

    def measure_pairs(self, pairs):
        return self.measure([tx * self._width + rx for tx, rx in pairs])

    def select(self, beam):
        self.is_hit = self._map_db[beam] >= self._best_db - HIT_DB

    def select_pair(self, tx, rx):
        self.select(tx * self._width + rx)


@cache
def codebook_of(side):
    beams = [Beam(number) for number in range(side.beams)] + [Beam(side.beams, role="omni")] * side.omni
    return Codebook(beams, side.layout, side.shape if side.layout == "grid" else None)


def two_paths(count, apart_db=3.0, beams=64):
    """Return DFT maps in which a perfectly pointed beam gives 0 dB, over a floor 40 dB down."""
    offsets = np.pi * (
        np.arange(beams)[:, None] - np.random.default_rng(SEED).uniform(0, beams, (count, 1, 2))
    )
    gains = (np.sin(offsets) / (beams * np.sin(offsets / beams))) ** 2
    maps_db = 10 * np.log10(gains @ [1, 10 ** (-apart_db / 10)] + 1e-4)
    return Maps(f"two paths {apart_db:g} dB apart", (ONE, Side((beams,), "dft")), maps_db, 1.0)


def cases(data, trials):
    """Yield each set of maps, and the `expect_db` that the policy is told."""
    if data is None:
        for array in ARRAYS:
            yield from ((from_device(f"sim,{array},channel=cdl-{m}", trials, SEED), None) for m in "abcde")
    else:
        yield from ((from_table(data, name, *book, SEED), None) for book in CODEBOOKS for name in SETS)
        yield from ((from_table(data, name, "rss_db", kind, SEED), None) for name, kind in SINGLES)
        for name in MEASURED:
            yield (
                from_device(f"replay:{data / name}", trials, SEED)._replace(
                    name=name.split("_unit")[0].split(".")[0]
                ),
                None,
            )
    yield two_paths(trials), None
    yield two_paths(trials), 0.0


def outcomes_of(maps, trials, policy, expect_db):
    """Return a row for each trial: its probes, whether it hit, and its confidence or `nan`."""
    rng, outcomes = np.random.default_rng(SEED), []
    for row in np.resize(rng.permutation(len(maps.maps_db)), trials):
        radio = MapRadio(maps.sides, maps.maps_db[row], rng)
        result = align(radio, policy, SIGMA_DB, expect_db)
        outcomes.append((result.probes, radio.is_hit, result.confidence))
    return np.array(outcomes, float)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder of ray-traced and measured sets")
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--policy", default="auto")
    parser.add_argument("--only", default="", help="keep the cases whose name has this word")
    arguments = parser.parse_args()
    print(f"{'case':48} probes    hits  confidence")
    everything = []
    for maps, expect_db in cases(arguments.data, arguments.trials):
        name = maps.name + ", expect_db given" * (expect_db is not None)
        if arguments.only in name:
            everything.append(outcomes := outcomes_of(maps, arguments.trials, arguments.policy, expect_db))
            probes, hits, confidence = outcomes.mean(0)
            print(
                f"{name:48} {probes:6.1f} {hits:7.1%} {confidence:11.1%}".replace("nan%", "   -"), flush=True
            )
    _, hits, confidence = np.concatenate(everything).T
    for label, chosen in ("at least", confidence >= SURE), ("under", confidence < SURE):
        misses = int((1 - hits[chosen]).sum())
        print(f"confidence {label} {SURE}: {chosen.sum()} answers, of which {misses} missed")


if __name__ == "__main__":
    main()
