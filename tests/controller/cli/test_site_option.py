"""`--site` on `align` and `bench`."""

import json

import numpy as np
import pytest

from training.streets import Street


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    maps_db = Street(np.random.default_rng(0), (64,), overlap=2).maps_db(230)
    stored_db = np.where(np.random.default_rng(0).random((200, 64)) < 0.02, -200, maps_db[30:])
    np.savetxt(folder / "site.csv", stored_db, "%.2f", ",")
    np.savetxt(folder / "today.csv", maps_db[:30], "%.2f", ",")
    return folder


def test_align_says_that_it_trusted_a_site_with_missing_readings(beamctl, folder):
    arguments = "align", "--device", "replay:today.csv", "--sigma", 0.5, "--json"
    plain, led = (
        json.loads(beamctl(*arguments, *more, cwd=folder).stdout)
        for more in ((), ("--site", "site.csv,missing=-200"))
    )
    assert (plain["site_trusted"], led["site_trusted"]) == (None, True)
    assert led["probes"] < plain["probes"]
    assert led["rss_db"] >= plain["rss_db"] - 1


@pytest.mark.parametrize(("site", "same"), [("site.csv,missing=-200", False), ("replay:today.csv", True)])
def test_bench_warns_when_site_and_device_are_the_same_sweeps(beamctl, folder, site, same):
    arguments = "--device", "replay:today.csv", "--policy", "auto", "--trials", 20, "--site", site
    done = beamctl("bench", *arguments, cwd=folder)
    assert ("the same sweeps" in done.stderr) == same
    assert "trusted the site" in done.stdout


def test_a_site_of_other_beams_is_refused_naming_both(beamctl, folder):
    done = beamctl("align", "--device", "sim,beams=32", "--site", "today.csv", code=2, cwd=folder)
    assert "64" in done.stderr and "32" in done.stderr
