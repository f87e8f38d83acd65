"""One instrument's section of a rig file, laid over its profile, with each key's file and line."""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, reduce
from importlib import import_module
from operator import getitem
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, cast

from msgspec import Meta, Struct, structs

from drivers.errors import InputError, suggest
from drivers.files.config import YamlFile
from drivers.rig.template import Template
from drivers.shipped import shipped_dir
from drivers.typed import describe

Keys = TypeVar("Keys", bound=Struct)
_Texts = Mapping[str, str]
Timeout = Annotated[float, Meta(gt=0, le=3_600)]
Pause = Annotated[float, Meta(ge=0, le=3_600)]

ROLES = dict.fromkeys(("steerer", "rx_steerer", "turntable"), "steerer")
ROLES |= dict.fromkeys(("meter", "interference"), "meter")
RIG_DRIVERS = {
    "commands": "any steerer or meter that takes text commands, phased arrays among them",
    "gnuradio": "steerer or meter: a GNU Radio flowgraph's ZeroMQ blocks",
    "phaser": "steerer and meter: Analog Devices' Phaser (CN0566); needs beamctl[phaser]",
    "remote": "steerer or meter: one that `beamctl share` serves on another host",
    "soapy": "meter: an RTL-SDR, HackRF, LimeSDR, USRP or other SDR; needs SoapySDR 0.8",
}
"""Each is a module of this package, with these three members:

- `KEYS`: for each role that it can play, the structs of the section's keys;
- `identity(section)`: where the instrument is. Sections that agree in it share a connection;
- `build(sections)`: that connection, and an instrument for each section.
"""

# Giving one of these in the rig file also sets aside the profile's other one.
_ALTERNATIVES = (("address", "program"), ("codebook", "beams"))
_fields = cache(structs.fields)


class SectionKeys(Struct):
    """What a section of any driver may hold, besides `profile` and `settings`."""

    driver: str = "commands"
    stop_timeout_s: Timeout | None = None
    exclusive: bool = True


class _ProfileHead(Struct, kw_only=True):
    """A setting is a default, a list of choices with the default first, or None if the rig must give it."""

    version: Literal[1] = 1
    summary: str = ""
    role: Literal["steerer", "meter"]
    settings: dict[str, str | Annotated[list[str], Meta(min_length=1)] | None] = {}


