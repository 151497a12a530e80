"""Each setting of a filter, declared once.

Its option and help, its parser, its attribute in a dump and its Python keyword follow from the
declaration. The help reads this module, so it must not import NumPy.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, TypedDict, get_args

from etmtool.errors import UsageError
from etmtool.local.tapers import TAPERS, Taper, parse_quantity
from etmtool.scheme.forms import (
    POSITIVE,
    Bands,
    ByLatitude,
    Choice,
    Count,
    Factor,
    Factors,
    Number,
    Numbers,
    Range,
    Setting,
    Switch,
    TaperSetting,
    Topic,
    TypeTaper,
    TypeTapers,
    Variant,
)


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
    return Factor(text, name or None, (POSITIVE.parse(number),))


def _locations(text: str) -> Factor:
    types, _, count = text.rpartition("=")
    if not types:
        raise UsageError(f"{text!r} is not TYPE=N")
    return Factor(text, types, (Count("").parse(count),))


@dataclass(frozen=True)
class Settings:
    """The settings of an ensemble filter. Each is named like its option and its attribute."""

    filter_variant: Annotated[
        str,
        Variant(
            "The transform that your filter uses (default symmetric), or perturbed.",
            topic=Topic.TRANSFORM,
        ),
    ] = "symmetric"
    span_fraction: Annotated[
        float | None,
        Number(
            "Of rank-corrected; transform and twin estimate it.",
            "PHI",
            Range(1e-300, 1, "a value in (0, 1]"),
            topic=Topic.TRANSFORM,
        ),
    ] = None
    taper_on: Annotated[
        Literal["weights", "increments"],
        Choice(
            "What is tapered: the observations' weights, as in an LETKF (default), or a serial "
            "filter's increments."
        ),
    ] = "weights"
    localize: Annotated[
        Taper | None,
        TaperSetting(
            f"Horizontal taper, such as gc-support:2000km, or none. Kinds: {', '.join(TAPERS)}, "
            "soar:L,CUT. Units on the sphere: km, m, deg, rad. Repeat as TYPE=KIND:LENGTH for a "
            "type's own.",
            topic=Topic.TAPER,
        ),
    ] = None
    localize_vertical: Annotated[
        Taper | None,
        TaperSetting(
            "Vertical taper, such as gaussian:0.4lnp, or none. Units: lnp, Pa, hPa, m, km.",
            is_vertical=True,
            topic=Topic.GLOBE,
            needs_taper=True,
        ),
    ] = None
    distance: Annotated[
        Literal["arc", "chord"],
        Choice(
            "How distance on the sphere is measured (default arc).",
            topic=Topic.GLOBE,
            is_common_word=True,
        ),
    ] = "arc"
    combine: Annotated[
        Literal["product", "radial"],
        Choice(
            "Multiply the two tapers (default), or taper the combined distance.",
            topic=Topic.GLOBE,
            is_common_word=True,
        ),
    ] = "product"
    length_factor: Annotated[
        tuple[Factor, ...],
        Factors(
            "A longer or shorter taper for some observations.",
            "TYPE=F|dfs=LOW,HIGH",
            _length_factor,
            needs_taper=True,
        ),
    ] = ()
    max_obs: Annotated[int | None, Count("At most N observations of each type in an analysis.")] = (
        None
    )
    select: Annotated[
        Literal["nearest", "dfs"] | None,
        Choice(
            "Which ones --max-obs keeps (default nearest; dfs if global).",
            needs_taper=True,
            is_common_word=True,
        ),
    ] = None
    r_factor: Annotated[
        tuple[Factor, ...], Factors("Factor on the error variances.", "[TYPE=]F", _r_factor)
    ] = ()
    inflation: Annotated[float, Number("Factor on the background covariance.", "RHO", POSITIVE)] = (
        1.0
    )
    rtpp: Annotated[float, Number("Relaxation to the prior perturbations.", "A", Range(0, 1))] = 0.0
    rtps: Annotated[float, Number("Relaxation to the prior spread.", "A", Range(0, 2))] = 0.0
    relax_to: Annotated[
        Literal["inflated", "background"],
        Choice("Their target: the prior after inflation (default), or before."),
    ] = "inflated"
    posterior_inflation: Annotated[
        float, Number("Factor on the analysis covariance.", "RHO", POSITIVE)
    ] = 1.0
    cap_inflation: Annotated[bool, Switch("Let that restore the background's spread at most.")] = (
        False
    )
    # Where several patterns match a type, the last one counts.
    localize_by_type: Annotated[
        tuple[TypeTaper, ...],
        TypeTapers("Horizontal tapers of some types.", "localize", topic=None, needs_taper=True),
    ] = ()
    localize_vertical_by_type: Annotated[
        tuple[TypeTaper, ...],
        TypeTapers(
            "Vertical tapers of some types.",
            "localize_vertical",
            is_vertical=True,
            topic=None,
            needs_taper=True,
        ),
    ] = ()
    approximate_distance: Annotated[
        bool, Switch("Arcs come from DART's tables of cosines.", topic=None, needs_taper=True)
    ] = False
    nearest_obs: Annotated[
        int | None,
        Count(
            "An analysis takes the N horizontally nearest observations, before the tapers.",
            topic=None,
            needs_taper=True,
        ),
    ] = None
    nearest_locations: Annotated[
        tuple[Factor, ...],
        Factors(
            "An analysis takes these types from their N horizontally nearest locations.",
            "TYPE=N",
            _locations,
            topic=None,
            needs_taper=True,
        ),
    ] = ()
    sampling_error_correction: Annotated[
        tuple[float, ...],
        Numbers(
            "DART's table for this ensemble size: true_corr_mean, and then alpha.",
            "two lists of numbers of one length",
            lambda values: len(values) % 2 == 0 and len(values) >= 4,
            topic=None,
            needs_taper=True,
        ),
    ] = ()
    skip_threshold: Annotated[
        float,
        Number(
            "A serial filter skips an observation that would leave more than this share of its "
            "variance.",
            "F",
            POSITIVE,
            topic=None,
            needs_taper=True,
        ),
    ] = 1.0
    serial_denkf: Annotated[
        bool,
        Switch("A serial filter's perturbations take half the gain.", topic=None, needs_taper=True),
    ] = False
    rtpp_by_latitude: Annotated[
        Bands | None, ByLatitude("Takes the place of rtpp.", Range(0, 1), topic=None)
    ] = None
    rtps_by_latitude: Annotated[
        Bands | None, ByLatitude("Takes the place of rtps.", Range(0, 2), topic=None)
    ] = None
    rtps_bounds: Annotated[
        tuple[float, ...],
        Numbers(
            "The least and the largest factor that RTPS may apply.",
            "LOW,HIGH",
            lambda values: len(values) == 2 and 0 <= values[0] <= values[1],
            topic=None,
        ),
    ] = ()


def _declared(annotation: Any) -> Setting:
    of_type, setting = get_args(annotation)
    return setting.of_type(of_type)


SETTINGS = {each.name: _declared(each.type) for each in fields(Settings)}
OPTION_NAMES = tuple(name for name, setting in SETTINGS.items() if setting.topic)
BY_TYPE = {each.of: name for name, each in SETTINGS.items() if isinstance(each, TypeTapers)}


class SchemeOptions(TypedDict, total=False):
    """The keywords for type checkers alone, which cannot derive them from `Settings`."""

    filter_variant: str | None
    span_fraction: float | None
    taper_on: Literal["weights", "increments"] | None
    localize: str | Sequence[str] | None
    localize_vertical: str | Sequence[str] | None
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
