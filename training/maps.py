"""Maps of mean RSS to train on. A map is one simulated channel, as every cell of a link would read it.

They come from the simulator's own channels, from streets, and from `random_map` and `discrete`, which add
what hardware has and the simulator lacks: beams of any width and shape, low contrast, and rippled omni beams.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from controller.measurement.link import Link
from controller.policies.model.table import Side
from drivers import Codebook, open_radio
from drivers.codebook import Beam
from drivers.codebook.radiation import Patterns
from training.streets import Street

RAYS_A_CLUSTER = 20  # as in 3GPP TR 38.901
ONE = Side((1,))


class Map(NamedTuple):
    codebooks: tuple[Codebook, Codebook | None]
    rss_db: np.ndarray
    floor_db: float
    sigma_db: float = 0.5
    """The noise that such a map is most often read with."""


@cache
def codebooks_of(rows, columns, pairs):
    def codebook(side):
        beams = [*map(Beam, range(side.beams)), *[Beam(side.beams, role="omni")] * side.omni]
        return Codebook(beams, "grid", side.shape) if side.shape[1:] else Codebook(beams, side.layout)

    if pairs:
        return codebook(rows), codebook(columns)
    return codebook(columns if rows == ONE else Side((rows.beams, columns.beams))), None


@cache
def _link(options):
    return Link(open_radio(f"sim,{options},sigma=0,seed=900").__enter__())


def simulated(options):
    """Return a source of the simulator's maps. Its seed is one that no benchmark uses."""

    def draw(rng):
        link = _link(options)
        link.radio.start_trial(int(rng.integers(2**31)))
        cells = link.cells
        rss_db = np.empty(cells.count)
        rss_db[cells.serving] = link.radio.true_rss_db().ravel()
        others = np.setdiff1d(np.arange(cells.count), cells.serving).tolist()
        rss_db[others] = link.read(others)
        return Map(
            (cells.codebook, cells.rx_codebook), rss_db, link.floor_db, 0.5 if "cdl" in options else 2.0
        )

    return draw


def street(*shape):
    """Return a source of DFT beams in streets, half of them blocked: a few rays, often of like strength."""

    def draw(rng):
        place = Street(rng, shape, floor_db=rng.uniform(30, 55))
        if rng.random() < 0.5:
            place.block()
        sides = (ONE, *(Side((beams,), "dft") for beams in shape))[-2:]
        return Map(codebooks_of(*sides, len(shape) == 2), place.maps_db(1).ravel(), place.floor_db)

    return draw


def clustered(rows, columns, pairs=False, faint=0.0):
    """Return a source of random maps, of which this share is near the floor."""
    return lambda rng: Map(
        codebooks_of(rows, columns, pairs), *random_map((rows, columns), rng, rng.random() < faint)
    )


def discrete(rows, columns, pairs=False, oversampled=False):
    """Return a source of a few paths in any directions, often of like strength, on lobes of any shape."""
    sides = rows, columns
    is_dft = columns.layout == "dft"

    def draw(rng):
        paths = int(rng.choice([1, 2, 3, 4, 6], p=[0.08, 0.55, 0.2, 0.1, 0.07]))
        losses_db = np.append(0, rng.uniform(rng.choice([0, 0, 5]), rng.choice([13, 25]), paths - 1))
        overlap = _log_uniform(rng, 0.8, max(4, columns.beams / 10))
        overlap = 1 if is_dft else rng.choice([overlap, 1, 2, 4], p=[0.55, 0.25, 0.14, 0.06])
        overlap = rng.uniform(2, 6) if oversampled else overlap
        # A horn or a tapered array has a round lobe and next to no sidelobes. A script's may be pointed.
        taper = rng.choice([0, 2, 1], p=[0.992, 0.004, 0.004] if is_dft else [0.7, 0.23, 0.07])
        wraps, on_beams = is_dft or rng.random() < 0.4, rng.random() < 0.03
        fields = []
        for side in sides:
            beams, elements = side.beams, max(round(side.beams / overlap), min(side.beams, 2))
            aims = rng.uniform(0, beams, paths) if wraps else rng.uniform(-0.05, 1.05, paths) * beams - 0.5
            apart = np.arange(beams)[:, None] - (aims.round() if on_beams else aims) + 1e-6
            apart = (apart + beams / 2) % beams - beams / 2 if wraps else apart
            period = elements if wraps else 1.5 * elements
            widths = apart * elements / beams
            if taper:
                field = np.exp(-np.minimum(abs(widths * 1.1) ** taper, 30) * (beams > 1))
            else:
                field = (
                    np.sin(np.pi * widths) / np.sin(np.pi * widths / period) / period
                    if beams > 1
                    else 0 * apart + 1
                )
            fields.append(np.vstack([field, np.full((int(side.omni), paths), elements**-0.5)]))
        fields[0] = fields[0] * 10 ** (-losses_db / 20)
        if rng.random() < 0.25:
            power = abs(fields[0] * np.exp(2j * np.pi * rng.random(paths)) @ fields[1].T) ** 2
        else:
            power = fields[0] ** 2 @ fields[1].T ** 2
        floor_db = rng.uniform(12, 30) if rng.random() < (0.1 if is_dft else 0.25) else rng.uniform(30, 70)
        floor_db += 10 * math.log10(max(rows.beams * columns.beams / 64, 1))
        ripple = 10 ** rng.normal(0, 0 if is_dft else rng.choice([0, 0.1, 0.3]), power.size)  # as errors give
        floor = max(power.max(), 1e-3) * 10 ** (-floor_db / 10)
        return Map(
            codebooks_of(rows, columns, pairs),
            10 * np.log10(power.ravel() + floor * ripple),
            10 * math.log10(floor),
            rng.choice([0.5, 0.5, 2]),
        )

    return draw


