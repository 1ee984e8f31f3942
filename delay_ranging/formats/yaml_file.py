"""YAML in which every value stays text until its reader says what it should be.

So `no`, `007` and `1e3` are fine names, `1e9` is a fine number, and errors know their line.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from delay_ranging.errors import InputError
from delay_ranging.formats.text import parse_name, parse_number, quoted, read_lines, suggestion

MAX_YAML_CHARACTERS = 1 << 20
MAX_DEPTH = 32
MAX_MERGED_KEYS = 1 << 16
_NULLS = ("", "~", "null", "Null", "NULL")
_FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)
_STRUCTURE = re.compile(r"^[^#]*[:{\[]|^\s*[-%?]")
_INDENT = re.compile(r"([ \t]+)[^\s#]")
_DECIMAL_COMMA = re.compile(r"[0-9],[0-9]")


@dataclass(frozen=True)
class Value:
    """One node of a YAML file. Its methods raise `InputError` if it is not what they expect."""

    _node: yaml.Node
    _file: str
    _source: str
    _keys: tuple[str, ...] = ()

    def error(self, cause: str) -> InputError:
        """An error that names this value's file, line and keys."""
        keys = f"{'.'.join(self._keys)}: " if self._keys else ""
        return InputError(f"{self._file}: line {self._node.start_mark.line + 1}: {keys}{cause}")

    @property
    def node(self) -> yaml.Node:
        """PyYAML's node, for writing the file anew."""
        return self._node

    @property
    def is_empty(self) -> bool:
        """Whether nothing, or `null`, was written."""
        node = self._node
        return isinstance(node, yaml.ScalarNode) and not node.style and node.value in _NULLS

    @property
    def is_mapping(self) -> bool:
        return isinstance(self._node, yaml.MappingNode)

    @property
    def is_list(self) -> bool:
        return isinstance(self._node, yaml.SequenceNode)

    def fields(self, known: Collection[str], required: Collection[str] = ()) -> dict[str, Value]:
        """A mapping with the keys `known`, in any letter case. Empty values count as absent."""
        spellings = {_fold(key): key for key in known}
        found: dict[str, Value] = {}
        for key, value in self._entries():
            name = spellings.get(_fold(key.text()))
            if name is None:
                raise key.error(
                    f"unknown key {quoted(key.text())}; {suggestion(key.text(), known)}"
                )
            if name in found:
                raise key.error(f"{name!r} is given twice")
            found[name] = value
        found = {name: value for name, value in found.items() if not value.is_empty}
        for name in required:
            if name not in found:
                raise self.error(f"{name!r} is missing")
        return found

    def named(self) -> dict[str, Value]:
        """A mapping whose keys are names that the user chose."""
        found: dict[str, Value] = {}
        for key, value in self._entries():
            if key.name() in found:
                raise key.error(f"{quoted(key.name())} is given twice")
            found[key.name()] = value
        return found

    def items(self) -> list[Value]:
        """A list."""
        if self.is_empty:
            return []
        if not self.is_list:
            raise self.error("expected a list")
        return [self._child(node) for node in self._node.value]

    def text(self) -> str:
        """A single value as it was typed."""
        if not isinstance(self._node, yaml.ScalarNode):
            raise self.error("expected a single value")
        return str(self._node.value).strip()

    def name(self) -> str:
        """The name of an observer or transmitter."""
        text = self.text()
        try:
            return parse_name(text)
        except InputError as error:
            raise self.error(str(error)) from None

    def number(self, low: float = -math.inf, high: float = math.inf) -> float:
        """A finite number within inclusive bounds."""
        return self._parse(self.text(), low, high)

    def integer(self, low: float = -math.inf, high: float = math.inf) -> int:
        """A whole number, decimal or `0x` hexadecimal, within inclusive bounds."""
        text = self.text()
        if re.fullmatch(r"[1-9][0-9]{0,2}[.,][0-9]{3}", text):
            raise self.error(f"{text!r} is ambiguous; write a whole number without separators")
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,32}|[0-9]{1,32}", text):
            whole = int(text, 16 if "x" in text.lower() else 10)
        elif (number := self.number()).is_integer():
            whole = int(number)
        else:
            raise self.error(f"{quoted(text)} is not a whole number")
        if not low <= whole <= high:
            raise self.error(f"must be {_bounds(low, high)}, not {text}")
        return whole

    def numbers(self, count: int | None = None) -> tuple[float, ...]:
        """A list of finite numbers, of length `count` if that is given."""
        items = self.items()
        texts = [item.text() for item in items]
        if items and getattr(self._node, "flow_style", False):
            # YAML splits `[1,5; 2,0]` at its decimal commas, so look at what was typed.
            typed = self._source[items[0]._node.start_mark.index : items[-1]._node.end_mark.index]
            typed = re.sub(r"#.*", "", typed)
            parts = re.split(r";|,\s", typed)
            if ";" in typed:
                texts = parts
            elif len(parts) > 1 and "." not in typed and _DECIMAL_COMMA.search(typed):
                if len(parts) != count:
                    raise self.error(
                        f"the commas in {quoted(typed)} are ambiguous; use decimal points, "
                        "and a space after each comma"
                    )
                texts = parts
        if count is not None and len(texts) != count:
            raise self.error(f"expected {count} numbers, found {len(texts)}")
        return tuple(self._parse(text, -math.inf, math.inf) for text in texts)

    def flag(self) -> bool:
        """True or false, in any of YAML's spellings."""
        if (flag := _FLAGS.get(self.text().lower())) is None:
            raise self.error(f"expected true or false, not {quoted(self.text())}")
        return flag

    def choice(self, options: Collection[str]) -> str:
        """One of `options`, in any letter case."""
        for option in options:
            if _fold(option) == _fold(self.text()):
                return option
        raise self.error(f"unknown value {quoted(self.text())}; {suggestion(self.text(), options)}")

    def _parse(self, text: str, low: float, high: float) -> float:
        try:
            number = parse_number(text)
        except InputError as error:
            raise self.error(str(error)) from None
        if not low <= number <= high:
            raise self.error(f"must be {_bounds(low, high)}, not {number:g}")
        return number

    def _child(self, node: yaml.Node, *key: str) -> Value:
        return Value(node, self._file, self._source, self._keys + key)

    def _entries(self) -> list[tuple[Value, Value]]:
        """Keys and values, with those that `<<` merges in unless they are overridden."""
        entries = []
        taken: set[str] = set()
        mappings = [self]
        visited = 0
        for mapping in mappings:
            own = []
            for key, node in mapping._pairs():
                visited += 1
                if visited + len(mappings) > MAX_MERGED_KEYS:
                    raise self.error("has too many keys, or merges itself")
                text = self._child(key).text()
                if text == "<<" and not getattr(key, "style", None):
                    merged = self._child(node)
                    mappings.extend(merged.items() if merged.is_list else [merged])
                elif text not in taken:
                    own.append(text)
                    entries.append((self._child(key), self._child(node, text[:40])))
            taken.update(own)
        return entries

    def _pairs(self) -> Iterator[tuple[yaml.Node, yaml.Node]]:
        if self.is_empty:
            return
        if not self.is_mapping:
            raise self.error("expected keys with values, as in `key: value`")
        pairs: Iterator[tuple[Any, Any]] = iter([*self._node.value, (None, None)])
        key, node = next(pairs)
        while key is not None:
            following, its_value = next(pairs)
            # YAML reads `{height: 1,2}` as a height of 1 and an empty key 2.
            end = node.end_mark.index
            if (
                following is not None
                and its_value.value == ""
                and _DECIMAL_COMMA.fullmatch(self._source[end - 1 : end + 2])
            ):
                text = f"{node.value},{following.value}"
                node = yaml.ScalarNode(node.tag, text, node.start_mark, following.end_mark)
                following, its_value = next(pairs)
            yield key, node
            key, node = following, its_value


