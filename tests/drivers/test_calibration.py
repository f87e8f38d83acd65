from pathlib import Path

import numpy as np
import pytest

from drivers import InputError
from drivers.calibration import load_calibration, save_calibration
from drivers.codebook.radiation import Geometry

VERSION_1 = Path(__file__).parent / "files" / "saved" / "v1" / "calibration.yaml"


def test_a_version_1_file_opens_whole_and_is_written_the_same(tmp_path):
    calibration = load_calibration(VERSION_1, Geometry(2, 2))
    assert np.degrees(calibration.correct(np.radians([10, 20, 30, 40]))) == pytest.approx(
        [-10, 137.9, -163.25, -35]
    )
    assert (calibration.dead_elements, calibration.source_elevation_deg) == ([3], -5)
    save_calibration(tmp_path / "again.yaml", calibration, "Measured on 2026-12-24.")
    assert (tmp_path / "again.yaml").read_text() == VERSION_1.read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2", "line 3: version must be 1"),
        ("rows: 2", "rows: 3", "4 elements are listed for an array of 2x3"),
        (
            "columns: 2\nrows: 2",
            "columns: 4",
            "line 4: this calibration is for 4 elements, but the array has 2x2",
        ),
        ("157.90", "nan", "line 12: .*offset_deg must be a number"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(tmp_path, old, new, message):
    (tmp_path / "cal.yaml").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_calibration(tmp_path / "cal.yaml", Geometry(2, 2))
