"""Maps of mean RSS on which `benchmarks.fit_gp` fits and reports: a map is one channel seen by every beam.

They come from the simulator (the paper's, 3GPP's and ray-traced channels), from recordings, and from
`random_map`, which adds what real hardware has and the simulator lacks: beams of any width and spacing,
low contrast, and omni beams with ripple.
"""

import math
from typing import NamedTuple

import numpy as np

from benchmarks.streets import Street
from controller.policies.gp.table import Side, family_of, sides_of
from drivers import open_radio

RAYS_A_CLUSTER = 20  # as in 3GPP TR 38.901


class Maps(NamedTuple):
    name: str
    sides: tuple[Side, Side]
    maps_db: np.ndarray
    share: float
    """How often it is drawn, beside the other sets of its family."""


def from_device(device, count, seed, share=1.0):
    with open_radio(f"{device},sigma=0,seed={seed}") as radio:
        rx_codebook = getattr(radio, "rx_codebook", None)
        maps_db = []
        for trial in range(count):
            radio.start_trial(trial)
            map_db = radio.true_rss_db()
            if rx_codebook is not None and rx_codebook.omni_id is not None:
                tx_ids, tx_omni, rx_omni = radio.codebook.ids, radio.codebook.omni_id, rx_codebook.omni_id
                column_db = radio.measure_pairs([(tx, rx_omni) for tx in tx_ids])
                row_db = radio.measure_pairs([(tx_omni, rx) for rx in (*rx_codebook.ids, rx_omni)])
                map_db = np.vstack([np.column_stack([map_db, column_db]), row_db])
            if np.isfinite(map_db).sum() > min(8, map_db.size - 1):
                maps_db.append(map_db.ravel())
        return Maps(device, sides_of(radio.codebook, rx_codebook), np.array(maps_db, np.float32), share)


def from_table(data, name, key, kind, seed):
    """Take the even or the odd rows, as the seed is, of an array in `channels/`.

    A table of pairs with an odd number of rows has an omni beam last on each axis.
    """
    maps_db = np.load(data / f"channels/{name}.npz")[key][seed % 2 :: 2].astype(np.float32)
    if kind == "grid" and maps_db.ndim == 2:
        maps_db = maps_db.reshape(len(maps_db), math.isqrt(maps_db.shape[1]), -1)
    elif kind == "pairs" and maps_db.shape[1] % 2:
        maps_db = maps_db[:, :-1, :-1]
    layout = "ordered" if kind in ("ordered", "grid") else "dft"
    sides = [Side((size - (kind == "omni"),), layout, kind == "omni") for size in maps_db.shape[1:]]
    return Maps(f"{name} {kind}", (ONE, *sides)[-2:], maps_db.reshape(len(maps_db), -1), 1.0)


