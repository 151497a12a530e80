"""The forms that a setting can take, each with its parser. The help reads this without NumPy."""

import shlex
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import IntEnum, auto
from math import isfinite
from typing import Any, Self, get_args

from etmtool.errors import UsageError
from etmtool.local.bands import Bands as Bands
from etmtool.local.bands import parse_bands
from etmtool.local.tapers import Taper as Taper
from etmtool.local.tapers import parse_taper
from etmtool.numerals import to_float

PERTURBED = "perturbed"  # a `filter_variant` that has no transform of its own
_MOST_SHOWN = 4  # numbers of a list, in a report
_SWITCH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


@dataclass(frozen=True)
class Factor:
    """A factor on R or on the localization length, for some observation types or for all.

    `types` lists names or patterns, and None means all. `values` has one factor, except that a
    length factor for all types has two: for the least and the largest self-sensitivity.
    """

    text: str = field(compare=False)  # as it was given
    types: str | None
    values: tuple[float, ...]

    @classmethod
    def of(cls, types: str | None, value: float) -> "Factor":
        text = f"{value:.15g}"
        return cls(f"{types}={text}" if types else text, types, (value,))

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class TypeTaper:
    """The taper, or none, of the observation `types`, which lists names or patterns."""

    types: str
    taper: Taper | None

    def __str__(self) -> str:
        return f"{self.types}={self.taper or 'none'}"


@dataclass(eq=False, repr=False)
class Range:
    low: float
    high: float
    words: str = ""

    def parse(self, text: str) -> float:
        try:
            if self.low <= (value := to_float(text)) <= self.high:
                return value
        except ValueError:
            pass
        wanted = self.words or f"a value from {self.low:g} to {self.high:g}"
        raise UsageError(f"{text!r} is not {wanted}")


POSITIVE = Range(1e-12, 1e12, "a positive number between 1e-12 and 1e12")


class Topic(IntEnum):
    """The help lists the settings in this order."""

    TAPER = auto()
    GLOBE = auto()  # a model on a ring has no such settings
    UPDATE = auto()
    TRANSFORM = auto()


# Each method that a dataclass generates delays the help, so these have only `__init__`.
@dataclass(eq=False, repr=False)
class Setting(ABC):
    help: str
    _: KW_ONLY
    topic: Topic | None = Topic.UPDATE  # None has no option: only a file can give it
    needs_taper: bool = False  # --localize none also sets aside what the dump says of it
    is_common_word: bool = False  # a file may mean something else by it, so a bad value is ignored

    @abstractmethod
    def parse(self, text: str) -> Any:
        """Return the value that `text` stands for, or raise UsageError."""

    def of_type(self, annotation: Any) -> Self:
        """Return the setting with whatever its field's type adds to it."""
        return self

    def keyword_text(self, value: Any) -> str:
        """Return a Python keyword's value as text to parse, or '' if it gives nothing."""
        return str(value) or " "

    def shown(self, value: Any) -> Any:
        """Return a parsed value as a number, a boolean or the text that its option takes."""
        return value

    def brief(self, value: Any) -> Any:
        """Return a parsed value as a report shows it."""
        return self.shown(value)


@dataclass(eq=False, repr=False)
class Number(Setting):
    metavar: str
    range: Range

    def parse(self, text: str) -> float:
        return self.range.parse(text)


class Count(Setting):
    def parse(self, text: str) -> int:
        if not (text.isascii() and text.isdecimal()) or int(text) < 1:
            raise UsageError(f"{text!r} is not a whole number from 1")
        return int(text)


class Switch(Setting):
    def parse(self, text: str) -> bool:
        return _SWITCH[_one_of(tuple(_SWITCH), text)]


@dataclass(eq=False, repr=False)
class Choice(Setting):
    """One of the words of the field's `Literal`."""

    words: tuple[str, ...] = ()

    def of_type(self, annotation: Any) -> Self:
        words = get_args(annotation)
        if type(None) in words:
            words = get_args(words[0])
        return replace(self, words=words)

    def parse(self, text: str) -> str:
        return _one_of(self.words, text)


