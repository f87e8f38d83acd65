"""One instrument's section of a rig file, laid over its profile, with each key's file and line."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from msgspec.structs import asdict

from drivers.errors import InputError, suggest
from drivers.files.config import YamlFile
from drivers.rig.profiles import find_profile
from drivers.rig.schema import InstrumentKeys, Keys, Profile
from drivers.rig.template import Template

# Giving one of these in the rig file also sets aside the profile's other one.
_ALTERNATIVES = (("address", "program"), ("codebook", "beams"))


class Section:
    """`name` is `steerer`, `rx_steerer` or `meter`. `keys` holds the values that apply.

    `overrides` are keys from the device text, whose paths are absolute.
    """

    def __init__(
        self, file: YamlFile, name: str, given: InstrumentKeys, overrides: Mapping[str, Path]
    ) -> None:
        self.name = name
        self.role = name.removeprefix("rx_")
        self.overrides = overrides
        self._file = file
        self._own = _given(given)
        self._inherited: dict[str, object] = {}
        self._profile_file = file
        self._own_settings = given.settings
        self._settings = dict(given.settings)
        self._used_fields: set[str] = set()
        if given.profile is not None:
            self._inherit(given.profile)
        for first, second in _ALTERNATIVES:
            if first in self._own and second in self._own:
                raise self.error(f"give `{first}` or `{second}`, not both", second)
            if first in self._own or second in self._own:
                self._inherited.pop(first, None)
                self._inherited.pop(second, None)
        if "codebook" in overrides:
            self._own.pop("beams", None)
            self._inherited.pop("beams", None)
        self.keys = Keys(**(self._inherited | self._own | dict(overrides)))  # type: ignore[arg-type]

    def error(self, message: str, *keys: str | int) -> InputError:
        """Return an error at the line of a key, in whichever file gave it."""
        if keys and self._is_inherited(str(keys[0])):
            return self._profile_file.error(keys, f"{self.name}: {message}")
        return self._file.error((self.name, *keys), f"{self.name}: {message}")

    @contextmanager
    def at(self, *keys: str | int) -> Iterator[None]:
        """Give any `InputError` from the block the line of a key."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error), *keys) from error

    def path(self, key: str, path: Path) -> Path:
        """Return the path that `key` holds; a relative one starts at the file that gave it."""
        file = self._profile_file if self._is_inherited(key) else self._file
        return Path(file.path).absolute().parent / path.expanduser()

    def template(self, text: str) -> Template:
        template = Template(text, self._settings)
        self._used_fields |= template.names
        return template

    def setting(self, name: str) -> str:
        return self.template(f"{{{name}}}").fill(None)

    def pattern(self, key: str, text: str) -> re.Pattern[str]:
        with self.at(key):
            return compile_pattern(key, text)

    def uses(self, *fields: str) -> bool:
        """Whether a template made so far takes one of these fields from the beam."""
        return any(field in self._used_fields and field not in self._settings for field in fields)

    def require_beam_field(self, key: str, templates: Collection[Template]) -> None:
        if not any(template.names - self._settings.keys() for template in templates):
            raise self.error(
                f"`{key}` is the same for every beam; put {{id}}, {{azimuth}}, {{phases}} or a column in it",
                key,
            )

    def refuse_keys(self, keys: Collection[str], what: str) -> None:
        """Refuse those of `keys` that the rig file gives, since they would be ignored."""
        for key in self._own:
            if key in keys:
                raise self.error(f"`{key}` does not apply to {what}; remove it", key)

    def refuse_unused_settings(self) -> None:
        for name in self._own_settings:
            if name not in self._used_fields:
                meant = self._used_fields & self._settings.keys()
                remedy = suggest(name, meant) if meant else f"write {{{name}}} in one, or remove it"
                raise self.error(f"no command uses the setting '{name}'; {remedy}", "settings", name)

    def _is_inherited(self, key: str) -> bool:
        return key in self._inherited and key not in self._own

    def _inherit(self, name: str) -> None:
        with self.at("profile"):
            self._profile_file = YamlFile(find_profile(name, Path(self._file.path).parent))
        profile = self._profile_file.convert(Profile)
        if profile.role != self.role:
            raise self.error(f"the profile {name} is for a {profile.role}", "profile")
        self._inherited = _given(profile)
        for setting, declared in profile.settings.items():
            chosen = self._own_settings.get(setting)
            if isinstance(declared, list):
                choices = {choice.lower(): choice for choice in declared}
                if chosen is not None and chosen.lower() not in choices:
                    raise self.error(f"{setting} must be one of {', '.join(declared)}", "settings", setting)
                # A receiver that the file says nothing more about must not be made to transmit.
                receives = setting == "side" and self.name == "rx_steerer" and "rx" in choices
                self._settings[setting] = choices[(chosen or ("rx" if receives else declared[0])).lower()]
            elif chosen is None:
                if declared is None:
                    raise self.error(f"the profile {name} needs `settings: {{{setting}: ...}}`", "settings")
                self._settings[setting] = declared


def compile_pattern(key: str, text: str) -> re.Pattern[str]:
    try:
        pattern = re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"`{key}` is not a valid regular expression: {error}") from error
    if pattern.search(""):
        raise InputError(f"`{key}` matches even an empty reply; make it stricter")
    return pattern


def _given(keys: Keys) -> dict[str, object]:
    return {key: value for key, value in asdict(keys).items() if value is not None and hasattr(Keys, key)}
