"""Build a `Scheme` from the options, and from the dump's attributes where no option is given."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from etmtool.errors import InputError, UsageError, flag
from etmtool.notices import Kind, Notice
from etmtool.scheme.forms import Taper, TypeTaper, Unreadable
from etmtool.scheme.scheme import Scheme
from etmtool.scheme.settings import BY_TYPE, OPTION_NAMES, SETTINGS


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
    for name in OPTION_NAMES:
        if options.get(name) is None:
            continue
        try:
            for setting, text in _texts(name, options[name]).items():
                found[setting] = SETTINGS[setting].parse(text)
        except UsageError as error:
            raise UsageError(f"{flag(name)}: {error}") from None
    return found


def _texts(name: str, value: Any) -> dict[str, str]:
    """Return the text to parse for each setting that the option `name` gives."""
    if name not in BY_TYPE:
        text = SETTINGS[name].keyword_text(value)
        return {name: text} if text else {}
    words = [str(word) for word in (value if isinstance(value, list | tuple) else [value])]
    general = [word for word in words if "=" not in word]
    texts = {name: general[-1]} if general else {}
    if by_type := [word for word in words if "=" in word]:
        texts[BY_TYPE[name]] = shlex.join(by_type)
    return texts


def declare(options: Mapping[str, Any], in_file: Mapping[str, Any]) -> Declaration:
    """Build a filter's settings from the `options`, or else from those that are `in_file`."""
    given = parse_options(options)
    settled = set(given)
    settled |= {f"{name}_by_latitude" for name in ("rtpp", "rtps") if name in given}
    if given.get("localize_vertical", True) is None:
        settled.add("localize_vertical_by_type")
    if given.get("localize", True) is None:
        settled |= {name for name, setting in SETTINGS.items() if setting.needs_taper}
    if given.get("taper_on") == "increments":
        settled.add("filter_variant")
    stored, warnings = {}, []
    for name, setting in SETTINGS.items():
        if name not in in_file or name in settled:
            continue
        value = in_file[name]
        if not isinstance(value, Unreadable):
            stored[name] = value
        elif setting.is_common_word:
            text = f"the attribute {name} is ignored: {value.reason}"
            warnings.append(Notice(Kind.IGNORED_DATA, text))
        elif name not in OPTION_NAMES:
            raise InputError(f"attribute {name}: {value.reason}")
        else:
            raise InputError(f"attribute {name}: {value.reason}; override it with {flag(name)}")
    scheme = _with_general_tapers(Scheme(**stored, **given))
    if scheme.is_serial:
        check_serial_variant(scheme.filter_variant, "--filter-variant", "symmetric")
        scheme = replace(scheme, filter_variant="symmetric")
    if "select" in given and not scheme.max_obs:
        raise UsageError("--select takes nearest or dfs, and goes with --max-obs")
    if scheme.filter_variant == "rank-corrected" and scheme.span_fraction is None:
        raise UsageError("--filter-variant rank-corrected needs --span-fraction")
    _check_units(scheme)
    if (scheme.nearest_obs or scheme.nearest_locations) and not scheme.localize:
        raise UsageError("nearest_obs and nearest_locations need a horizontal taper (--localize)")
    if (scheme.nearest_obs or scheme.nearest_locations) and scheme.is_serial:
        raise UsageError("a serial filter has no local analyses in which to keep the nearest")
    horizontal, vertical = scheme.localize, scheme.localize_vertical
    if scheme.combine == "radial" and horizontal and vertical and horizontal.kind != vertical.kind:
        raise UsageError(
            "--combine radial is one taper of the combined distance, so --localize and "
            f"--localize-vertical must be of one kind, not {horizontal.kind} and {vertical.kind}"
        )
    if scheme.combine == "radial" and horizontal and vertical and horizontal.cut != vertical.cut:
        raise UsageError("under --combine radial, two soar tapers must be cut at as many lengths")
    return Declaration(scheme, frozenset(given), frozenset(stored), tuple(warnings))


def _check_units(scheme: Scheme) -> None:
    """Raise UsageError unless the tapers of each direction are lengths in one coordinate."""
    for name, by_type in BY_TYPE.items():
        general = getattr(scheme, name)
        for each in getattr(scheme, by_type):
            if each.taper and _coordinate(each.taper, name) != _coordinate(general, name):
                raise UsageError(f"{flag(name)}: {each} and {general} need units of one kind")


def _coordinate(taper: Taper, name: str) -> str | bool:
    if name == "localize":
        return bool(taper.unit)
    return {"km": "m", "hPa": "Pa"}.get(taper.unit, taper.unit)


def _with_general_tapers(scheme: Scheme) -> Scheme:
    """Return the same scheme, written so that a direction in which a type is tapered has a taper.

    That one gives the direction its unit, and the types that had no taper are said to have none.
    """
    for name, by_type in BY_TYPE.items():
        own = getattr(scheme, by_type)
        if getattr(scheme, name) is None and own:
            first = next((each.taper for each in own if each.taper), None)
            changes: dict[str, Any] = {name: first, by_type: ()}
            if first:
                changes[by_type] = (TypeTaper("*", None), *own)
            scheme = replace(scheme, **changes)
    return scheme


def check_serial_variant(name: str, option: str, *others: str) -> None:
    """Raise UsageError if the transform variant `name` cannot be used with --taper-on increments.

    Only `serial` and the variants in `others` can. `option` is the flag to name in the message.
    """
    if name not in ("serial", *others):
        raise UsageError(
            f"{option} {name} is not modelled with --taper-on increments, which is the serial "
            "square-root filter; --taper-on weights has it"
        )
