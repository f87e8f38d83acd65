import pytest

from controller import align
from controller.plots.probes import Probes, plot_probes
from drivers import open_radio


def test_a_pair_search_is_drawn_on_its_table():
    pytest.importorskip("matplotlib")
    with open_radio("sim,beams=8,rx_beams=6") as radio:
        result = align(radio, sigma_db=2)
        axes = plot_probes([Probes(radio, result)]).axes[0]
        assert (axes.images[0].get_array() == radio.true_rss_db().T).all()
    probes, chosen = (dots.get_offsets().tolist() for dots in axes.collections)
    assert probes == [list(pair) for pair in zip(result.probed_beams, result.probed_rx_beams, strict=True)]
    assert chosen == [[result.beam, result.rx_beam]]
