"""Fortran namelists, as people write them. A group is cut out first, and f90nml then reads it."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Any, TypeVar

from etmtool.errors import InputError

T = TypeVar("T")

_KEY = r"[a-z]\w*(?:[ \t]*\([0-9\s,:+-]*\))?(?:%\w+(?:\([0-9\s,:+-]*\))?)*\s*="
_TOKENS = re.compile(
    rf"""(?P<comment>!.*)
    |(?P<end>/|[&$]end\b)
    |(?P<next>^[ \t]*&[a-z]\w*(?<!&end))
    |(?P<key>{_KEY})
    |(?P<repeat>[0-9]+\*)
    |(?P<text>(?:'[^'\n]*(?:\n[^'=\n]*)?')+|(?:"[^"\n]*(?:\n[^"=\n]*)?")+)
    |(?P<template>\{{\{{.*?\}}\}}|\$\{{.*?\}}|[$@]\[.*?\]|\$\w+)
    |(?P<word>[^\s,/!'"=]+)
    |(?P<stray>['"=])
    |(?P<gap>[\s,])""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed]?[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_LOGICAL = re.compile(r"\.([tf]).*|(t|f|true|false)\.*", re.IGNORECASE)
_LONGEST_LIST = 100_000


@dataclass(frozen=True)
class Group:
    """One group's values, by lower-case key. A getter's default stands in for an absent key."""

    name: str
    values: Mapping[str, Any]  # a scalar or a list, with None for a gap
    lines: Mapping[str, int]

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) is not None

    def error(self, key: str, reason: str) -> InputError:
        line = f"line {self.lines[key]}: " if key in self.lines else ""
        return InputError(f"{line}{key} of &{self.name} {reason}")

    def number(self, key: str, default: float | None = None) -> float:
        return self._one(key, self.numbers(key), default)

    def positive(self, key: str, default: float) -> float:
        if (value := self.number(key, default)) <= 0:
            raise self.error(key, f"must be above 0, not {value:g}")
        return value

    def integer(self, key: str, default: int | None = None) -> int:
        return self._one(key, self.integers(key), default)

    def logical(self, key: str, default: bool | None = None) -> bool:
        return self._one(key, self.logicals(key), default)

    def text(self, key: str, default: str | None = None) -> str:
        return self._one(key, self.texts(key), default)

    def numbers(self, key: str, defaults: Sequence[float] = ()) -> list[float]:
        return [float(each) for each in self._list(key, defaults, _is_number, "a number")]

    def integers(self, key: str, defaults: Sequence[int] = ()) -> list[int]:
        return self._list(key, defaults, lambda value: type(value) is int, "a whole number")

    def logicals(self, key: str, defaults: Sequence[bool] = ()) -> list[bool]:
        return self._list(key, defaults, lambda value: type(value) is bool, ".true. or .false.")

    def texts(self, key: str, defaults: Sequence[str] = ()) -> list[str]:
        found = self._list(key, defaults, lambda value: type(value) is str, "text in quotes")
        return [each.strip() for each in found]

    def _one(self, key: str, found: Sequence[T], default: T | None) -> T:
        if len(found) > 1:
            raise self.error(key, f"takes one value, not {len(found)}")
        if found:
            return found[0]
        if default is None:
            raise self.error(key, "is not given")
        return default

    def _list(
        self, key: str, defaults: Sequence[T], fits: Callable[[Any], bool], wanted: str
    ) -> list[T]:
        """Return a key's values. The `defaults` fill its gaps, and continue it if it is shorter."""
        stored = self.values.get(key)
        given: list[Any] = list(stored) if isinstance(stored, list) else [stored]
        while given and given[-1] is None:
            given.pop()
        for place, value in enumerate(given):
            if value is None and place >= len(defaults):
                raise self.error(key, f"lacks its value number {place + 1}")
            if value is None:
                given[place] = defaults[place]
            elif isinstance(value, str) and re.match(r"\$|\{\{|@\[", value):
                raise self.error(key, f"is the template {value}; give the rendered file")
            elif not fits(value):
                raise self.error(key, f"takes {wanted}, not {value!r:.40}")
        return [*given, *defaults[len(given) :]]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300 and not math.isnan(value)


@dataclass(frozen=True)
class Namelist:
    """A file's text. Only the groups that are asked for are read, so others may be broken."""

    text: str

    def __contains__(self, name: str) -> bool:
        return self._start(name) is not None

    def _start(self, name: str) -> re.Match[str] | None:
        # Prose may start with a group's name too, but no key follows it there.
        pattern = rf"(?im)^[ \t]*[&$]{name}\b(?=[ \t,]*(?:$|!|/|{_KEY}))"
        return re.search(pattern, self.text)

    def group(self, name: str) -> Group:
        """Read the first group of this name, or return an empty one if there is none."""
        if (start := self._start(name)) is None:
            return Group(name, {}, {})
        first = self.text.count("\n", 0, start.end()) + 1
        tokens = list(_tokens(self.text[start.end() :], name, first))
        lines = {re.split(r"\W", word)[0]: line for word, line in tokens if word.endswith("=")}
        values = _parsed(" ".join(word for word, _ in tokens))
        if values is None:
            raise InputError(f"line {first}: the group &{name} that starts here cannot be read")
        return Group(name, values, lines)


def _tokens(text: str, name: str, first: int) -> Iterator[tuple[str, int]]:
    """Yield a group's words, as f90nml reads them rightly, each with the number of its line."""
    line, last, count = first, "", ""
    for token in _TOKENS.finditer(text):
        kind, word = token.lastgroup, token[0]
        where = f"line {line}: in &{name},"
        if kind == "end":
            return
        if kind == "next":
            break
        if kind == "stray":
            fault = "an = has no key" if word == "=" else "a quotation mark is not closed"
            raise InputError(f"{where} {fault}")
        if kind in ("key", "repeat") and _counts_too_far(word):
            raise InputError(f"{where} {word:.40} counts beyond {_LONGEST_LIST:,}")
        if kind == "key":
            yield count + " " * bool(count), line
            yield re.sub(r"\s", "", word).lower(), line
        elif kind in ("word", "template", "text"):
            if (value := _value(word, kind, is_first=last == "key")) is None or not last:
                raise InputError(f"{where} {word[:40]!r} is no value, and no = follows it")
            yield count + value, line
        elif word == ",":
            yield count + word, line
        if kind not in ("gap", "comment") or word == ",":
            count = word if kind == "repeat" else ""
        if kind not in ("gap", "comment", "repeat"):
            last = str(kind)
        line += word.count("\n")
    raise InputError(f"line {first}: the group &{name} that starts here has no closing /")


def _counts_too_far(word: str) -> bool:
    counts = re.findall(r"(?<!\w)\d+", word)
    return any(len(count) > 9 or int(count) > _LONGEST_LIST for count in counts)


def _value(word: str, kind: str, *, is_first: bool) -> str | None:
    """Return a value in its standard form, or None for a word that is rather a key without =."""
    if kind == "text" or _NUMBER.fullmatch(word):
        return word.replace("\n", "")
    if logical := _LOGICAL.fullmatch(word):
        return ".true." if (logical[1] or logical[2])[0] in "tT" else ".false."
    if kind == "template" or is_first:
        return "'" + word.replace("'", "") + "'"
    return None


def _parsed(body: str) -> dict[str, Any] | None:
    import f90nml

    parser = f90nml.Parser()
    parser.global_start_index = 1
    try:
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="error"):
            return dict(parser.reads(f"&group {body} /\n")["group"])
    except Exception:  # it raises all kinds, and warns when it drops a value
        return None