@cache
def _patterned_array(number):
    """Return a codebook with measured patterns, and the patterns that its array really has."""
    rng = np.random.default_rng([900, number])
    angles, is_fan = np.radians(np.linspace(-90, 90, 181)), number % 2 == 0
    beams, wide = int(rng.choice([24, 36, 64, 64])), int(rng.choice([0, 0, 0, 10])) * is_fan
    elements = np.arange(max(4, round(beams / rng.uniform(1.5, 6))))
    places = elements if is_fan else rng.uniform(0, 1.5 * len(elements), len(elements))
    aims = np.sin(np.linspace(-1, 1, beams) * rng.uniform(0.7, 1.1)) if is_fan else rng.uniform(-1, 1, beams)
    phases = np.pi * np.outer([*aims, *np.linspace(-0.8, 0.8, wide)], places)
    weights = np.exp(1j * (phases + rng.normal(0, 0.3 if is_fan else rng.uniform(0.3, 1.2), phases.shape)))
    weights[beams:, len(elements) // 3 :] = 0
    arriving = np.exp(-1j * np.pi * np.outer(places, np.sin(angles))) * np.cos(angles / 1.1) ** rng.uniform(
        0, 1
    )

    def gains_db(errors):
        powers = abs((weights * errors) @ arriving / len(elements)) ** 2
        return 10 * np.log10(powers + 10 ** rng.uniform(-3.5, -1.5))

    true_db = gains_db(np.exp(1j * rng.normal(0, rng.uniform(0, 0.35), len(elements))))
    stated_db = gains_db(1) + rng.normal(0, rng.uniform(0, 1.2), (len(weights), 1))
    if rng.random() < 0.12:
        stated_db = stated_db[::-1] if rng.random() < 0.5 else rng.permutation(stated_db)
    roles = [Beam(beam, role="serve" if beam < beams else "probe") for beam in range(len(weights))]
    patterns = Patterns(tuple(range(len(weights))), stated_db, np.degrees(angles), 0 * angles)
    return Codebook(roles, "ordered" if is_fan else "unordered", radiation=patterns), true_db, is_fan


def patterned(rng):
    """Draw a few paths onto a fan of beams or irregular sectors, whose patterns are not quite as stated."""
    codebook, gains_db, is_fan = _patterned_array(int(rng.integers(400)))
    paths = int(rng.choice([1, 1, 2, 2, 3, 6]))
    losses_db = np.append(0, rng.uniform(rng.choice([0, 7]), 14, paths - 1))
    directions = np.clip(rng.normal(90, 28 if is_fan else 50, paths), 0, 180).astype(int)
    powers = 10 ** ((gains_db[:, directions] - losses_db) / 10) @ np.ones(paths)
    floor_db = 10 * np.log10(powers.max()) - rng.uniform(0 if is_fan else 10, 35)
    rss_db = 10 * np.log10(powers + 10 ** (floor_db / 10)) + rng.normal(0, rng.uniform(0, 0.3), len(powers))
    return Map((codebook, None), rss_db, floor_db, rng.choice([0.5, 0.5, 2]))


def random_map(sides, rng, faint):
    """Draw clusters of rays, perhaps a line of sight, and an array for each side. Faint is near the floor."""
    clusters, rays = int(_log_uniform(rng, 1.7, 26)), RAYS_A_CLUSTER
    if rng.random() < 0.4:  # as a ray tracer gives them
        clusters, rays = int(_log_uniform(rng, 1.85, 12)), 1
    if is_cluttered := rng.random() < (
        0.2 if sides[0].beams > 1 else 0.05
    ):  # many narrow peaks, as in a city
        clusters, rays = int(_log_uniform(rng, 15, 200)), 1
    powers = 10 ** ((rng.normal(0, 3, clusters) - rng.uniform(0, rng.uniform(3, 25), clusters)) / 10)
    amplitudes = np.sqrt(powers / rays)[:, None] * np.exp(2j * np.pi * rng.random((clusters, rays)))
    if has_direct := rng.random() < (0.8 if faint else 0.15 if is_cluttered else 0.45):
        amplitudes[0] = 0
        amplitudes[0, 0] = math.sqrt(powers.sum() * 10 ** rng.uniform(-0.3, 1.5))
    # The DFT beams of a whole array, or beams that overlap and need not cover all directions.
    is_dft = sides[1].layout == "dft" or rng.random() < (0.5 if sides[0].beams > 1 and not faint else 0.1)
    overlap, by_angle = (
        (1, False) if is_dft else (_log_uniform(rng, 1, max(6, sides[1].beams / 12)), rng.random() < 0.5)
    )
    if not is_dft and rng.random() < (0.5 if sides[0].beams > 1 and not faint else 0.08):
        overlap = rng.uniform(0.7, 1.1)  # beams with gaps between them
    elif not is_dft and rng.random() < 0.2:
        overlap = rng.choice([2, 2, 3, 4])  # an oversampled DFT
    phase_error = rng.uniform(0, 0.35) * (rng.random() < (0.2 if is_dft else 0.6))
    responses = []
    for side in sides:
        response = np.ones((1, clusters, rays), np.complex64)
        gain = 1
        for beams in side.shape:
            centre = rng.uniform(-1.4, 1.4)
            angles = centre + rng.laplace(0, _log_uniform(rng, 0.08, 1.4), (clusters, 1))
            angles = angles + rng.laplace(0, _log_uniform(rng, 0.01, 0.3), (clusters, rays))
            angles[0, 0] = centre if has_direct else angles[0, 0]
            span = 1 if is_dft else min(rng.uniform(0.6, 1.4), 1)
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
    groups = rng.choice([clusters * rays, clusters, 1], p=[0.45, 0.4, 0.15] if is_dft else [0.35, 0.35, 0.3])
    rows, columns = (part.reshape(len(part), groups, -1).transpose(1, 0, 2) for part in (rows, columns))
    if rows.shape[2] == 1:
        power = (np.abs(rows[..., 0]) ** 2).T @ np.abs(columns[..., 0]) ** 2
    else:
        power = (np.abs(rows @ columns.transpose(0, 2, 1)) ** 2).sum(0)
    power /= power[: sides[0].beams, : sides[1].beams].max()
    if faint:
        floor_db = rng.uniform(4, 20)
    elif rng.random() < (0.9 if overlap < 1.1 else 0.45):
        floor_db = rng.uniform(30, 60 if is_dft else 95 if overlap < 1.1 else 65)
    else:
        floor_db = rng.uniform(10, 30) if overlap < 1.1 else rng.uniform(0, 30)
    if not is_dft and rng.random() < (
        0.8 if faint else 0.4
    ):  # a recorded sweep keeps the noise that it was read with
        floor_db = floor_db + rng.normal(0, rng.uniform(0, 3) * min(floor_db / 20, 1), power.shape)
    gain_error_db = 0 if is_dft else rng.choice([0, 0.3, 1], p=[0.4, 0.5, 0.1]) * rng.random()
    rss_db = 10 * np.log10(power + 10 ** (-floor_db / 10)) + rng.normal(0, gain_error_db, power.shape)
    if sides[0].layout == "unordered":
        rss_db[: sides[0].beams] = rng.permutation(rss_db[: sides[0].beams])
    if sides[1].layout == "unordered":
        rss_db = rng.permutation(rss_db, axis=1)
    return rss_db.ravel(), -float(np.mean(floor_db))


def _phasors(phases):
    phases = phases.astype(np.float32)  # several times quicker than a complex exponential
    return np.cos(phases) + 1j * np.sin(phases)


def _log_uniform(rng, least, most):
    return math.exp(rng.uniform(math.log(least), math.log(most)))


def _sources():
    def dft(beams, omni=False):
        return Side(beams if isinstance(beams, tuple) else (beams,), "dft", omni)

    def line(beams, layout="ordered", omni=False):
        return Side((beams,), layout, omni)

    def cdl(array, share):
        return [(share / 5, simulated(f"{array},channel=cdl-{model}")) for model in "abcde"]

    def paper(array, share):
        # Few links are so long that their line of sight is as faint as the usual reflection.
        cases = [f"paths={paths},distance={m}" for paths in (2, 2, 2, 3, 5) for m in (1, 2, 3, 5, 8, 13, 20)]
        cases += [
            "paths=1,distance=3",
            "paths=1,distance=8",
            "paths=1",
            "paths=2,distance=30",
            "paths=2,distance=50",
        ]
        cases += [f"paths=2,coherent=1,phase_error=8,distance={m}" for m in (2, 4, 8, 13, 20)]
        return [(share / len(cases), simulated(f"{array},{case}")) for case in cases]

    def lines(source, side, shares):
        return [(share, source(ONE, side(beams))) for beams, share in shares.items()]

    def pairs(omni):
        return [
            (4, clustered(dft(32, omni), dft(16, omni), True)),
            (3, clustered(dft(12, omni), dft(20, omni), True)),
            (0.3, clustered(dft(6, omni), dft(4, omni), True)),
            (0.4, clustered(dft((4, 4), omni), dft(8, omni), True)),
            (0.5, clustered(line(20, omni=omni), dft(12, omni), True)),
            (0.3, clustered(line(20, "unordered", omni), dft(12, omni), True)),
            (0.6, discrete(dft(32, omni), dft(16, omni), True)),
            (0.6, discrete(dft(12, omni), dft(20, omni), True)),
            (0.3, discrete(line(20, omni=omni), line(12, omni=omni), True)),
            (0.06, clustered(dft(64, omni), dft(48, omni), True)),
            *cdl(f"beams=32,rx_beams=16,omni={omni:d}", 0.7),
            *paper(f"beams=32,rx_beams=16,omni={omni:d}", 1),
            *paper(f"beams=64,rx_beams=48,omni={omni:d}", 0.2),
        ]

    return {
        "patterns": [
            *paper("beams=256,codebook=wide", 2),
            *paper("beams=64,codebook=wide", 1),
            *paper("beams=128,codebook=wide,bits=2", 0.7),
            *paper("beams=512,codebook=wide", 0.25),
            *paper("beams=2048,codebook=wide", 0.12),
            *paper("beams=8x8,codebook=wide", 0.7),
            *paper("beams=16x16,codebook=wide", 0.15),
            *cdl("beams=64,codebook=wide", 0.6),
            (5, patterned),
        ],
        "line": [
            *lines(
                partial(clustered, faint=0.1),
                line,
                {6: 0.2, 16: 0.5, 30: 1, 48: 1.5, 64: 4, 128: 0.5, 600: 0.05},
            ),
            *lines(
                discrete,
                line,
                {3: 0.05, 10: 0.2, 24: 0.5, 40: 0.7, 64: 1.8, 180: 0.3, 1000: 0.06, 8000: 0.02},
            ),
            # Their nulls are deep and far apart, so a second path can lie unseen between two weak readings.
            *lines(partial(discrete, oversampled=True), line, {32: 0.5, 64: 3, 128: 0.5}),
            *lines(clustered, partial(line, layout="unordered"), {12: 0.1, 36: 0.1, 64: 0.1, 200: 0.02}),
        ],
        "dft": [
            *lines(clustered, dft, {8: 0.2, 16: 0.3, 32: 0.6, 64: 3.5, 128: 0.2, 256: 0.2}),
            *lines(
                discrete, dft, {3: 0.03, 8: 0.1, 16: 0.2, 32: 0.4, 64: 1.1, 256: 0.2, 2048: 0.06, 16384: 0.02}
            ),
            (1, street(64)),
            *cdl("beams=64", 0.5),
            *paper("beams=32", 0.3),
            *paper("beams=64", 1),
            *paper("beams=256", 2),
            *paper("beams=1024", 0.1),
        ],
        "pairs": [*pairs(False), (0.7, street(32, 16)), (0.7, street(12, 20))],
        "omni": [
            *pairs(True),
            *((0.3, clustered(dft(12, one), dft(20, not one), True)) for one in (False, True)),
            (0.5, clustered(line(20, omni=True), line(12, omni=True), True)),
        ],
        "grid": [
            (0.4, clustered(line(3), line(5))),
            (4, clustered(line(8), line(8), faint=0.05)),
            (0.6, clustered(line(4), line(16), faint=0.05)),
            (1.6, clustered(line(16), line(16), faint=0.1)),
            (0.2, discrete(line(5), line(9))),
            (0.8, discrete(line(8), line(8))),
            (0.5, discrete(line(16), line(16))),
            (0.08, clustered(line(30), line(48), faint=0.6)),
            *cdl("beams=8x8", 0.6),
            *paper("beams=8x8", 0.5),
            *paper("beams=16x16", 1),
            *paper("beams=32x32", 0.35),
            (0.25, clustered(line(32), line(24))),
        ],
    }


SOURCES = _sources()
"""For each network, where its maps come from, each with a share."""
