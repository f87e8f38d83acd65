import math

import numpy as np
import pytest

from controller.alignment.loop import ProbeLoop
from controller.measurement.reader import Reader
from drivers import DeviceError, InputError


def test_probes_are_split_into_batches_and_counted():
    calls = []
    reader = Reader(lambda beams: calls.append(beams) or -np.array(beams), max_batch=2)
    assert reader.read([1, 2, 3, 4, 5]) == [-1, -2, -3, -4, -5]
    assert calls == [[1, 2], [3, 4], [5]]
    assert (reader.probes, reader.round_trips) == (5, 3)


def test_what_cannot_be_a_level_was_not_heard():
    values = [math.inf, -math.inf, math.nan, 1e9]
    assert all(map(math.isnan, Reader(lambda _: values, 4).read([0, 1, 2, 3])))


def test_a_wrong_number_of_readings_is_a_device_error():
    with pytest.raises(DeviceError, match="1 readings for 2 beams"):
        Reader(lambda _: [-50], 4).read([0, 1])


@pytest.mark.parametrize("position", [-1, 8, 1.5, math.nan, None, "3"])
def test_a_policy_that_names_no_beam_fails_before_the_radio_is_touched(position):
    class Wrong:
        def ask(self, batch):
            return [0, position]

        def tell(self, position, rss_db):
            raise AssertionError

    touched = []
    with pytest.raises(InputError, match="the whole numbers 0 to 7"):
        ProbeLoop(touched.append, tuple(range(8)), None).run(Wrong(), 100, math.inf)
    assert not touched
