"""Seeds and scene files give what they gave in release 0.1.0, which wrote saved/v1/readings.json."""

import json
from pathlib import Path

import pytest

from drivers import open_radio

SAVED = Path(__file__).parent / "saved" / "v1"


@pytest.mark.parametrize(
    ("options", "released_db"), json.loads((SAVED / "readings.json").read_text()).items()
)
def test_readings_are_those_of_the_release(options, released_db):
    levels_db = []
    with open_radio(f"sim,{options}", base_dir=SAVED) as radio:
        for trial in range(4):
            radio.advance(1.4) if "scene" in options else radio.start_trial(trial)
            levels_db += radio.measure_pairs([(3, 2), (9, 5)]) if "rx_" in options else radio.measure([3, 9])
            levels_db.append(radio.true_rss_db().max())
    assert levels_db == pytest.approx(released_db, abs=1e-5)
