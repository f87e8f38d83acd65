"""YAML into msgspec structs. PyYAML leaves every scalar as text, which `drivers.typed` then reads."""

import re
from typing import Any, TypeVar, cast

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


class YamlFile:
    """A parsed file. Keep it to point at a line in checks that come after `convert`."""

    def __init__(self, path: FilePath, text: str | None = None) -> None:
        self.path, self._values = path, 0
        self.text = read_text(path, MAX_YAML_BYTES) if text is None else text
        text = _PASTED_SPACES.sub(lambda found: " " * len(found[0]), self.text)
        try:
            self._check_events(text)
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
            raise self._refuse(documents[1], "a second document starts here; remove the --- line above")
        self._root = documents[0] if documents else None
        self.data: Any = self._root and self._plain(self._root, 0)
        """Text, None, lists and dicts."""

    def convert(self, target: type[T], part: object = ..., keys: Keys = ()) -> T:
        """Return `data`, or a `part` of it from under `keys`, as structs, dicts, lists, paths and scalars."""
        try:
            return cast(T, convert(self.data if part is ... else part, target, keys))
        except Mismatch as error:
            raise self.error(error.keys, str(error)) from None

    def error(self, keys: Keys, message: str) -> InputError:
        """Return an error that names this file and the line of a key, or of its nearest parent."""
        node, line = self._root, 1
        for key in keys:
            items = node.value if isinstance(node, yaml.CollectionNode) else []
            if isinstance(node, yaml.MappingNode):
                found = [pair for pair in items if pair[0].value == key]
            else:
                found = [(item, item) for index, item in enumerate(items) if index == key]
            if not found:
                break
            line, node = found[0][0].start_mark.line + 1, found[0][1]
        return file_error(self.path, line, message)

    def _refuse(self, place: Any, message: str) -> InputError:
        return file_error(self.path, place.start_mark.line + 1, message)

    def _check_limits(self, place: Any, depth: int, values: int) -> None:
        if depth > MAX_YAML_DEPTH:
            raise self._refuse(place, f"nested deeper than the limit of {MAX_YAML_DEPTH} levels")
        if values > MAX_YAML_VALUES:
            raise self._refuse(place, f"over the limit of {MAX_YAML_VALUES:,} values, with aliases expanded")

    def _check_events(self, text: str) -> None:
        """Look at the parser's events, before PyYAML builds anything from them."""
        depth = aliases = values = 0
        for event in yaml.parse(text, yaml.CBaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            self._check_limits(event, depth, values := values + isinstance(event, yaml.NodeEvent))
            if (aliases := aliases + isinstance(event, yaml.AliasEvent)) > MAX_YAML_ALIASES:
                raise self._refuse(event, f"over the limit of {MAX_YAML_ALIASES:,} aliases")
            if (tag := getattr(event, "tag", None)) and not _TAG.fullmatch(tag):
                raise self._refuse(event, f"the tag {quoted(tag)} is not allowed; {_QUOTE}")

    def _plain(self, node: yaml.Node, depth: int) -> Any:
        """Return a node's content, with aliases and merges expanded."""
        self._values += 1
        self._check_limits(node, depth, self._values)
        if isinstance(node, yaml.ScalarNode):
            return None if node.value in _NULLS and not node.style else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self._plain(item, depth + 1) for item in node.value]
        entries: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key.value, str):
                raise self._refuse(key, f"a key must be a name; {_QUOTE}")
            if key.value in entries:
                first = next(one.start_mark.line + 1 for one, _ in node.value if one.value == key.value)
                raise self._refuse(
                    key, f"duplicate key {quoted(key.value)}, first on line {first}; remove one"
                )
            entries[key.value] = self._plain(value, depth + 1)
        merged = entries.pop("<<", [])
        sources = merged if isinstance(merged, list) else [merged]
        if not all(isinstance(source, dict) for source in sources):
            raise self._refuse(node, "<< merges only mappings")
        return {key: value for source in (*reversed(sources), entries) for key, value in source.items()}


def load_yaml(path: FilePath, target: type[T]) -> T:
    return YamlFile(path).convert(target)
