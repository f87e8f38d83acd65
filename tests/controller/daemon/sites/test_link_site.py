"""Learning, judging and setting aside, one audit at a time."""

import logging
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from controller.daemon import sites
from controller.daemon.config import HistoryConfig
from controller.daemon.sites import LinkSite
from controller.daemon.state import store as store_module
from controller.daemon.state.saved import LEAST_SWEEPS, VERDICT_AUDITS
from controller.daemon.state.store import Store
from drivers import Codebook
from tests.controller.daemon.running import until

BEAMS = 32


def sweep(peak):
    return [-40.0 - min(30, 4 * abs(beam - peak)) for beam in range(BEAMS)]


def audits(site, *peaks):
    for peak in peaks:
        site.record_audit(SimpleNamespace(sweep_db=sweep(peak)), 0.5)
    return site.status()["state"]


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Stop the last store, and open the link's site on a new one, as a restart does."""
    monkeypatch.setattr(store_module, "FLUSH_S", 0.02)
    stores = []

    def restart(source="learn", codebook=None):
        if stores:
            stores[-1].close(60)
        stores.append(Store(tmp_path, HistoryConfig()))
        site = LinkSite("roof", source, tmp_path, stores[-1])
        site.open(SimpleNamespace(codebook=codebook or Codebook.ordered(BEAMS)))
        return site

    restart.stores = stores
    yield restart
    stores[-1].close(60)


@pytest.fixture
def file(tmp_path):
    def write(*peaks):
        np.savetxt(tmp_path / "street.csv", [sweep(peak) for peak in peaks], delimiter=",")
        return "street.csv"

    return write


def test_a_learned_site_is_used_once_it_has_enough_sweeps_and_outlasts_a_restart(start):
    site = start()
    assert (audits(site, *[5] * (LEAST_SWEEPS - 1)), site.in_use) == ("learning", None)
    assert audits(site, 6) == "in_use"
    assert np.array_equal(start().in_use.sweeps_db, site.in_use.sweeps_db)


def test_a_long_stillness_pushes_out_no_rare_sweep(start, monkeypatch):
    monkeypatch.setattr(sites, "MOST_SWEEPS", 12)
    site = start()
    audits(site, *range(0, 32, 4), *[5] * 50)
    assert len(site.in_use) == 12
    assert set(site.in_use.sweeps_db.argmax(axis=1)) == {*range(0, 32, 4), 5}


@pytest.mark.parametrize("learned", [False, True])
def test_three_wrong_audits_running_set_it_aside_and_right_ones_bring_it_back(start, file, learned, caplog):
    source = "learn" if learned else file(5, 6, 5)
    site = start(source)
    audits(site, *[5] * LEAST_SWEEPS)
    assert audits(site, 15, 15, 5, 25, 25) == "in_use"
    with caplog.at_level(logging.WARNING):
        assert (audits(site, 25), site.in_use) == ("set_aside", None)
    assert caplog.text.count("set aside: 3 audits in a row") == 1

    site = start(source)
    assert (audits(site, *[5] * (VERDICT_AUDITS["right"] - 1)), site.in_use) == ("set_aside", None)
    assert audits(site, 5) == "in_use"
    assert site.in_use is not None


@pytest.mark.parametrize("learned", [False, True])
@pytest.mark.parametrize("changed", [Codebook.ordered(16), Codebook.dft(BEAMS)], ids=["size", "angles"])
def test_a_changed_codebook_sets_it_aside_and_loses_nothing(start, file, learned, changed):
    source = "learn" if learned else file(*[5] * LEAST_SWEEPS)
    audits(start(source), *[5] * LEAST_SWEEPS)
    site = start(source, changed)
    assert (audits(site, 5), site.in_use) == ("set_aside", None)
    assert len(start(source).in_use) == LEAST_SWEEPS


def test_a_file_of_other_beams_names_both_shapes(start, file):
    reason = start(file(5, 6), Codebook.ordered(16)).status()["reason"]
    assert "32" in reason
    assert "16" in reason


def test_an_edited_file_gets_a_new_trial_and_a_file_costs_nothing_learned(start, file):
    audits(start(), *[5] * LEAST_SWEEPS)
    assert audits(start(file(5, 6)), 25, 25, 25) == "set_aside"
    assert start(file(25, 26)).in_use is not None
    assert len(start().in_use) == LEAST_SWEEPS


def test_sweeps_that_were_locked_away_at_the_start_are_not_written_over(start, tmp_path):
    audits(start(), *[5] * LEAST_SWEEPS)
    start.stores[-1].close(60)
    with closing(sqlite3.connect(tmp_path / "beamctl.db")) as other:
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; UPDATE sites SET time = 1; BEGIN EXCLUSIVE;")
        site = start()
        assert audits(site, 25) == "learning"
    until(lambda: site.status()["sweeps"] == LEAST_SWEEPS)
    audits(site, 25)  # it comes too late to count, and must do no harm
    site.follow_store()
    assert len(site.in_use) == len(start().in_use) == LEAST_SWEEPS


def test_damaged_sweeps_cost_the_site_and_not_the_link(start, tmp_path):
    audits(start(), 5, 5)
    start.stores[-1].close(60)
    with closing(sqlite3.connect(tmp_path / "beamctl.db")) as other:
        other.executescript("UPDATE sites SET sweeps = x'0102030405'")
    site = start()
    assert audits(site, 5) == "set_aside"
    assert "damaged" in site.status()["reason"]
