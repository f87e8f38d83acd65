"""Text in a Windows code page is right, or comes with the remedy."""

import pytest

from drivers import Codebook, InputError
from drivers.files.config import load_yaml

FOREIGN = [("cp1251", "Мощность"), ("cp932", "受信電力"), ("cp936", "接收功率"), ("cp949", "수신전력")]


def config(folder, content):
    (folder / "a.yaml").write_bytes(content)
    return load_yaml(folder / "a.yaml", dict[str, str])


@pytest.mark.parametrize(("encoding", "word"), FOREIGN)
@pytest.mark.parametrize("line", ["{}: x", "path: data/{}.csv", 'path: "{}"'])
def test_a_name_or_path_in_another_script_is_refused(here, encoding, word, line):
    with pytest.raises(InputError, match=r"line 2: .*save the file as UTF-8"):
        config(here, f"a: b\n{line.format(word)}\n".encode(encoding))


def test_half_a_character_that_reads_as_a_backslash(here):
    with pytest.raises(InputError, match="save the file as UTF-8"):
        config(here, 'name: "表"\n'.encode("cp932"))


@pytest.mark.parametrize(("encoding", "word"), [("cp1252", "Größe"), ("cp1250", "Plzeň"), ("cp932", "北")])
def test_a_name_that_may_be_western_is_shown_once(here, caplog, encoding, word):
    read = config(here, f"a: {word}\nb: {word}\n".encode(encoding))
    assert read["a"] == word.encode(encoding).decode("cp1252")
    assert caplog.text.count("as UTF-8") == 1 and f"'{read['a']}' on line 1" in caplog.text


@pytest.mark.parametrize(("encoding", "word"), FOREIGN)
def test_text_that_does_not_matter_passes_without_a_word(here, replayed, caplog, encoding, word):
    assert config(here, f"# {word}\na: b # {word}\n".encode(encoding)) == {"a": "b"}
    assert config(here, f"a: {word}\n".encode() + b"b: 20\xb0\n") == {"a": word, "b": "20°"}
    (here / "a.csv").write_bytes(f"{word}\nbeam,{word}\n0,-60\n1,-70\n".encode(encoding))
    assert replayed("a.csv").tolist() == [[-60, -70]]
    (here / "b.csv").write_bytes(f"# {word}\nid,azimuth (°),reg\n0,5,a\n".encode(encoding))
    assert Codebook.load("b.csv").beam(0).azimuth_deg == 5
    assert not caplog.text


@pytest.mark.parametrize(("encoding", "word"), FOREIGN)
def test_a_free_column_is_shown(here, caplog, encoding, word):
    (here / "a.csv").write_bytes(f"id,name\n0,a\n1,{word}\n2,{word}\n".encode(encoding))
    assert Codebook.load("a.csv").ids == (0, 1, 2)
    assert caplog.text.count("as UTF-8") == 1 and "line 3" in caplog.text


@pytest.mark.parametrize(("encoding", "word"), FOREIGN)
def test_a_header_that_must_be_named_gives_the_remedy(here, replayed, caplog, encoding, word):
    (here / "a.csv").write_bytes(f"beam,{word},other\n0,-60,3\n1,-70,4\n".encode(encoding))
    for options in ("", f",column={word}"):
        with pytest.raises(InputError) as caught:
            replayed(f"a.csv{options}")
        assert (str(caught.value) + caplog.text).count("as UTF-8") == 1
    assert replayed("a.csv,column=2").tolist() == [[-60, -70]]


def test_an_snr_is_not_silently_preferred_to_a_name_in_another_language(here, replayed, caplog):
    (here / "a.csv").write_bytes("beam,Мощность,SNR\n0,-60,3\n1,-70,4\n".encode("cp1251"))
    replayed("a.csv")
    assert "column= chooses" in caplog.text and "as UTF-8" in caplog.text
