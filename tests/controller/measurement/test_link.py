import math

import pytest

from controller.measurement.cells import Cells
from controller.measurement.link import Link
from drivers import Codebook
from drivers.codebook import Beam
from tests.controller.alignment.radios import TableRadio


def test_probes_are_split_into_batches_and_counted():
    link = Link(radio := TableRadio(range(0, -8, -1), max_batch=2))
    assert link.read([1, 2, 3, 4, 5]) == [-1, -2, -3, -4, -5]
    assert radio.calls == [[1, 2], [3, 4], [5]]
    assert (link.probes, link.round_trips) == (5, 3)


def test_a_call_holds_no_more_beams_than_take_half_a_second():
    Link(radio := TableRadio([-50] * 8, max_batch=8, dwell_s=0.2)).read(range(6))
    assert radio.calls == [[0, 1], [2, 3], [4, 5]]


@pytest.mark.parametrize("value", [math.inf, -math.inf, math.nan, 1e9])
def test_what_cannot_be_a_level_was_not_heard(value):
    assert math.isnan(Link(TableRadio([value])).read([0])[0])


def test_pairs_are_numbered_row_by_row_with_the_omni_beam_last():
    rx_codebook = Codebook([Beam(9, role="omni"), Beam(5), Beam(6)], "ordered")
    cells = Cells(Codebook.ordered(2), rx_codebook)
    assert [cells.probe(cell) for cell in range(cells.count)] == [
        (0, 5),
        (0, 6),
        (0, 9),
        (1, 5),
        (1, 6),
        (1, 9),
    ]
    assert cells.serving.tolist() == [0, 1, 3, 4]
    assert [cells.place(cells.cell(pair)) for pair in [(1, 5), (1, 9)]] == [2, None]
