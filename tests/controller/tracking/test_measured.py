"""The benchmark's rows on DeepSense 6G's sweeps, with one of its seeds."""

import pytest

from benchmarks import tracking


@pytest.mark.parametrize("case", [tracking.vehicle_passes, tracking.measured_blockage])
def test_the_targets_hold(measured_data, monkeypatch, case):
    monkeypatch.setattr(tracking, "DATA", measured_data)
    monkeypatch.setattr(tracking, "SEEDS", [1])
    rows = list(case())
    assert rows
    assert [row for row in rows if not row[-1]] == []