class Section:
    """`place` leads to it in the file, as in `("meters", "desk")`. `overrides` come from the device text.

    A rig that is built from the `saved` texts of its files is only to be stopped, so it needs no beams.
    """

    siblings: Sequence["Section"]
    """All sections of the rig, steerers first."""
    separator = ","

    def __init__(self, file: YamlFile, place: tuple[str, ...], overrides: _Texts, saved: _Texts) -> None:
        self.station = place[1] if place[1:] else None
        self.name = f"meter {self.station}" if self.station else place[0]
        self.role, self.overrides, self.saved = ROLES.get(place[0], "meter"), overrides, saved
        self._file, self.profile_file, self._place = file, file, place
        given = reduce(getitem, place, file.data) or {}
        self._own = {key: value for key, value in given.items() if value is not None}
        self._inherited: dict[str, Any] = {}
        self._own_settings = file.convert(dict[str, str], self._own.pop("settings", {}), (*place, "settings"))
        self._settings = ({} if self.station is None else {"station": self.station}) | self._own_settings
        self.used_fields: set[str] = set()
        self._structs: dict[type[Struct], Any] = {}
        if "profile" in self._own:
            self._inherit(file.convert(str, self._own.pop("profile"), (*place, "profile")))
        for pair in _ALTERNATIVES:
            if self._own.keys() >= set(pair):
                raise self.error("give `{}` or `{}`, not both".format(*pair), pair[1])
            if self._own.keys() & pair:
                self._inherited = {key: value for key, value in self._inherited.items() if key not in pair}
        self.given = self._inherited | self._own
        self._load_driver(self.keys(SectionKeys).driver.lower())

    def keys(self, struct: type[Keys]) -> Keys:
        """Return those of the section's keys that this struct has."""
        if struct not in self._structs:
            values = {}
            for field in _fields(struct):
                name, (file, place) = field.name, self._source(field.name)
                if name in self.given:
                    values[name] = file.convert(field.type, self.given[name], (*place, name))
                elif field.required:
                    raise self.error(f"`{name}` is missing; give {describe(field.type).split(' (')[0]}")
            self._structs[struct] = struct(**values)
        return cast(Keys, self._structs[struct])

    def error(self, message: str, *keys: str | int) -> InputError:
        """Return an error at the line of a key, in whichever file gave it: by default, the first named."""
        keys = keys or tuple(re.findall(r"`(\w+)", message)[:1])
        file, place = self._source(keys[0] if keys else "")
        return file.error((*place, *keys), f"{self.name}: {message}")

    @contextmanager
    def at(self, *keys: str | int) -> Iterator[None]:
        """Give any `InputError` from the block the line of a key."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error), *keys) from error

    def path(self, key: str, path: Path | str) -> Path:
        """Return the path that `key` holds; a relative one starts at the file that gave it."""
        return Path(self._source(key)[0].path).absolute().parent / os.path.expanduser(path)  # noqa: PTH111

    def template(self, text: str) -> Template:
        template = Template(text, self._settings, self.separator)
        self.used_fields |= template.names
        return template

    def pattern(self, key: str, text: str | None) -> re.Pattern[str] | None:
        with self.at(key):
            return compile_pattern(key, text) if text else None

    def uses(self, *fields: str) -> bool:
        """Whether a template made so far takes one of these fields from the beam."""
        return any(field in self.used_fields and field not in self._settings for field in fields)

    def refuse_keys(self, keys: Collection[str], what: str) -> None:
        """Refuse those of `keys` that the rig file gives, since they would be ignored."""
        for key in self._own:
            if key in keys:
                raise self.error(f"`{key}` does not apply to {what}; remove it")

    def refuse_unused_settings(self) -> None:
        for name in self._own_settings:
            if name not in self.used_fields and not self.saved:
                meant = self.used_fields & self._settings.keys()
                remedy = suggest(name, meant) if meant else f"write {{{name}}} in one, or remove it"
                raise self.error(f"no command uses the setting '{name}'; {remedy}", "settings", name)

    def _source(self, key: str | int) -> tuple[YamlFile, tuple[str, ...]]:
        inherited = key in self._inherited and key not in self._own
        return (self.profile_file, ()) if inherited else (self._file, self._place)

    def _load_driver(self, name: str) -> None:
        if name not in RIG_DRIVERS:
            raise self.error(f"unknown driver {name!r:.40}; {suggest(name[:80], RIG_DRIVERS)}", "driver")
        self.driver = import_module(f"drivers.rig.{name}")
        if self.role not in self.driver.KEYS:
            raise self.error(f"`driver: {name}` is no {self.role}")
        kinds = SectionKeys, *self.driver.KEYS[self.role]
        known = [key for struct in kinds for key in struct.__struct_fields__]
        for key in self.given:
            if key not in known:
                remedy = suggest(key[:80], [*known, "profile", "settings"])
                place = f"for a {self.role} of `driver: {name}`"
                raise self.error(f"unknown key {key!r:.40} {place}; {remedy}", key)

    def _inherit(self, name: str) -> None:
        is_file, shipped = name.lower().endswith((".yaml", ".yml")) or "/" in name, _shipped_profiles()
        if not (path := self.path("profile", name) if is_file else shipped.get(name.lower())):
            raise self.error(f"no shipped `profile` is called {name!r:.80}; {suggest(name[:80], shipped)}")
        with self.at("profile"):
            self.profile_file = file = YamlFile(path, self.saved.get(str(path)))
        keys = {key: value for key, value in file.convert(dict[str, Any]).items() if value is not None}
        head = {key: keys.pop(key) for key in _ProfileHead.__struct_fields__ if key in keys}
        profile, self._inherited = file.convert(_ProfileHead, head), keys
        if profile.role != self.role:
            raise self.error(f"the profile {name} is for a {profile.role}", "profile")
        for setting, declared in profile.settings.items():
            chosen = self._settings.get(setting)
            if isinstance(declared, list):
                choices = {choice.lower(): choice for choice in declared}
                if chosen is not None and chosen.lower() not in choices:
                    raise self.error(f"{setting} must be one of {', '.join(declared)}", "settings", setting)
                # A receiver that the file says nothing more about must not be made to transmit.
                receives = setting == "side" and self.name == "rx_steerer" and "rx" in choices
                self._settings[setting] = choices[(chosen or ("rx" if receives else declared[0])).lower()]
            elif chosen is None:
                if declared is None:
                    raise self.error(f"the profile {name} needs `settings: {{{setting}: ...}}`")
                self._settings[setting] = declared


def list_profiles() -> dict[str, str]:
    """Return the name of each shipped profile, with a line on what it is for."""
    files = {name: YamlFile(path) for name, path in _shipped_profiles().items()}
    return {name: "{role}: {summary}".format_map(file.data) for name, file in files.items()}


def _shipped_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted((shipped_dir("config") / "profiles").glob("*.yaml"))}


def shared_keys(sections: Sequence[Section], struct: type[Keys]) -> Keys:
    """Return the keys of a connection, which any of the sections that share it may give."""
    shared: dict[str, object] = {}
    for section in sections:
        for key, value in structs.asdict(section.keys(struct)).items():
            if key in section.given and shared.setdefault(key, value) != value:
                raise section.error(f"`{key}` differs from that of the section with the same address")
    return struct(**shared)


def compile_pattern(key: str, text: str) -> re.Pattern[str]:
    try:
        pattern = re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"`{key}` is not a valid regular expression: {error}") from error
    if pattern.search("") and (key != "silent" or pattern.search("0")):
        raise InputError(f"`{key}` matches even an empty reply; make it stricter")
    return pattern
