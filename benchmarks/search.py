"""Probes and hits of `auto` on simulated and outside channels, and what its peers need for as many hits."""

import math
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.table import Table
from controller import Site, align, align_stations
from controller.evaluation.trials import run_trials
from drivers import Codebook, open_radio
from drivers.codebook import Beam

DATA = Path(__file__).parents[2] / "shared" / "data"
TRIALS, PEER_TRIALS, SIGMA_DB, BORESIGHT_DBM = 200, 50, 0.5, -40.7
SIMULATED = [
    ("beams=64", {}),
    ("beams=256", {}),
    ("beams=256", {"expect_db": BORESIGHT_DBM}),
    ("beams=256", {"sigma_db": None}),
    ("beams=256,paths=5", {}),
    ("beams=256,distance=5", {}),
    ("beams=256,distance=50", {}),
    ("beams=256,codebook=wide", {}),
    ("beams=16x16", {}),
    ("beams=64,rx_beams=64", {}),
    ("beams=64,channel=cdl-a,sigma=0.5", {}),
    ("beams=64,channel=cdl-d,sigma=0.5", {}),
]
SETS = {
    "cdl_los": "3GPP CDL, line of sight",
    "umi_los": "3GPP micro-cell, line of sight",
    "nist_indoor": "ray-traced rooms",
    "canyon": "ray-traced street",
    "cdl_nlos": "3GPP CDL, no line of sight",
    "umi_nlos": "3GPP micro-cell, no line of sight",
}


class TableRadio:
    """Reads one map of mean RSS with noise. With two codebooks, a row is a transmit beam."""

    def __init__(self, map_db, rng, codebook, rx_codebook=None):
        self.map_db, self.rng, self.codebook, self.rx_codebook = map_db, rng, codebook, rx_codebook

    def measure(self, beams):
        return [self.map_db.item(beam) + SIGMA_DB * self.rng.standard_normal() for beam in beams]

    def select(self, *beam):
        serving_db = self.map_db[: len(self.codebook), : len(self.rx_codebook)] if beam[1:] else self.map_db
        self.hit = np.nanmax(serving_db) - self.map_db.item(*beam) <= 1

    measure_pairs, select_pair = measure, select


def search(maps_db, codebooks, trials=TRIALS, **options):
    """Return the mean probes and the hits in percent."""
    rng, rows = np.random.default_rng(1), []
    for seed, index in enumerate(np.resize(rng.permutation(len(maps_db)), trials)):
        radio = TableRadio(maps_db[index].astype(float), rng, *codebooks)
        rows.append((align(radio, sigma_db=SIGMA_DB, seed=seed, **options).probes, 100 * radio.hit))
    return np.mean(rows, axis=0)


def figure(probes, hits):
    return f"{probes:.0f} at {hits:.1f}%"


def grid(rows, columns):
    return Codebook(map(Beam, range(rows * columns)), "grid", (rows, columns))


def with_omni(beams):
    return Codebook([*map(Beam, range(beams)), Beam(beams, role="omni")], "dft")


def channels(name):
    return np.load(DATA / "channels" / f"{name}.npz")


@cache
def deepsense(scenario):
    """Return the sweeps in dB, and which pass each belongs to."""
    power, passes = (
        np.load(next(DATA.glob(f"deepsense/scenario{scenario}_{part}*"))) for part in ("unit1", "seq")
    )
    return 10 * np.log10(power), passes.ravel()


def climb(map_db, rng):
    """Yield probes as a lab's script would: a coarse sweep, then an unread neighbour of the strongest."""
    read_db = dict.fromkeys(range(3, map_db.size, 8 if map_db.ndim == 1 else 29))
    waiting = list(read_db)
    while waiting:
        cell = waiting.pop(0)
        read_db[cell] = yield cell
        for strong in [] if waiting else sorted(read_db, key=read_db.get, reverse=True):
            steps = (-1, 1, -map_db.shape[-1], map_db.shape[-1])
            if waiting := [near for step in steps if (near := (strong + step) % map_db.size) not in read_db][
                :1
            ]:
                break


def tpe(map_db, rng):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=int(rng.integers(2**31)))
    study = optuna.create_study(direction="maximize", sampler=sampler)
    while True:
        trial = study.ask()
        place = [trial.suggest_int(str(axis), 0, size - 1) for axis, size in enumerate(map_db.shape)]
        study.tell(trial, (yield int(np.ravel_multi_index(place, map_db.shape))))


def peer_figure(peer, maps_db, hits, most_probes):
    """Return the probes after which a peer has so many hits, or else its hits after the most probes."""
    rng, counts = np.random.default_rng(1), np.zeros(most_probes)
    for map_db in maps_db[np.resize(rng.permutation(len(maps_db)), PEER_TRIALS)]:
        probes, rss_db, read_db = peer(map_db, rng), None, {}
        for probe in range(most_probes):
            cell = probes.send(rss_db)
            read_db.setdefault(cell, []).append(
                rss_db := map_db.item(cell) + SIGMA_DB * rng.standard_normal()
            )
            best = max(read_db, key=lambda each: sum(read_db[each]) / len(read_db[each]))
            counts[probe] += map_db.max() - map_db.item(best) <= 1
    enough = np.flatnonzero(counts >= math.floor(hits * PEER_TRIALS / 100))
    probes = enough[0] + 1 if len(enough) else most_probes
    return figure(probes, 100 * counts[probes - 1] / PEER_TRIALS)


