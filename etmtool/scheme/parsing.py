"""Build a `Scheme` from the options, and from the dump's attributes where no option is given."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypedDict

from etmtool.ensemble.variants import VARIANTS
from etmtool.errors import InputError, UsageError, flag
from etmtool.local.geometry import RADIANS_PER_UNIT
from etmtool.local.localization import VERTICAL_UNITS
from etmtool.local.tapers import parse_quantity, parse_taper
from etmtool.notices import Kind, Notice
from etmtool.scheme.scheme import PERTURBED, Factor, Scheme

# A file may use these attribute names for something else, so a bad value only gives a warning.
_PLAIN_WORDS = ("distance", "combine", "select")
# Asking for no localization means a global analysis, whatever the dump says of these.
_PARTS_OF_LOCALIZATION = ("localize_vertical", "length_factor", "select")
_SWITCH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


class SchemeOptions(TypedDict, total=False):
    filter_variant: str | None
    span_fraction: float | None
    taper_on: Literal["weights", "increments"] | None
    localize: str | None
    localize_vertical: str | None
    distance: Literal["arc", "chord"] | None
    combine: Literal["product", "radial"] | None
    length_factor: Sequence[str]
    max_obs: int | None
    select: Literal["nearest", "dfs"] | None
    r_factor: float | str | Sequence[float | str] | Mapping[str, float]
    inflation: float | None
    rtpp: float | None
    rtps: float | None
    relax_to: Literal["inflated", "background"] | None
    posterior_inflation: float | None
    cap_inflation: bool | None


@dataclass(frozen=True)
class Declaration:
    """A filter's settings, and which came from options or from the input file's attributes."""

    scheme: Scheme
    by_option: frozenset[str]
    by_attribute: frozenset[str]
    warnings: tuple[Notice, ...]

    @property
    def stated(self) -> frozenset[str]:
        return self.by_option | self.by_attribute


def parse_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the filter settings that `options` gives, parsed, by name.

    A bad value raises UsageError. Whether the settings agree with each other is not checked.
    """
    found = {}
    for name, parse in _PARSERS.items():
        if text := _as_text(name, options.get(name)):
            try:
                found[name] = parse(text)
            except UsageError as error:
                raise UsageError(f"{flag(name)}: {error}") from None
    return found


def declare(options: Mapping[str, Any], attributes: Mapping[str, str]) -> Declaration:
    """Build a filter's settings from the `options`, or else from the input file's `attributes`."""
    given, stored, warnings = parse_options(options), {}, []
    ignored = list(_PARTS_OF_LOCALIZATION) if given.get("localize", True) is None else []
    if given.get("taper_on") == "increments":
        ignored.append("filter_variant")
    for name in _PARSERS:
        if name not in attributes or name in given or name in ignored:
            continue
        try:
            stored[name] = _PARSERS[name](attributes[name])
        except UsageError as error:
            if name not in _PLAIN_WORDS:
                raise InputError(
                    f"attribute {name}: {error}; override it with {flag(name)}"
                ) from None
            warnings.append(Notice(Kind.IGNORED_DATA, f"the attribute {name} is ignored: {error}"))
    scheme = Scheme(**stored, **given)
    if scheme.is_serial:
        check_serial_variant(scheme.filter_variant, "--filter-variant", "symmetric")
        scheme = replace(scheme, filter_variant="symmetric")
    if "select" in given and not scheme.max_obs:
        raise UsageError("--select takes nearest or dfs, and goes with --max-obs")
    if scheme.filter_variant == "rank-corrected" and scheme.span_fraction is None:
        raise UsageError("--filter-variant rank-corrected needs --span-fraction")
    horizontal, vertical = scheme.localize, scheme.localize_vertical
    if scheme.combine == "radial" and horizontal and vertical and horizontal.kind != vertical.kind:
        raise UsageError(
            "--combine radial is one taper of the combined distance, so --localize and "
            f"--localize-vertical must be of one kind, not {horizontal.kind} and {vertical.kind}"
        )
    return Declaration(scheme, frozenset(given), frozenset(stored), tuple(warnings))


