"""Build a `Scheme` from the options, and from the dump's attributes where no option is given."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from etmtool.errors import InputError, UsageError, flag
from etmtool.notices import Kind, Notice
from etmtool.scheme.forms import Unreadable
from etmtool.scheme.scheme import Scheme
from etmtool.scheme.settings import SETTINGS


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
    for name, setting in SETTINGS.items():
        if options.get(name) is not None and (text := setting.keyword_text(options[name])):
            try:
                found[name] = setting.parse(text)
            except UsageError as error:
                raise UsageError(f"{flag(name)}: {error}") from None
    return found


def declare(options: Mapping[str, Any], in_file: Mapping[str, Any]) -> Declaration:
    """Build a filter's settings from the `options`, or else from those that are `in_file`."""
    given = parse_options(options)
    settled = set(given)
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
        else:
            raise InputError(f"attribute {name}: {value.reason}; override it with {flag(name)}")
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
