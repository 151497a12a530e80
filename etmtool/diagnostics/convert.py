"""`etmtool convert`: any dump as a native one, with the scheme that is in force."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO

from etmtool.dumps.assembly.sources import Source
from etmtool.dumps.formats.native.writing import write_converted
from etmtool.dumps.screening.selection import matching_types
from etmtool.notices import Kind, Notice
from etmtool.scheme.scheme import SCHEME_NAMES, Factor
from etmtool.study.opening import open_dump
from etmtool.study.options import Options


def convert(source: Source, target: BinaryIO, options: Options) -> list[Notice]:
    """Write `source` to `target` as a native dump, and return any warnings."""
    with open_dump(source, options) as opened:
        case = opened.case(holds_ensemble=False, needs_positions=False)
        dump, declared = case.dump, case.declared
        kept = dump.listing(dump.is_possible).types.names
        factors: dict[str, Any] = {
            name: _for_types(getattr(case.scheme, name), dump.types_in_file, kept)
            for name in ("r_factor", "length_factor")
        }
        scheme, changed = replace(case.scheme, **factors), declared.stated & factors.keys()
        # An attribute that an option set aside must not come back into force.
        settings = dict.fromkeys(set(SCHEME_NAMES) - declared.by_attribute)
        settings |= {name: scheme.value_of(name) for name in sorted(declared.by_option | changed)}
        settings |= {name: None for name in changed if not factors[name]}
        warnings = [*case.warnings, *write_converted(target, dump, settings)]
    if options.get("fills") == "none":
        text = "a dump cannot store --fills none, so give it again when you read this one"
        warnings.append(Notice(Kind.OPTION, text))
    return warnings


def _for_types(
    factors: Sequence[Factor], in_file: Sequence[str], kept: Sequence[str]
) -> tuple[Factor, ...]:
    """Restrict factors on R or on the taper's length to the observation types that are `kept`.

    `in_file` names all types of the source. If some are dropped, a factor that lists types is
    rewritten as one for each kept type that it matches. A factor for all types stays as it is.
    """
    remaining = []
    for factor in factors:
        if factor.types is None or set(kept) == set(in_file):
            remaining.append(factor)
        elif names := [kept[code] for code in dict.fromkeys(matching_types(factor.types, kept)[0])]:
            remaining += [replace(factor, text=f"{name}={factor.values[0]:.15g}") for name in names]
    return tuple(remaining)