def check_serial_variant(name: str, option: str, *others: str) -> None:
    """Raise UsageError if the transform variant `name` cannot be used with --taper-on increments.

    Only `serial` and the variants in `others` can. `option` is the flag to name in the message.
    """
    if name not in ("serial", *others):
        raise UsageError(
            f"{option} {name} is not modelled with --taper-on increments, which is the serial "
            "square-root filter; --taper-on weights has it"
        )


def _as_text(name: str, value: Any) -> str:
    """Return the `value` of the option `name` as text to parse, or '' if it was not given.

    Several factors, as a list or a mapping, are joined as shell words.
    """
    if value is None or not name.endswith("_factor"):
        return "" if value is None else str(value) or " "
    if isinstance(value, Mapping):
        value = [f"{types}={factor}" for types, factor in value.items()]
    is_list = hasattr(value, "__iter__") and not isinstance(value, str)
    return shlex.join(map(str, value if is_list else [value]))


def _number(low: float, high: float, wanted: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if low <= float(text) <= high:
                return float(text)
        except ValueError:
            pass
        raise UsageError(f"{text!r} is not {wanted}")

    return parse


def _choice(*words: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if (word := text.strip().lower()) not in words:
            raise UsageError(f"{text[:40]!r} is not one of {', '.join(words)}")
        return word

    return parse


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise UsageError(f"{text!r} is not a whole number from 1")
    return int(text)


def _each(parse: Callable[[str], Factor]) -> Callable[[str], tuple[Factor, ...]]:
    def parse_all(text: str) -> tuple[Factor, ...]:
        try:
            return tuple(map(parse, shlex.split(text)))
        except ValueError:
            raise UsageError(f"{text!r} has a quotation mark that is not closed") from None

    return parse_all


def _length_factor(text: str) -> Factor:
    name, _, numbers = text.rpartition("=")
    values = [parse_quantity(number) for number in numbers.split(",")]
    is_in_range = all(not unit and 1e-3 <= value <= 1e3 for value, unit in values)
    if not (name and is_in_range and len(values) == 1 + (name == "dfs")):
        raise UsageError(f"{text!r} is not TYPE=F or dfs=LOW,HIGH, from 0.001 to 1000")
    return Factor(text, None if name == "dfs" else name, tuple(value for value, _ in values))


def _r_factor(text: str) -> Factor:
    name, equals, number = text.rpartition("=")
    if (equals and not name) or "=" in name:
        raise UsageError(f"{text!r} is not F or TYPE=F; repeat the option for several factors")
    return Factor(text, name or None, (_positive(number),))


_positive = _number(1e-12, 1e12, "a positive number between 1e-12 and 1e12")
_PARSERS: dict[str, Callable[[str], Any]] = {
    "filter_variant": _choice(*(name for name in VARIANTS if name != "stored"), PERTURBED),
    "taper_on": _choice("weights", "increments"),
    "span_fraction": _number(1e-300, 1, "a value in (0, 1]"),
    "localize": lambda text: parse_taper(text, ("", *RADIANS_PER_UNIT)),
    "localize_vertical": lambda text: parse_taper(text, tuple(VERTICAL_UNITS)),
    "distance": _choice("arc", "chord"),
    "combine": _choice("product", "radial"),
    "length_factor": _each(_length_factor),
    "max_obs": _count,
    "select": _choice("nearest", "dfs"),
    "r_factor": _each(_r_factor),
    "inflation": _positive,
    "rtpp": _number(0, 1, "a value from 0 to 1"),
    "rtps": _number(0, 2, "a value from 0 to 2"),
    "relax_to": _choice("inflated", "background"),
    "posterior_inflation": _positive,
    "cap_inflation": lambda text: _SWITCH[_choice(*_SWITCH)(text)],
}
