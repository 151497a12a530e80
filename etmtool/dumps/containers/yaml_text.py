"""YAML, as people write it. PyYAML only parses: nothing is constructed, and no alias is copied."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from etmtool.errors import InputError
from etmtool.numerals import to_float

MOST_VALUES = 5_000_000  # with every alias counted as what it stands for
_PERCENT = "\ue000"  # stands in for %, with which YAML lets no plain value start
_TEMPLATE = re.compile(r"\{\{|\{%|\$[({]?[A-Za-z_]|!(INC|ENV)\b")
_GROUPED = re.compile(r"[-+]?[0-9.][0-9_.]*([eE][-+]?[0-9]+)?")
_SWITCHES = dict.fromkeys(("true", "yes", "on", "1"), True)
_SWITCHES |= dict.fromkeys(("false", "no", "off", "0"), False)


@dataclass(frozen=True)
class Entry:
    """A key's value, which may be absent. Keys are looked up in any letter case."""

    key: str
    node: Any  # of PyYAML, or None
    line: int

    def __bool__(self) -> bool:
        return self.node is not None and self.node.tag != "tag:yaml.org,2002:null"

    def __getitem__(self, key: str) -> "Entry":
        return self.entries.get(key.lower(), Entry(key, None, self.line))

    def error(self, reason: str) -> InputError:
        return InputError(f"line {self.line}: {self.key} {reason}")

    @property
    def is_list(self) -> bool:
        return bool(self) and self.node.id == "sequence"

    @cached_property
    def entries(self) -> dict[str, "Entry"]:
        """By lower-case key. The last of two keys counts, and a merged one gives way to both."""
        merged: dict[str, Entry] = {}
        own = {}
        for key, node in self._content("mapping", "keys with values") if self else ():
            entry = Entry(key.value, node, key.start_mark.line + 1)
            if key.value != "<<":
                own[key.value.lower()] = entry
                continue
            for source in entry.items() if entry.is_list else [entry]:
                merged = source.entries | merged
        return merged | own

    def items(self) -> list["Entry"]:
        nodes = self._content("sequence", "a list") if self else ()
        return [Entry(self.key, node, node.start_mark.line + 1) for node in nodes]

    def text(self, default: str | None = None) -> str:
        if self:
            return str(self._content("scalar", "one value")).replace(_PERCENT, "%").strip()
        if default is None:
            raise self.error("is not given")
        return default

    def number(self, default: float | None = None) -> float:
        text = self.text(None if default is None else repr(default))
        # Unlike other text, YAML may group digits as 1_000, and JEDI's parser reads them so.
        is_grouped = self and not self.node.style and _GROUPED.fullmatch(text)
        try:
            if math.isfinite(value := to_float(text.replace("_", "") if is_grouped else text)):
                return value
        except ValueError:
            pass
        raise self.error(f"takes a number, not {text[:40]!r}")

    def logical(self) -> bool:
        if (text := self.text("false").lower()) not in _SWITCHES:
            raise self.error(f"takes true or false, not {text[:40]!r}")
        return _SWITCHES[text]

    def _content(self, kind: str, wanted: str) -> Any:
        if self.node.id == "scalar" and _TEMPLATE.search(self.node.value):
            raise _template(self.line)
        if self.node.id != kind:
            raise self.error(f"takes {wanted}")
        return self.node.value


def read_yaml(text: str) -> Entry:
    import yaml

    class Loader(yaml.SafeLoader):
        def compose_node(self, parent: Any, index: Any) -> Any:
            if not self.check_event(yaml.AliasEvent):  # YAML lets an anchor be set again
                event = self.peek_event()  # type: ignore[no-untyped-call]
                self.anchors.pop(event.anchor, None)
            return super().compose_node(parent, index)

    plain = re.sub(r"(?m)(?<!^)%", _PERCENT, text)
    plain = re.sub(r"(?<=\S)[ \t]+", lambda gap: gap[0].replace("\t", " "), plain)
    plain = re.sub(r"(?m)^[ \t]+(?=#|$)", "", plain)
    try:
        root = yaml.compose(plain, Loader)
        _size(root, {})
    except yaml.MarkedYAMLError as error:
        raise _fault(text, error) from None
    except yaml.reader.ReaderError as error:
        line = plain.count("\n", 0, error.position) + 1
        raise InputError(f"line {line}: YAML allows no control character") from None
    except RecursionError:
        raise InputError("this YAML is nested too deeply, or an alias holds itself") from None
    return Entry("the file", root, 1)


def _size(node: Any, known: dict[int, int]) -> int:
    """Count a node's values, going into each anchor only once. Refuse a template, or too many."""
    if node is None:
        return 0
    line = node.start_mark.line + 1
    if node.tag in ("!INC", "!ENV"):
        raise _template(line)
    if node.id == "scalar" or id(node) in known:
        return known.get(id(node), 1)
    children = node.value
    if node.id == "mapping":
        if any(key.id != "scalar" for key, _ in children):  # which is how {{ name }} is parsed
            raise _template(line)
        children = [value for _, value in children]
    known[id(node)] = 1 + sum(_size(child, known) for child in children)
    if known[id(node)] > MOST_VALUES:
        raise InputError(f"line {line}: aliases expand this to more than {MOST_VALUES:,} values")
    return known[id(node)]


def _template(line: int) -> InputError:
    return InputError(f"line {line}: this is a template; give the rendered file")


def _fault(text: str, error: Any) -> InputError:
    for number, line in enumerate(text.split("\n"), 1):
        if re.match(r"""[^#'"]*\{[{%]""", line):
            return _template(number)
    reason = f"line {error.problem_mark.line + 1}: not valid YAML: {error.problem}"
    if error.context_mark and error.context_mark.line != error.problem_mark.line:
        reason += f" ({error.context}, from line {error.context_mark.line + 1})"
    return InputError(reason)