def simulated():
    table = Table(["`sim,`", "Told", "Probes and hits"])
    for options, told in SIMULATED:
        with open_radio(f"sim,{options}") as radio:
            found = run_trials(radio, "auto", 100 if "rx_" in options else 400, seed=1, **told)
        said = ", ".join(f"`{name}={value}`" for name, value in told.items())
        table.add(f"`{options}`", said, figure(found.mean_probes.value, 100 * found.hit_rate.value))
    return table


def modelled():
    table = Table(
        ["Channel", "64 DFT beams", "64 overlapping", "8 x 8 grid", "32 x 16 pairs", "With omni beams"]
    )
    for name, title in SETS.items():
        maps = channels(name)
        cases = [
            (maps["dft64"], [Codebook.dft(64)]),
            (maps["ula32x2"], [Codebook.ordered(64)]),
            (maps["planar8x8"], [grid(8, 8)]),
            (maps["pairs"][:, :32, :16], [Codebook.dft(32), Codebook.dft(16)]),
            (maps["pairs"], [with_omni(32), with_omni(16)]),
        ]
        table.add(title, *(figure(*search(*case)) for case in cases))
    return table


def measured():
    table = Table(["Case", "Beams", "Probes and hits"])
    ucla_db = np.loadtxt(DATA / "ucla/multipath_sweeps.csv", delimiter=",")
    ucla_db = np.where(ucla_db == -100, np.nan, ucla_db)[(ucla_db > -100).sum(axis=1) > 8]
    (sweeps_db, passes), line = deepsense(1), Codebook.ordered(64)
    known = Codebook.load(DATA / "deepsense/patterns.npz")
    earlier = np.isin(passes, np.unique(passes)[::2])
    cases = [
        ("DeepSense scenario 1", sweeps_db, line, None),
        ("the same, with the array's patterns", sweeps_db, known, None),
        ("the same, with every other pass as the site", sweeps_db[~earlier], line, Site(sweeps_db[earlier])),
        ("the same, mirrored since", sweeps_db[~earlier, ::-1], line, Site(sweeps_db[earlier])),
        ("DeepSense scenario 6", deepsense(6)[0], line, None),
        ("UCLA, multipath", ucla_db, line, None),
        ("mMobile", channels("mmobile")["rss_db"], Codebook.ordered(31), None),
    ]
    for title, maps_db, codebook, site in cases:
        table.add(title, len(codebook), figure(*search(maps_db, [codebook], site=site)))
    return table


def peers():
    table = Table(["At equal hits", "beamctl", "Coarse sweep and climb", "Optuna's TPE"])
    cases = {
        "micro-cell, 64 DFT beams": (channels("umi_nlos")["dft64"], [Codebook.dft(64)], 64),
        "rooms, 64 DFT beams": (channels("nist_indoor")["dft64"], [Codebook.dft(64)], 64),
        "DeepSense, 64 beams": (deepsense(1)[0], [Codebook.ordered(64)], 64),
        "rooms, 512 pairs": (
            channels("nist_indoor")["pairs"][:, :32, :16],
            [Codebook.dft(32), Codebook.dft(16)],
            128,
        ),
    }
    for title, (maps_db, codebooks, most) in cases.items():
        probes, hits = search(maps_db, codebooks)
        table.add(
            title, figure(probes, hits), *(peer_figure(peer, maps_db, hits, most) for peer in (climb, tpe))
        )
    return table


class AccessPoint:
    codebook = Codebook.dft(64)

    def __init__(self, maps_db, rng):
        self.stations = [str(index) for index in range(len(maps_db))]
        self.radios = [TableRadio(map_db, rng, self.codebook) for map_db in maps_db]

    def measure_stations(self, beams):
        return list(zip(*(radio.measure(beams) for radio in self.radios), strict=True))

    def select_station(self, station, beam):
        self.radios[int(station)].select(beam)


def stations():
    table = Table(["Stations with a line of sight, 64 DFT beams", "Probes and hits"])
    sets, rng = [channels(name)["dft64"].astype(float) for name in list(SETS)[:4]], np.random.default_rng(1)
    for count, most in (1, 16), (4, 30), (8, 40), (64, 200):
        rows = []
        for trial in range(600 // count):
            radio = AccessPoint(rng.choice(sets[trial % 4], count), rng)
            probes = align_stations(radio, sigma_db=SIGMA_DB)["0"].probes
            rows += [(probes, 100 * each.hit) for each in radio.radios]
        probes, hits = np.mean(rows, axis=0)
        table.add(count, figure(probes, hits))
        table.require(probes <= most and hits >= 98, f"at most {most} probes, at 98%")
    return table


def tables():
    yield simulated()
    if DATA.is_dir():
        yield from (modelled(), measured(), peers(), stations())