class Variant(Setting):
    def parse(self, text: str) -> str:
        from etmtool.ensemble.variants import VARIANTS

        return _one_of((*(name for name in VARIANTS if name != "stored"), PERTURBED), text)


@dataclass(eq=False, repr=False)
class TaperSetting(Setting):
    is_vertical: bool = False

    def parse(self, text: str) -> Taper | None:
        from etmtool.local.geometry import RADIANS_PER_UNIT
        from etmtool.local.localization import VERTICAL_UNITS

        if self.is_vertical:
            return parse_taper(text, tuple(VERTICAL_UNITS))
        return parse_taper(text, ("", *RADIANS_PER_UNIT))

    def shown(self, value: Taper | None) -> str:
        return str(value or "none")


@dataclass(eq=False, repr=False)
class Factors(Setting):
    """A repeatable option. In one text, its factors are shell words."""

    metavar: str
    parse_one: Callable[[str], Factor]

    def parse(self, text: str) -> tuple[Factor, ...]:
        return tuple(map(self.parse_one, _words(text)))

    def keyword_text(self, value: Any) -> str:
        if isinstance(value, Mapping):
            value = [f"{types}={factor}" for types, factor in value.items()]
        is_list = hasattr(value, "__iter__") and not isinstance(value, str)
        return shlex.join(map(str, value if is_list else [value]))

    def shown(self, value: tuple[Factor, ...]) -> str:
        return shlex.join(map(str, value))


@dataclass(eq=False, repr=False)
class TypeTapers(Setting):
    """The tapers of some types. The option of the setting `of` gives them, as TYPE=KIND:LENGTH."""

    of: str
    is_vertical: bool = False

    def parse(self, text: str) -> tuple[TypeTaper, ...]:
        return tuple(map(self._parse_one, _words(text)))

    def _parse_one(self, text: str) -> TypeTaper:
        types, _, taper = text.rpartition("=")
        if not types.strip() or "=" in types:
            raise UsageError(f"{text!r} is not TYPE=KIND:LENGTH; repeat the option for several")
        return TypeTaper(types, TaperSetting("", self.is_vertical).parse(taper))

    def shown(self, value: tuple[TypeTaper, ...]) -> str:
        return shlex.join(map(str, value))


@dataclass(eq=False, repr=False)
class ByLatitude(Setting):
    range: Range

    def parse(self, text: str) -> Bands | None:
        return None if text == "none" else parse_bands(text, self.range.low, self.range.high)

    def shown(self, value: Bands | None) -> str:
        return str(value or "none")


@dataclass(eq=False, repr=False)
class Numbers(Setting):
    """A list of finite numbers, which `is_valid` judges and `wanted` describes."""

    wanted: str
    is_valid: Callable[[tuple[float, ...]], bool]

    def parse(self, text: str) -> tuple[float, ...]:
        try:
            values = tuple(map(to_float, text.replace(",", " ").split()))
            if not values or (all(map(isfinite, values)) and self.is_valid(values)):
                return values
        except ValueError:
            pass
        raise UsageError(f"{text[:40]!r} is not {self.wanted}")

    def shown(self, value: tuple[float, ...]) -> str:
        return ",".join(repr(float(number)) for number in value)

    def brief(self, value: tuple[float, ...]) -> str:
        if len(value) > _MOST_SHOWN:
            return f"table of {len(value)}"
        return ",".join(f"{number:g}" for number in value)


def _words(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:
        raise UsageError(f"{text!r} has a quotation mark that is not closed") from None


@dataclass(frozen=True)
class Unreadable:
    """A stored setting that cannot be parsed. It is an error only if no option overrides it."""

    text: str
    reason: str


def _one_of(words: tuple[str, ...], text: str) -> str:
    if (word := text.strip().lower()) not in words:
        raise UsageError(f"{text[:40]!r} is not one of {', '.join(words)}")
    return word
