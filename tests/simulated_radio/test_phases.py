"""Phases, surfaces, bands and interferers."""

import numpy as np
import pytest

from drivers import InputError, open_radio


def sim(options):
    with open_radio(f"sim,sigma=0,{options}") as radio:
        return radio


def best_phases(radio):
    """Return the phases that trying each step of each element in turn leads to."""
    phases = np.zeros(np.prod(radio.elements))
    for element in [*range(len(phases))] * 3:
        tries = np.tile(phases, (2**radio.phase_bits, 1))
        tries[:, element] = np.arange(len(tries)) * 2 * np.pi / len(tries)
        phases = max(tries, key=radio.true_phases_db)
    return phases


@pytest.mark.parametrize(
    "options",
    [
        "beams=16",
        "beams=4x4,bits=2",
        "beams=16,uncalibrated=1,phase_sign=-1",
        "beams=16,rx_beams=4,coherent=1",
    ],
)
def test_a_beams_phases_read_as_the_beam(options):
    radio = sim(options)
    assert [radio.measure_phases(radio.beam_phases(b)) for b in range(16)] == pytest.approx(
        radio.measure(range(16))
    )


def test_phases_are_rounded_and_follow_a_scene():
    radio = sim("beams=16,bits=2,scene=blockage")
    phases = radio.beam_phases(int(radio.true_rss_db().argmax()))
    clear_db = radio.measure_phases(phases)
    assert radio.measure_phases(phases + np.linspace(-0.7, 0.7, 16)) == pytest.approx(clear_db)
    radio.advance(5)
    assert radio.measure_phases(phases) < clear_db - 15
    with pytest.raises(InputError, match="takes 16 phases"):
        radio.measure_phases(phases[1:])


def test_an_uncalibrated_array_gives_no_angle():
    assert not sim("dead_element=1").uncalibrated
    for options in ("uncalibrated=1", "phase_sign=-1", "surface=4x4"):
        radio = sim(options)
        assert radio.uncalibrated and radio.codebook.beam(0).azimuth_deg is None


def test_a_narrow_band_gains_more_from_phases_than_a_wide_one():
    narrow, wide = (sim(f"beams=16,bits=3,channel=cdl-b,coherent={coherent}") for coherent in (1, 0))
    narrow_db, wide_db = (r.true_phases_db(best_phases(r)) - r.true_rss_db().max() for r in (narrow, wide))
    assert narrow_db > wide_db + 1


def test_a_surface_adds_its_field_to_the_direct_path():
    line_of_sight_dbm = -40.7
    alone, helped = (sim(f"surface=8x8,paths=1,bits=4,direct={level}") for level in (-200, 0))
    assert alone.measure([0])[0] < line_of_sight_dbm - 10
    assert alone.measure_phases(best_phases(alone)) == pytest.approx(line_of_sight_dbm, abs=0.2)
    assert helped.measure_phases(best_phases(helped)) == pytest.approx(line_of_sight_dbm + 6, abs=0.2)


def test_with_interferers_a_beam_reads_its_sinr():
    quiet, jammed = sim("beams=16,bits=4"), sim("beams=16,bits=4,interferers=2")
    assert (jammed.unit, hasattr(quiet, "measure_interference")) == ("dB SINR", False)
    for beam in range(16):
        signal_db, unwanted_db = (
            jammed.measure_phases(jammed.beam_phases(beam)),
            jammed.measure_interference(),
        )
        assert [signal_db] == pytest.approx(quiet.measure([beam]))
        assert jammed.measure([beam]) == pytest.approx([signal_db - unwanted_db])
        assert jammed.measure_interference() == pytest.approx(unwanted_db)
    assert jammed.true_phases_db(best_phases(jammed)) > jammed.true_rss_db().max() + 3


@pytest.mark.parametrize(
    "options", ["direct=0", "interference=-40", "surface=4x4,beams=4", "stations=2,rx_beams=4"]
)
def test_options_that_do_not_go_together_are_refused(options):
    with pytest.raises(InputError, match=r"add |remove one"):
        sim(options)
