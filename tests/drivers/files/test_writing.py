import csv
import io
import os
from contextlib import closing

import pytest

from drivers.errors import InputError
from drivers.files.writing import GrowingFile, csv_text, write_file


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "a.csv"
    write_file(path, "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_file(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_links_and_permissions_survive(tmp_path):
    write_file(tmp_path / "key", "old", mode=0o600)
    (tmp_path / "link").symlink_to("key")
    write_file(tmp_path / "link", "new")
    assert (tmp_path / "key").read_text() == "new"
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600


def test_names_stay_text_and_numbers_stay_numbers():
    text = csv_text([["=1+1", "@a", " +b", "-c", "a\rb", 'x,"y"', "-61.5", -61.5, None]])
    cells = ["'=1+1", "'@a", "' +b", "'-c", "a\rb", 'x,"y"', "-61.5", "-61.5", ""]
    assert list(csv.reader(io.StringIO(text, newline=""))) == [cells]


def test_a_displaced_file_is_kept_once(tmp_path):
    for content in ("first", "second", "second", "third"):
        write_file(tmp_path / "a.csv", content)
    kept = {file.name: file.read_text() for file in tmp_path.iterdir()}
    assert kept == {"a.old1.csv": "first", "a.old2.csv": "second", "a.csv": "third"}


def test_a_growing_file_goes_on_for_one_writer_with_its_head(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("a,b\n-1,-2\n-3,-4.125")
    with closing(GrowingFile(path, "x,y\n")) as other:
        assert other.resume() is None
    with closing(GrowingFile(path, "a,b\n")) as file, closing(GrowingFile(path, "a,b\n")) as rival:
        assert file.resume() == "-1,-2\n-3,-4.125"
        file.take_back(6)
        with pytest.raises(InputError, match="still writing"):
            rival.resume()
        file.append("-4\n")
    assert path.read_text() == "a,b\n-1,-2\n-3,-4\n"
