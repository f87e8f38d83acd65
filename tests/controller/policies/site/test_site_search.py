"""A site spares probes where it is right, and does not cost the link where it is not."""

import numpy as np
import pytest

from benchmarks.confidence import ARRAYS, METERS, measure
from controller import Site, Tracker, align
from drivers import Codebook, InputError
from drivers.codebook.beam import Beam
from training.streets import Street

SIGMA_DB = 0.5


class MapRadio:
    def __init__(self, map_db, codebook, rx_codebook=None, seed=0, max_batch=1):
        self.map_db, self.codebook, self.max_batch = map_db, codebook, max_batch
        self.round_trip_s, self.dwell_s = 1e-3, 1e-4
        self.rng = np.random.default_rng(seed)
        if rx_codebook is not None:
            self.rx_codebook = rx_codebook

    def read(self, index):
        return self.map_db[index] + self.rng.normal(0, SIGMA_DB)

    def measure(self, beams):
        return [self.read(beam) for beam in beams]

    def measure_pairs(self, pairs):
        return [self.read(tuple(pair)) for pair in pairs]

    def select(self, beam):
        self.served_db = self.map_db[beam]

    def select_pair(self, tx_beam, rx_beam):
        self.served_db = self.map_db[tx_beam, rx_beam]

    def close(self):
        pass


def score(site, maps_db, *codebooks, max_batch=1, **options):
    """Return the mean probes, the share of hits, the share of searches that trusted, and the results."""
    results, hits = [], []
    for seed, map_db in enumerate(maps_db):
        radio = MapRadio(map_db, *codebooks, seed=seed, max_batch=max_batch)
        results.append(align(radio, **{"sigma_db": SIGMA_DB, "site": site} | options))
        hits.append(radio.served_db >= np.nanmax(map_db) - 1)
    probes, trusted = np.mean([(found.probes, bool(found.site_trusted)) for found in results], axis=0)
    return probes, np.mean(hits), trusted, results


def street(shape=(64,), seed=0, **options):
    return Street(np.random.default_rng(seed), shape, **options)


def with_omni(beams):
    return Codebook([*map(Beam, range(beams)), Beam(beams, role="omni")], "dft")


GRID = Codebook(map(Beam, range(192)), "grid", (16, 12))
LINE = Codebook.dft(64)


@pytest.mark.parametrize("layout", ["dft", "ordered", "unordered", "grid", "pairs"])
def test_a_right_site_is_trusted_and_costs_no_more_probes(layout):
    """With narrow beams it saves few, since a new path could hide between any two probes."""
    codebooks = {
        "grid": [GRID],
        "pairs": [Codebook.dft(16), Codebook.dft(12)],
    }.get(layout) or [getattr(Codebook, layout)(64)]
    shape = (64,) if len(codebooks[0]) == 64 else (16, 12)
    maps_db = street(shape, overlap=2 if layout == "ordered" else 1).maps_db(400)
    if "unordered" in layout:
        maps_db = maps_db[:, np.random.default_rng(0).permutation(shape[0])]
    if layout == "grid":
        maps_db = maps_db.reshape(400, -1)
    probes, hits, trusted, _ = score(Site(maps_db[100:]), maps_db[:100], *codebooks)
    assert probes < (1 if layout == "ordered" else 1.15) * score(None, maps_db[:100], *codebooks)[0]
    assert min(hits, trusted) >= 0.9


def test_omni_beams_are_no_part_of_a_site():
    maps_db = street((16, 12)).maps_db(330)
    powers = 10 ** (maps_db[:15] / 10)
    for axis in 1, 2:
        powers = np.concatenate([powers, powers.mean(axis, keepdims=True)], axis)
    site, today_db, codebooks = Site(maps_db[30:]), 10 * np.log10(powers), (with_omni(16), with_omni(12))
    probes, hits, _, _ = score(site, today_db, *codebooks)
    assert probes < 28
    assert hits >= 0.92
    assert score(Site(maps_db[30:, ::-1, ::-1]), today_db, *codebooks)[1] >= 0.9


@pytest.mark.parametrize("shape", [(64,), (16, 12)])
@pytest.mark.parametrize("change", ["turn", "block", "another street"])
def test_a_stale_site_costs_probes_but_not_the_link(shape, change):
    place = street(shape)
    site = Site(place.maps_db(300))
    if change == "another street":
        place = street(shape, seed=5)
    else:
        getattr(place, change)()
    maps_db, codebooks = place.maps_db(20), list(map(Codebook.dft, shape))
    alone = score(None, maps_db, *codebooks, policy="gp")[1]
    assert score(site, maps_db, *codebooks)[1] >= alone - 0.08


