import itertools
import math

import numpy as np
import pytest

from controller import Tracker
from controller.measurement.cells import Cells
from controller.tracking.states import State
from drivers import InputError, open_radio
from drivers.registry import check_device


def loss_db(radio, found):
    truth_db = radio.true_rss_db()
    return truth_db.max() - truth_db[found.beam, found.rx_beam]


@pytest.mark.parametrize("coherent", [0, 1])
def test_an_omni_receiver_hears_what_the_one_ended_radio_does(coherent):
    options = f"sigma=0,paths=3,seed=7,coherent={coherent}"
    with open_radio(f"sim,{options}") as single, open_radio(f"sim,{options},rx_beams=16") as link:
        omni = link.rx_codebook.omni_id
        assert link.measure_pairs([(tx, omni) for tx in range(64)]) == pytest.approx(single.true_rss_db())
        assert link.measure_pairs([(5, rx) for rx in range(16)]) == pytest.approx(link.true_rss_db()[5])


def test_the_link_budget_counts_each_array_once(tmp_path):
    (tmp_path / "aimed.yaml").write_text("duration_s: 1\npaths: [{azimuth_deg: 0, rx_azimuth_deg: 0}]")
    with open_radio(f"sim,beams=64,rx_beams=16,sigma=0,noise=-200,scene={tmp_path}/aimed.yaml") as link:
        levels_db = link.measure_pairs([(31, 16), (31, 7), (64, 7), (64, 16)])
    tx_gain_db, rx_gain_db = 10 * math.log10(64), 10 * math.log10(16)
    gains_db = [0, rx_gain_db, rx_gain_db - tx_gain_db, -tx_gain_db]
    assert np.array(levels_db) + 40.7 == pytest.approx(gains_db, abs=0.01)


def test_omni_needs_a_steered_receiver():
    with pytest.raises(InputError, match="add rx_beams"):
        check_device("sim,omni=0")


@pytest.mark.parametrize("omni", [0, 1])
def test_a_tracker_pins_audits_and_restores_pairs(omni):
    with open_radio(f"sim,beams=16,rx_beams=16,sigma=1,omni={omni}") as link:
        before = Tracker(link)
        first = before.step()
        tracker = Tracker(link)
        assert tracker.restore(before.snapshot())
        report = tracker.step()
        assert (report.beam, report.rx_beam, report.cause) == (first.beam, first.rx_beam, None)

        wrong = (first.rx_beam + 5) % 16
        tracker.pin(rx_beam=wrong)
        report = tracker.audit()
        assert (report.state, link.selected, link.rx_selected) == (State.PINNED, first.beam, wrong)
        assert report.audit.loss_db == pytest.approx(loss_db(link, report), abs=2)


@pytest.mark.parametrize(("omni", "complete"), [(0, False), (1, False), (1, True)])
def test_an_audit_gives_its_sweep_by_transmit_and_receive_beam(omni, complete):
    with open_radio(f"sim,beams=16,rx_beams=8,sigma=0,omni={omni}") as link:
        tracker = Tracker(link, 0.0)
        tracker.step()
        report = tracker.audit(complete=complete)
        pairs = list(zip(report.probed_beams, report.probed_rx_beams, strict=True))
        assert report.readings_db == link.measure_pairs(pairs)
        sweep_db = np.array(report.audit.sweep_db)
        swept = ~np.isnan(sweep_db)
        assert sweep_db[swept] == pytest.approx(link.true_rss_db()[swept])
    assert swept.all() == (complete or not omni)
    assert swept[report.beam].all()


@pytest.mark.parametrize("omni", [0, 1])
def test_a_step_along_one_axis_of_a_pair_moves_that_end_alone(omni):
    with open_radio(f"sim,beams=8,rx_beams=4,omni={omni}") as link:
        cells = Cells(link.codebook, link.rx_codebook)
    transmit, receive = cells.axes
    for tx, rx in itertools.product(range(8), range(4)):
        assert cells.beams(transmit.shifted(cells.cell((tx, rx)), 1)) == ((tx + 1) % 8, rx)
        assert cells.beams(receive.shifted(cells.cell((tx, rx)), 1)) == (tx, (rx + 1) % 4)
