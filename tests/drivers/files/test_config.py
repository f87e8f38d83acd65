from pathlib import Path
from typing import Annotated, Any, Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import Meta, Struct

from drivers.errors import InputError
from drivers.files.config import YamlFile, load_yaml


class Tcp(Struct):
    port: int


class Link(Struct):
    name: str = ""
    period_s: Annotated[float, Meta(gt=0)] = 1.0
    beam: int | None = None
    audit: bool = True
    mode: Literal["off", "track"] = "track"
    level: float | Literal["auto"] = "auto"
    folder: Path | None = None
    start: tuple[str, ...] = ()
    via: Tcp | None = None
    extra: Any = None

    def __post_init__(self):
        if self.mode == "off" and self.beam == 1:
            raise ValueError("a link that is off has no beam")


class Config(Struct):
    links: dict[str, Link] = {}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("yaml") / "c.yaml"

    def read(text, target=Config, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return load_yaml(path, target)

    return read


@pytest.mark.parametrize(
    ("key", "text", "meant"),
    [
        ("name", "no", "no"),
        ("name", "1:30", "1:30"),
        ("name", "007", "007"),
        ("name", "1.10", "1.10"),
        ("name", "2024-01-01", "2024-01-01"),
        ("period_s", "1e-3", 0.001),
        ("period_s", "0,5", 0.5),
        ("period_s", ".5", 0.5),
        ("level", "-60 dBm", -60.0),
        ("level", "AUTO", "auto"),
        ("beam", "+1e3", 1000),
        ("beam", "010", 10),
        ("beam", "0x10", 16),
        ("beam", "\N{MINUS SIGN}3", -3),
        ("beam", "", None),
        ("audit", "No", False),
        ("mode", "off", "off"),
        ("level", "-60", -60.0),
        ("folder", "a/b", Path("a/b")),
        ("start", "[on, 1]", ("on", "1")),
        ("via", "{port: 5}", Tcp(5)),
        ("extra", "[no, 0158, 1e-3, true]", ["no", "0158", "1e-3", "true"]),
    ],
)
def test_a_scalar_is_read_as_its_field_asks(load, key, text, meant):
    assert getattr(load(f"{key}: {text}\n", Link), key) == meant


def test_names_stay_text_in_any_encoding(load):
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        config = load("links:\r\n  007:\r\n  no:\r\n\xa0\xa0Büro:\r\n", encoding=encoding)
        assert list(config.links) == ["007", "no", "Büro"]


def test_anchors_and_merges(load):
    links = load("links:\n  a: &a {beam: 2, audit: no}\n  b:\n    <<: *a\n    beam: 3\n").links
    assert links["b"] == Link(beam=3, audit=False)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("    perod_s: 1", "unknown key 'perod_s' in links.a; did you mean 'period_s'"),
        ("    name: y", "duplicate key 'name', first on line 3"),
        ("    period_s: 1:30", "links.a.period_s must be a number above 0, not '1:30'"),
        ("    period_s: 0", "links.a.period_s must be a number above 0"),
        ("    period_s: .nan", "links.a.period_s must be a number"),
        ("    period_s: 1,000", "links.a.period_s must be a number"),
        ("    period_s:", "links.a.period_s has no value"),
        ("    beam: 1.5", "links.a.beam must be a whole number"),
        ("    mode: trak", "links.a.mode must be one of .* did you mean 'track'"),
        ("    via: {}", "links.a.via needs the key 'port'"),
        ("\tbeam: 1", "is indented with a tab"),
        ('    folder: "open\n\n', "not valid YAML"),
        ("    extra: !!python/object/apply:os.getcwd []", "the tag .* is not allowed"),
        ("    extra: &loop [*loop]", "nested deeper than the limit"),
        ("    extra: *nowhere", "not valid YAML: found undefined alias"),
        ("    extra: \x7f", "holds a control character"),
        ("    extra: " + "[" * 50, "nested deeper than the limit"),
        ("--- {links: }", "a second document"),
    ],
    ids=lambda value: value[:30],
)
def test_errors_name_file_line_and_remedy(load, entry, message):
    with pytest.raises(InputError, match=f"c.yaml, line 4: {message}"):
        load(f"links:\n  a:\n    name: x\n{entry}\n")


def test_a_structs_own_check_gets_its_line(load):
    with pytest.raises(InputError, match=r"line 3: links\.b: a link that is off"):
        load("links:\n  a:\n  b:\n    mode: off\n    beam: 1\n")


def test_aliases_count_as_what_they_stand_for(load):
    wide = "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
    with pytest.raises(InputError, match="values, with aliases expanded"):
        load(wide)
    with pytest.raises(InputError, match="nested deeper"):
        load("a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(50)))
    with pytest.raises(InputError, match="10,000 aliases"):
        load("- &a x\n" + "- *a\n" * 10_001)


def test_the_line_of_a_key_is_known_afterwards(tmp_path):
    (tmp_path / "c.yaml").write_text("links:\n  a:\n    start:\n      - x\n      - y\n")
    file = YamlFile(tmp_path / "c.yaml")
    assert "line 5: x" in str(file.error(("links", "a", "start", 1), "x"))
    assert "line 2: x" in str(file.error(("links", "a", "absent"), "x"))
    assert file.convert(Link, file.data["links"]["a"], ("links", "a")).start == ("x", "y")


@given(
    st.lists(
        st.sampled_from([*":-[]{},'\"&*!?|#\n\t 1a\x7f", "links", "beam", ": ", "\n  ", "<<"]), max_size=20
    )
)
def test_any_text_loads_or_gives_a_short_error(load, parts):
    try:
        assert isinstance(load("".join(parts)), Config)
    except InputError as error:
        assert "c.yaml" in str(error) and "\n" not in str(error)