def test_a_path_that_is_new_since_the_site_was_recorded_is_found_or_doubted():
    _, faults, missed, claimed = measure(METERS["a stale site"], ARRAYS["64 DFT beams"], 50)
    assert missed < claimed + 5
    assert faults < 2


def test_a_faint_path_is_served_where_the_site_knows_only_the_floor():
    site, today_db = Site(street((32, 16), floor_db=30).maps_db(300)), np.full((4, 32, 16), -100.0)
    today_db[range(4), range(2, 32, 8), range(0, 16, 4)] = -91
    _, hits, trusted, results = score(site, today_db, Codebook.dft(32), Codebook.dft(16))
    assert (hits, trusted) == (1, 0)
    assert all(found.link_up for found in results)


def test_a_change_of_level_leaves_the_site_of_use():
    maps_db = street().maps_db(340)
    probes, hits, _, _ = score(Site(maps_db[40:]), maps_db[:20] + 70, LINE)
    assert hits >= 0.92
    assert probes < 1.2 * score(None, maps_db[:20], LINE)[0]


def test_lost_readings_in_the_site_do_not_hide_its_peaks():
    maps_db = street().maps_db(340)
    sweeps_db = np.where(np.random.default_rng(0).random((300, 64)) < 0.25, np.nan, maps_db[40:])
    probes, hits, _, _ = score(Site(sweeps_db), maps_db[:20], LINE)
    assert probes < 26
    assert hits >= 0.9


def test_a_site_finds_the_few_pairs_that_can_be_heard():
    maps_db = street((32, 16)).maps_db(330)
    maps_db[maps_db < maps_db.max(axis=(1, 2), keepdims=True) - 15] = np.nan
    _, hits, _, _ = score(
        Site(maps_db[30:]), maps_db[:10], Codebook.dft(32), Codebook.dft(16), max_probes=128
    )
    assert hits >= 0.6  # a scan of as many pairs would find a quarter


@pytest.mark.parametrize("beams", [1, 2, 5, 64])
@pytest.mark.parametrize("sweeps", [1, 2, 7])
def test_the_smallest_sites_work(beams, sweeps):
    map_db = -60 - 4.0 * np.abs(np.arange(beams) - beams // 3)
    site = Site([map_db] * sweeps)
    assert score(site, [map_db, map_db[::-1]], Codebook.ordered(beams))[1] == 1


def test_batches_save_round_trips_and_unknown_sigma_is_estimated():
    maps_db = street(overlap=2).maps_db(330)
    site = Site(maps_db[30:])
    probes, hits, _, results = score(site, maps_db[:15], LINE, max_batch=8)
    assert np.mean([found.round_trips for found in results]) < probes / 2
    assert hits >= 0.92
    probes, hits, _, _ = score(site, maps_db[:15], LINE, sigma_db=None)
    assert probes < 33
    assert hits >= 0.92


@pytest.mark.parametrize("limit", [{"max_probes": 1}, {"max_probes": 3}, {"deadline_s": 0}])
def test_a_search_that_is_cut_short_answers_with_a_beam_that_it_measured(limit):
    maps_db = street().maps_db(320)
    _, hits, _, results = score(Site(maps_db[20:]), maps_db[:20], LINE, **limit)
    assert all(found.beam in found.probed_beams for found in results)
    assert np.mean([found.confidence or 0 for found in results]) < hits + 0.15


def test_a_site_makes_no_link_of_silence_or_of_a_stuck_meter(table_radio):
    site = Site(street(overlap=4, floor_db=5).maps_db(100))
    for rss_db in np.nan, -65.0:
        found = align(table_radio([rss_db] * 64), sigma_db=SIGMA_DB, site=site)
        assert not found.link_up
        assert not found.site_trusted


def test_other_policies_take_no_site_and_other_beams_are_refused():
    maps_db = street().maps_db(20)
    radio = MapRadio(maps_db[0], LINE)
    assert align(radio, "sweep", site=Site(maps_db)).site_trusted is None
    with pytest.raises(InputError, match="of 32 beams, but the radio has 64 beams"):
        align(radio, site=Site(maps_db[:, :32]))


def test_a_tracker_searches_with_its_site():
    maps_db = street().maps_db(300)
    tracker = Tracker(MapRadio(maps_db[0], LINE), SIGMA_DB, site=Site(maps_db[1:]))
    tracker.step()
    assert tracker.last_alignment.site_trusted
    assert maps_db[0, tracker.beam] >= maps_db[0].max() - 1