def load_yaml(path: Path | str, *, titled: bool = False) -> Value:
    """The root of a YAML file, in any common encoding; if `titled`, past a title without `#`."""
    lines = []
    size, in_title = 0, titled
    for _, line in read_lines(path):
        size += len(line) + 1
        if size > MAX_YAML_CHARACTERS:
            raise InputError(f"{path}: larger than {MAX_YAML_CHARACTERS} characters")
        in_title = in_title and not _STRUCTURE.search(line)
        lines.append("" if in_title else line)
    return parse_yaml("\n".join(lines), str(path))


def parse_yaml(text: str, file: str) -> Value:
    """The root of YAML text that came from `file`."""
    # YAML refuses the tabs and no-break spaces that editors and web pages put in.
    source = text.replace("\u00a0", " ").expandtabs(4) + "\n"
    try:
        _check_depth(source)
        documents = [Value(n, file, source) for n in yaml.compose_all(source, yaml.BaseLoader)]
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{file}: {_syntax_error(text, error)}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(f"{file}: not valid YAML: {str(error).splitlines()[0]}") from None
    documents = [document for document in documents if not document.is_empty]
    if len(documents) > 1:
        raise documents[1].error("a second YAML document starts here; expected one")
    return documents[0] if documents else parse_yaml("{}", file)


def _syntax_error(text: str, error: yaml.MarkedYAMLError) -> str:
    """The place and the cause, in plain words where indentation is the likely one."""
    mark, cause = error.problem_mark or error.context_mark, str(error.problem)
    if mark is None:
        return f"not valid YAML: {cause}"
    number = mark.line + 1
    if cause.startswith(("expected <block end>", "mapping values are not allowed")):
        lines = enumerate(text.split("\n")[:number], 1)
        indents = {k: found[1] for k, line in lines if (found := _INDENT.match(line))}
        tabbed = [k for k, indent in indents.items() if "\t" in indent]
        if tabbed and (number in tabbed or any(" " in indent for indent in indents.values())):
            return f"line {tabbed[-1]}: indented with a tab, which does not line up; use spaces"
        cause = "check its indentation, and that each key has a line and a `: ` of its own"
    return f"line {number}: not valid YAML: {cause}"


def _check_depth(source: str) -> None:
    depth = 0
    for event in yaml.parse(source, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise yaml.YAMLError(f"nested more than {MAX_DEPTH} levels deep")


def _fold(key: str) -> str:
    return re.sub(r"[ -]", "_", key.casefold())


def _bounds(low: float, high: float) -> str:
    if high == math.inf:
        return f"at least {low:g}"
    return f"at most {high:g}" if low == -math.inf else f"from {low:g} to {high:g}"