def street_maps(shape, count, seed, share=1.0):
    """Return DFT beams in streets, half of them blocked: a few single rays, often of like strength."""
    rng, maps_db = np.random.default_rng(seed), []
    for number in range(max(count // 4, 2)):
        street = Street(rng, shape, floor_db=rng.uniform(35, 55))
        if number % 2:
            street.block()
        maps_db += list(street.maps_db(4).reshape(4, -1))
    sides = (ONE, *(Side((beams,), "dft") for beams in shape))[-2:]
    return Maps(f"streets {shape}", sides, np.float32(maps_db), share)


def random_maps(sides, count, seed, share=1.0, faint=False):
    rng = np.random.default_rng([seed, *(side.beams for side in sides)])
    name = "random " + " x ".join(f"{side.beams} {side.layout}{' omni' * side.omni}" for side in sides)
    return Maps(
        name, tuple(sides), np.array([random_map(sides, rng, faint) for _ in range(count)], np.float32), share
    )


def random_map(sides, rng, faint):
    """Draw clusters of rays, perhaps a line of sight, and an array for each side. Faint is near the floor."""
    clusters, rays = int(_log_uniform(rng, 1, 26)), RAYS_A_CLUSTER
    if rng.random() < 0.4:  # as a ray tracer gives them
        clusters, rays = int(_log_uniform(rng, 1.5, 12)), 1
    powers = 10 ** ((rng.normal(0, 3, clusters) - rng.uniform(0, rng.uniform(3, 25), clusters)) / 10)
    amplitudes = np.sqrt(powers / rays)[:, None] * np.exp(2j * np.pi * rng.random((clusters, rays)))
    if has_direct := rng.random() < (0.8 if faint else 0.35):
        amplitudes[0] = 0
        amplitudes[0, 0] = math.sqrt(powers.sum() * 10 ** rng.uniform(-0.3, 1.5))
    # The DFT beams of a whole array, or beams that overlap and need not cover all directions.
    is_dft = sides[1].layout == "dft" or rng.random() < (0.5 if sides[0].beams > 1 and not faint else 0.1)
    overlap, by_angle = (1, False) if is_dft else (_log_uniform(rng, 1, 6), rng.random() < 0.5)
    if by_angle and sides[0].beams > 1 and rng.random() < 0.6:
        overlap = 1
    phase_error = rng.uniform(0, 0.35) * (rng.random() < (0.2 if is_dft else 0.6))
    responses = []
    for side in sides:
        response = np.ones((1, clusters, rays), np.complex64)
        gain = 1
        for beams in side.shape:
            centre = rng.uniform(-1.4, 1.4)
            angles = centre + rng.laplace(0, _log_uniform(rng, 0.05, 1.2), (clusters, 1))
            angles = angles + rng.laplace(0, _log_uniform(rng, 0.01, 0.3), (clusters, rays))
            angles[0, 0] = centre if has_direct else angles[0, 0]
            span = 1 if is_dft else min(rng.uniform(0.6, 1.3), 1)
            aims = (2 * np.arange(beams) + 1 - beams) / beams * span
            aims = np.sin(aims * np.pi / 2) if by_angle else aims
            elements = np.arange(max(min(2, beams), round(beams / overlap)))
            gain *= len(elements)
            weights = np.exp(
                1j * (np.pi * np.outer(aims, elements) + rng.normal(0, phase_error, len(elements)))
            )
            arriving = _phasors(-np.pi * elements[:, None] * (np.sin(angles) * span).ravel())
            along = (weights.astype(np.complex64) @ arriving / len(elements)).reshape(beams, clusters, rays)
            response = (response[:, None] * along).reshape(-1, clusters, rays)
        if side.omni:
            offset_db = rng.uniform(-8, 4) if rng.random() < 0.15 else rng.uniform(-1.5, 1.5)
            ripple_db = offset_db + rng.normal(0, rng.choice([0, 0, 1.5]), (1, clusters, 1))
            omni = np.broadcast_to(10 ** (ripple_db / 20) / math.sqrt(gain), (1, clusters, rays))
            response = np.vstack([response, omni.astype(np.complex64)])
        responses.append(response)
    # Rays add as fields where the signal's bandwidth cannot resolve them: none, those of a cluster, or all.
    rows, columns = responses[0] * amplitudes.astype(np.complex64), responses[1]
    groups = rng.choice([clusters * rays, clusters, 1], p=[0.45, 0.4, 0.15])
    rows, columns = (part.reshape(len(part), groups, -1).transpose(1, 0, 2) for part in (rows, columns))
    if rows.shape[2] == 1:
        power = (np.abs(rows[..., 0]) ** 2).T @ np.abs(columns[..., 0]) ** 2
    else:
        power = (np.abs(rows @ columns.transpose(0, 2, 1)) ** 2).sum(0)
    power /= power[: sides[0].beams, : sides[1].beams].max()
    if faint:
        floor_db = rng.uniform(4, 20)
    elif rng.random() < (0.9 if overlap == 1 else 0.45):
        floor_db = rng.uniform(30, 65)
    else:
        floor_db = rng.uniform(10, 30) if overlap == 1 else rng.uniform(0, 30)
    if not is_dft and rng.random() < (
        0.8 if faint else 0.4
    ):  # a recorded sweep keeps the noise that it was read with
        floor_db = floor_db + rng.normal(0, rng.uniform(0, 3) * min(floor_db / 20, 1), power.shape)
    gain_error_db = 0 if is_dft else rng.uniform(0, 0.3)
    return (10 * np.log10(power + 10 ** (-floor_db / 10)) + rng.normal(0, gain_error_db, power.shape)).ravel()


def _phasors(phases):
    phases = phases.astype(np.float32)  # several times quicker than a complex exponential
    return np.cos(phases) + 1j * np.sin(phases)


def _log_uniform(rng, least, most):
    return math.exp(rng.uniform(math.log(least), math.log(most)))


ONE = Side((1,))
# For each family: the sides of its random maps with their shares, its arrays on 3GPP's and ray-traced
# channels, and its cases on the paper's channel.
RANDOM = {
    "dft": [(ONE, Side((n,), "dft"), share) for n, share in ((8, 0.5), (24, 1), (64, 3), (200, 0.5))],
    "line": [
        *((ONE, Side((n,)), share) for n, share in ((6, 0.3), (16, 0.7), (32, 1.5), (64, 3.5), (128, 0.7))),
        (ONE, Side((512,)), 0.2),
        (ONE, Side((24,), "unordered"), 0.2),
    ],
    "grid": [
        (Side((rows,)), Side((columns,)), share)
        for rows, columns, share in ((3, 5, 0.4), (8, 8, 1.5), (4, 16, 0.5), (16, 16, 2.5), (24, 40, 0.7))
    ],
    **{
        family: [
            (Side(tx, "dft", omni), Side((rx,), "dft", omni), share)
            for tx, rx, share in (((32,), 16, 2.5), ((12,), 20, 0.8), ((6,), 4, 0.3), ((4, 4), 8, 0.3))
        ]
        + [
            (Side((16,), "dft", omni and one), Side((24,), "dft", omni and not one), 0.2)
            for one in (False, True)
        ]
        + [(Side((32,), "ordered" if omni else "dft", omni), Side((16,), "ordered", omni), 0.8)]
        + [(Side((64,), "dft", omni), Side((48,), "dft", omni), 0.15)]
        for family, omni in (("pairs", False), ("omni", True))
    },
}
ARRAYS = {
    "dft": ["beams=64"],
    "line": [],
    "grid": ["beams=8x8"],
    "pairs": ["beams=32,rx_beams=16,omni=0"],
    "omni": ["beams=32,rx_beams=16"],
}
PAPER = {
    "dft": [f"beams={n},paths={paths}" for n in (64, 256) for paths in (2, 3, 5)]
    + ["beams=256,distance=2", "beams=128,distance=50"],
    "line": [],
    "grid": [f"beams=16x16,paths={paths}" for paths in (1, 2, 3, 5)] + ["beams=8x8,paths=4"],
    "pairs": ["beams=32,rx_beams=16,paths=3,omni=0", "beams=48,rx_beams=48,paths=3,omni=0"],
    "omni": ["beams=32,rx_beams=16,paths=4", *(f"beams=64,rx_beams=64,paths={paths}" for paths in (2, 3))],
}


# In the folder of outside data: each codebook's key and kind, and the sets that the fit may see.
CODEBOOKS = (
    ("dft64", "dft"),
    ("ula32x2", "ordered"),
    ("planar8x8", "grid"),
    ("pairs", "pairs"),
    ("pairs", "omni"),
)
FITTED_TABLES = [
    *((name, *book) for name in ("canyon", "nist_indoor", "cdl_nlos", "umi_nlos") for book in CODEBOOKS),
    ("urban_route", "rss_db", "grid"),
    ("cdl_los", "ula32x2", "ordered"),
    ("nist_moving", "pairs", "pairs"),
]
FITTED_RAYS = "channels/qd/L-Room.json", "channels/qd/LectureRoom.json"
FITTED_RECORDINGS = (
    "blockage/sweeps.npz",
    "ucla/los_sweeps.csv,missing=-100",
    "deepsense/scenario6_unit1_pwr_60ghz_1-915.npy,unit=linear",
    "ucla/multipath_sweeps.csv,missing=-100",
)


def training_maps(family, count, seed, data=None):
    """Return the sets of maps for one family of tables, with about `count` maps for each unit of share."""
    sets = [random_maps(sides, int(count * share), seed, share) for *sides, share in RANDOM[family]]
    sets += [from_device(f"sim,{options}", count, seed, 0.7) for options in PAPER[family]]
    for array in ARRAYS[family]:
        sets += [from_device(f"sim,{array},channel=cdl-{model}", count // 4, seed, 0.25) for model in "abcde"]
        turned = "rotation=random" + ",rx_rotation=random" * ("rx_beams" in array)
        for file in FITTED_RAYS if data else ():
            sets.append(from_device(f"sim,{array},rays={data / file},{turned}", count // 2, seed, 0.4))
    if family == "line" and data:
        sets += [from_device(f"replay:{data / recording}", count, seed) for recording in FITTED_RECORDINGS]
    if family == "grid":
        sets.append(random_maps((Side((30,)), Side((48,))), count // 2, seed, 0.6, faint=True))
    streets = {"dft": [(64,)], "pairs": [(16, 12), (32, 16)]}.get(family, [])
    sets += [street_maps(shape, count, seed, 0.7) for shape in streets]
    tabled = [from_table(data, *table, seed) for table in FITTED_TABLES if data]
    return sets + [maps for maps in tabled if family_of(*maps.sides) == family]
