"""YAML into msgspec structs. PyYAML leaves every scalar as text, which `drivers.typed` then reads."""

import re
from typing import Any, TypeVar

import yaml

from drivers.errors import InputError
from drivers.files.text import FilePath, file_error, quoted, read_text
from drivers.limits import MAX_YAML_ALIASES, MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES
from drivers.typed import Keys, Mismatch, convert

T = TypeVar("T")

_NULLS = ("", "~", "null", "Null", "NULL")
_TAG = re.compile(r"!|tag:yaml.org,2002:(str|int|float|bool|null|map|seq)")
# Text pasted from a web page has no-break spaces where YAML needs plain ones.
_PASTED_SPACES = re.compile(r"(?:^|(?<=[:-]))[ \xa0]+", re.MULTILINE)
_QUOTE = "put single quotes round text that holds any of : # { } [ ] * & % ! \\"
_TOO_DEEP = f"nested deeper than the limit of {MAX_YAML_DEPTH} levels"
_TOO_MANY = f"over the limit of {MAX_YAML_VALUES:,} values, with aliases expanded"


class YamlFile:
    """A parsed file. Keep it to point at a line in checks that come after `convert`."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        text = _PASTED_SPACES.sub(lambda found: " " * len(found[0]), read_text(path, MAX_YAML_BYTES))
        self._lines: dict[Keys, int] = {(): 1}
        self._values = 0
        try:
            self._check_limits(text)
            documents = [node for node in yaml.compose_all(text, yaml.CBaseLoader) if node.value != ""]
        except yaml.MarkedYAMLError as error:
            # An unclosed quote or bracket is noticed far from where it was opened.
            opened = re.search("quoted|flow|simple key", error.context or "")
            line = getattr(error.context_mark if opened else error.problem_mark, "line", 0)
            if re.match(rf"(.*\n){{{line}}} *\t", text):
                raise file_error(path, line + 1, "is indented with a tab; indent with spaces") from error
            remedy = f"check the indentation, and {_QUOTE}"
            raise file_error(path, line + 1, f"not valid YAML: {error.problem}; {remedy}") from error
        except yaml.reader.ReaderError as error:
            line = text.encode()[: error.position].count(b"\n")
            raise file_error(path, line + 1, "holds a control character; remove it") from error
        if len(documents) > 1:
            raise self._error_at(documents[1], "a second document starts here; remove the --- line above")
        self.data: Any = self._plain(documents[0], ()) if documents else None
        """Text, None, lists and dicts."""

    def convert(self, target: type[T], part: object = ..., keys: Keys = ()) -> T:
        """Return `data`, or a `part` of it from under `keys`, as structs, dicts, lists, paths and scalars."""
        try:
            value: T = convert(self.data if part is ... else part, target, keys)
        except Mismatch as error:
            raise self.error(error.keys, str(error)) from None
        return value

    def error(self, keys: Keys, message: str) -> InputError:
        """Return an error that names this file and the line of a key, or of its nearest parent."""
        known = next(keys[:size] for size in range(len(keys), -1, -1) if keys[:size] in self._lines)
        return file_error(self.path, self._lines[known], message)

    def _error_at(self, place: Any, message: str) -> InputError:
        return file_error(self.path, place.start_mark.line + 1, message)

    def _check_limits(self, text: str) -> None:
        """Look at the parser's events, before PyYAML builds anything from them."""
        depth = aliases = values = 0
        for event in yaml.parse(text, yaml.CBaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            aliases += isinstance(event, yaml.AliasEvent)
            values += isinstance(event, yaml.NodeEvent)
            if depth > MAX_YAML_DEPTH or values > MAX_YAML_VALUES:
                raise self._error_at(event, _TOO_DEEP if depth > MAX_YAML_DEPTH else _TOO_MANY)
            if aliases > MAX_YAML_ALIASES:
                raise self._error_at(event, f"over the limit of {MAX_YAML_ALIASES:,} aliases")
            if (tag := getattr(event, "tag", None)) and not _TAG.fullmatch(tag):
                raise self._error_at(event, f"the tag {quoted(tag)} is not allowed; {_QUOTE}")

    def _plain(self, node: yaml.Node, keys: Keys, depth: int = 0) -> Any:
        """Return a node's content, with aliases and merges expanded, and note the line of each key."""
        self._values += 1 + len(node.value) * isinstance(node, yaml.MappingNode)
        if depth > MAX_YAML_DEPTH or self._values > MAX_YAML_VALUES:
            raise self._error_at(node, _TOO_DEEP if depth > MAX_YAML_DEPTH else _TOO_MANY)
        if isinstance(node, yaml.ScalarNode):
            return None if node.value in _NULLS and not node.style else node.value
        if isinstance(node, yaml.SequenceNode):
            self._lines |= {(*keys, i): item.start_mark.line + 1 for i, item in enumerate(node.value)}
            return [self._plain(item, (*keys, i), depth + 1) for i, item in enumerate(node.value)]
        entries: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key.value, str):
                raise self._error_at(key, f"a key must be a name; {_QUOTE}")
            at = (*keys, key.value)
            if key.value in entries:
                first = f"first on line {self._lines[at]}"
                raise self._error_at(key, f"duplicate key {quoted(key.value)}, {first}; remove one")
            self._lines[at] = key.start_mark.line + 1
            entries[key.value] = self._plain(value, at, depth + 1)
        merged = entries.pop("<<", [])
        for source in merged if isinstance(merged, list) else [merged]:
            if not isinstance(source, dict):
                raise self.error((*keys, "<<"), "<< merges only mappings")
            entries = source | entries
        return entries


def load_yaml(path: FilePath, target: type[T]) -> T:
    return YamlFile(path).convert(target)
