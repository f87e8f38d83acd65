"""The benchmark's rows on the measured sweeps of mMobile and DeepSense 6G, with one of its seeds."""

from itertools import islice

import pytest

from benchmarks import tracking


@pytest.mark.parametrize(("case", "count"), [(tracking.recorded_passes, 3), (tracking.measured_blockage, 1)])
def test_the_targets_hold(measured_data, monkeypatch, case, count):
    monkeypatch.setattr(tracking, "DATA", measured_data)
    monkeypatch.setattr(tracking, "SEEDS", tracking.SEEDS[:1])
    rows = list(islice(case(), count))
    assert rows
    assert [row for row in rows if not row[-1]] == []
