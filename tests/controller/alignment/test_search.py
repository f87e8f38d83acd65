"""`Search`, which the caller drives, and `align_stations`."""

import math

import numpy as np
import pytest

from controller import Search, align, align_stations
from drivers import Codebook, InputError, open_radio
from tests.controller.alignment.radios import TableRadio, channels, hill


@pytest.mark.parametrize("policy", ["auto", "gp", "hba", "sweep"])
def test_align_is_this_loop_around_a_radio(policy):
    (table_db,) = channels("sim", 1)
    radio, search = TableRadio(table_db, "dft", 0.5), Search(Codebook.dft(64), policy, sigma_db=0.5, seed=1)
    while beams := search.ask():
        search.tell(beams, radio.measure(beams))
    own, aligned = search.result(), align(TableRadio(table_db, "dft", 0.5), policy, 0.5, seed=1)
    assert (own.beam, own.probed_beams, own.confidence) == (
        aligned.beam,
        aligned.probed_beams,
        aligned.confidence,
    )
    assert search.ask() == []


def test_the_result_is_valid_at_any_time_and_asking_for_it_changes_nothing():
    radio, search, confidences = (
        TableRadio(hill(64, 41), sigma_db=0.5),
        Search(Codebook.ordered(64), sigma_db=0.5),
        [],
    )
    assert (search.result().probes, search.result().link_up) == (0, False)
    while beams := search.ask():
        search.tell(beams, radio.measure(beams))
        confidences.append(search.result().confidence or 0)
    assert confidences[0] < 0.5 < 0.95 < confidences[-1]
    assert (
        search.result().probed_beams
        == align(TableRadio(hill(64, 41), sigma_db=0.5), sigma_db=0.5).probed_beams
    )


@pytest.mark.parametrize("policy", ["auto", "sweep"])
def test_readings_may_come_in_part_in_any_order_and_unasked(policy):
    radio, search = TableRadio(hill(32, 9), sigma_db=0.3), Search(Codebook.ordered(32), policy, 0.3, batch=4)
    search.tell([30], radio.measure([30]))
    while beams := search.ask():
        assert search.ask() == beams
        search.tell(beams[-1:], radio.measure(beams[-1:]))
    assert search.result().beam == 9


def test_a_pair_is_named_by_both_ids():
    with open_radio("sim,beams=16,rx_beams=8,sigma=0.5") as radio:
        search = Search(radio.codebook, rx_codebook=radio.rx_codebook, sigma_db=0.5)
        while pairs := search.ask():
            search.tell(pairs, radio.measure_pairs(pairs))
        found, truth_db = search.result(), radio.true_rss_db()
    assert truth_db[found.beam, found.rx_beam] >= truth_db.max() - 1


@pytest.mark.parametrize(
    ("beams", "readings_db", "message"),
    [
        ([1, 2], [-50], "1 readings for 2 beams"),
        ([8], [-50], "8 is no beam"),
        ([1], [None], "list of numbers"),
    ],
)
def test_a_wrong_tell_is_named_and_changes_nothing(beams, readings_db, message):
    search = Search(Codebook.ordered(8))
    with pytest.raises(InputError, match=message):
        search.tell(beams, readings_db)
    assert search.result().probes == 0


class AccessPoint:
    codebook = Codebook.dft(64)

    def __init__(self, tables_db, disturb=None):
        self.radios = {f"s{n}": TableRadio(table_db, "dft", 0.5, n) for n, table_db in enumerate(tables_db)}
        self.radios["s0"] = TableRadio(tables_db[0], "dft", 0.5, disturb=disturb)
        self.stations = tuple(self.radios)

    def measure_stations(self, beams):
        return np.transpose([radio.measure(beams) for radio in self.radios.values()])

    def select_station(self, station, beam):
        self.radios[station].select(beam)


@pytest.mark.parametrize(("stations", "most_probes"), [(4, 34), (8, 45)])
def test_one_search_serves_all_stations(stations, most_probes):
    tables_db, probes, hits = channels("sim", 80), [], []
    for start in range(0, len(tables_db), stations):
        radio = AccessPoint(tables_db[start : start + stations])
        found = align_stations(radio, sigma_db=0.5)
        assert {name: result.beam for name, result in found.items()} == {
            n: r.selected for n, r in radio.radios.items()
        }
        probes.append(found["s0"].probes)
        hits += [each.is_hit() for each in radio.radios.values()]
    assert np.mean(probes) <= most_probes
    assert np.mean(hits) >= 0.94


def test_a_silent_station_is_no_link_and_the_others_are_found():
    radio = AccessPoint(channels("sim", 3), lambda *_: math.nan)
    found = align_stations(radio, sigma_db=0.5)
    assert [result.link_up for result in found.values()] == [False, True, True]
    assert radio.radios["s1"].is_hit() and radio.radios["s2"].is_hit()
    assert found["s0"].probes <= 64 + 6 * 3


def test_a_late_meter_is_corrected_for_its_station_alone():
    late_db = [-80.0]
    radio = AccessPoint(channels("sim", 3), lambda rss_db, _: late_db.append(rss_db) or late_db.pop(0))
    found = align_stations(radio, sigma_db=0.5)
    assert [result.fault_corrected for result in found.values()] == [True, False, False]
    assert all(each.is_hit() for each in radio.radios.values())


def test_each_function_names_the_other_for_the_wrong_radio():
    with pytest.raises(InputError, match="use align_stations"):
        align(AccessPoint(channels("sim", 2)))
    with pytest.raises(InputError, match="use align"):
        align_stations(TableRadio(hill(8, 2)))
