"""YAML as a tree of text with line numbers. Nothing is constructed, and no scalar is interpreted, here."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from drivers.errors import InputError
from drivers.files.cells import parse_number
from drivers.files.text import SAVE_AS_UTF8, FilePath, TextFile, file_error, quoted
from drivers.limits import MAX_YAML_ALIASES, MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES

_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_STANDARD = "tag:yaml.org,2002:"
_TAGS = {None, "!", *(_STANDARD + name for name in ("str", "int", "float", "bool", "null", "map", "seq"))}
# Text pasted from a web page has no-break spaces where YAML needs plain ones.
_PASTED_SPACES = re.compile(r"(?:^|(?<=[:-]))[ \xa0]+", re.MULTILINE)
# Western words have an accent here and there. Other scripts, read as Western, have little else.
_NOT_WESTERN = re.compile("[^\x00-\x7f]{3}|\N{REPLACEMENT CHARACTER}")
_TOO_DEEP = f"nested deeper than the limit of {MAX_YAML_DEPTH} levels"
_MERGE_KEY = "<<"


@dataclass(slots=True)
class Node:
    """A scalar, list or mapping. The value of a key stands on its key's line."""

    value: str | list[Node] | dict[str, Node]
    line: int
    bare: bool = False
    """A scalar without quotes, which may mean something other than text."""


def parse_yaml(path: FilePath) -> Node:
    file = TextFile(path, MAX_YAML_BYTES)
    text = _PASTED_SPACES.sub(lambda found: " " * len(found[0]), file.read())
    lines = text.split("\n")
    try:
        return _Builder(file, yaml.parse(text, _PARSER)).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(file, lines, error) from error
    except yaml.reader.ReaderError as error:
        line = next(
            (n for n, line in enumerate(lines, 1) if yaml.reader.Reader.NON_PRINTABLE.search(line)), None
        )
        raise file_error(path, line, "holds a control character; remove it") from error


def _syntax_error(file: TextFile, lines: list[str], error: yaml.MarkedYAMLError) -> InputError:
    path, mark, context = file.path, error.problem_mark, error.context or ""
    # An unclosed quote or bracket is noticed far from where it was opened.
    if error.context_mark and any(word in context for word in ("quoted", "flow", "simple key")):
        mark = error.context_mark
    index = min(mark.line if mark else 0, len(lines) - 1)
    line = lines[index]
    if "\t" in line[: len(line) - len(line.lstrip())]:
        return file_error(path, index + 1, "is indented with a tab, which YAML forbids; indent with spaces")
    if "nesting depth" in (error.problem or ""):
        return file_error(path, index + 1, _TOO_DEEP)
    if file.is_guessed(line.partition(" #")[0]):
        # Half of a Japanese or Chinese character may read as a backslash or a bracket.
        remedy = f"{SAVE_AS_UTF8}, then check the line again"
    elif "escape" in (error.problem or "") or "hexdecimal" in (error.problem or ""):
        remedy = "put text with backslashes in single quotes"
    else:
        remedy = "check the indentation, and put quotes round a value that holds any of : # { } [ ] * & %"
    return file_error(path, index + 1, f"not valid YAML: {error.problem} {context}".rstrip() + f"; {remedy}")


class _Builder:
    """Builds the tree from parser events, counting an alias as everything that it stands for."""

    def __init__(self, file: TextFile, events: Iterator[Any]) -> None:
        self._file = file
        self._events = events
        self._anchors: dict[str, tuple[Node, int, int]] = {}
        self._values = self._aliases = self._deepest = 0

    def document(self) -> Node:
        documents: list[Node] = []
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                root = self._node(next(self._events), 0)
                if root.value != "":
                    documents.append(root)
                if len(documents) > 1:
                    raise self._error(event, "a second document starts here; remove the --- line")
        return documents[0] if documents else Node("", 1, bare=True)

    def _error(self, event: Any, message: str) -> InputError:
        return file_error(self._file.path, event.start_mark.line + 1, message)

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_YAML_DEPTH:
            raise self._error(event, _TOO_DEEP)
        if self._values > MAX_YAML_VALUES:
            raise self._error(event, f"over the limit of {MAX_YAML_VALUES:,} values, with aliases expanded")

    def _node(self, event: Any, depth: int) -> Node:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        if event.tag not in _TAGS:
            tag = quoted(event.tag.replace(_STANDARD, "!!"))
            raise self._error(event, f"the tag {tag} is not allowed; if it is text, put it in quotes")
        values_before, deepest_before = self._values, self._deepest
        self._deepest = depth
        self._count(event, 1, depth)
        line = event.start_mark.line + 1
        if isinstance(event, yaml.ScalarEvent):
            self._check_letters(event)
            node = Node(event.value, line, bare=not event.style and event.tag != _STANDARD + "str")
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Node([self._node(item, depth + 1) for item in self._until_end()], line)
        else:
            node = Node(self._mapping(depth + 1), line)
        if event.anchor:
            self._anchors[event.anchor] = (node, self._values - values_before, self._deepest - depth)
        self._deepest = max(self._deepest, deepest_before)
        return node

    def _check_letters(self, event: Any) -> None:
        """Names, paths and commands must be exact, so a guess at their code page is shown or refused."""
        text = event.value
        if self._file.is_guessed(text) and parse_number(text) is None:
            if _NOT_WESTERN.search(text):
                raise self._error(event, f"{quoted(text)} is in an unknown code page; {SAVE_AS_UTF8}")
            self._file.tell_guess(event.start_mark.line + 1, text)

    def _alias(self, event: Any, depth: int) -> Node:
        self._aliases += 1
        if self._aliases > MAX_YAML_ALIASES:
            raise self._error(event, f"over the limit of {MAX_YAML_ALIASES:,} aliases")
        if event.anchor not in self._anchors:
            alias = quoted(f"*{event.anchor}")
            raise self._error(
                event, f"the alias {alias} has no anchor above it; if it is text, put it in quotes"
            )
        node, values, height = self._anchors[event.anchor]
        self._count(event, values, depth + height)
        return node

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for event in self._until_end():
            key = self._node(event, depth)
            if not isinstance(key.value, str):
                raise self._error(
                    event, "a key must be a name; put quotes round text that starts with { or ["
                )
            if key.value in entries:
                first = entries[key.value].line
                raise self._error(
                    event, f"duplicate key {quoted(key.value)}, first on line {first}; remove one"
                )
            node = self._node(next(self._events), depth)
            if key.value == _MERGE_KEY and key.bare:
                for source in node.value if isinstance(node.value, list) else [node]:
                    if not isinstance(source.value, dict):
                        raise self._error(event, "<< merges only mappings")
                    merged = source.value | merged
            else:
                entries[key.value] = Node(node.value, key.line, node.bare)
        return merged | entries
