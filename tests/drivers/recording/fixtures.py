"""Fixtures for tests that read files. tests/conftest.py offers them to every folder."""

import numpy as np
import pytest

from drivers import open_radio


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def replayed():
    """Return every sweep of a recording, as its radio measures them."""

    def sweeps(target):
        with open_radio(f"replay:{target}") as radio:
            rows = [radio.measure(radio.codebook.probe_ids)]
            while radio.advance(1.0):
                rows.append(radio.measure(radio.codebook.probe_ids))
        return np.array(rows)

    return sweeps
