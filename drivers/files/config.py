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


class YamlFile:
    """A parsed file. Keep it to point at a line in checks that come after `convert`."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        text = _PASTED_SPACES.sub(lambda found: " " * len(found[0]), read_text(path, MAX_YAML_BYTES))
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
        self._root = documents[0] if documents else None
        self.data: Any = self._plain(documents[0], 0) if documents else None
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

    def _error_at(self, place: Any, message: str) -> InputError:
        return file_error(self.path, place.start_mark.line + 1, message)

    def _check_limits(self, text: str) -> None:
        """Look at the parser's events, before PyYAML builds anything from them."""
        aliases = values = 0
        sizes: dict[str | None, int] = {}
        open_since: list[tuple[str | None, int]] = []
        for event in yaml.parse(text, yaml.CBaseLoader):
            if isinstance(event, yaml.CollectionStartEvent):
                open_since.append((event.anchor, values))
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, before = open_since.pop()
                sizes[anchor] = values - before
            elif isinstance(event, yaml.AliasEvent):
                aliases, values = aliases + 1, values + sizes.get(event.anchor, 1) - 1
            values += isinstance(event, yaml.NodeEvent)
            if len(open_since) > MAX_YAML_DEPTH:
                raise self._error_at(event, _TOO_DEEP)
            if values > MAX_YAML_VALUES:
                raise self._error_at(
                    event, f"over the limit of {MAX_YAML_VALUES:,} values, with aliases expanded"
                )
            if aliases > MAX_YAML_ALIASES:
                raise self._error_at(event, f"over the limit of {MAX_YAML_ALIASES:,} aliases")
            if (tag := getattr(event, "tag", None)) and not _TAG.fullmatch(tag):
                raise self._error_at(event, f"the tag {quoted(tag)} is not allowed; {_QUOTE}")

    def _plain(self, node: yaml.Node, depth: int) -> Any:
        """Return a node's content, with aliases and merges expanded."""
        if depth > MAX_YAML_DEPTH:
            raise self._error_at(node, _TOO_DEEP)
        if isinstance(node, yaml.ScalarNode):
            return None if node.value in _NULLS and not node.style else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self._plain(item, depth + 1) for item in node.value]
        entries: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key.value, str):
                raise self._error_at(key, f"a key must be a name; {_QUOTE}")
            if key.value in entries:
                first = next(other.start_mark.line + 1 for other, _ in node.value if other.value == key.value)
                raise self._error_at(
                    key, f"duplicate key {quoted(key.value)}, first on line {first}; remove one"
                )
            entries[key.value] = self._plain(value, depth + 1)
        merged = entries.pop("<<", [])
        sources = merged if isinstance(merged, list) else [merged]
        if not all(isinstance(source, dict) for source in sources):
            raise self._error_at(node, "<< merges only mappings")
        return {key: value for source in (*reversed(sources), entries) for key, value in source.items()}


def load_yaml(path: FilePath, target: type[T]) -> T:
    return YamlFile(path).convert(target)
