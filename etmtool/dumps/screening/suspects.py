"""Doubts that a sample of each type raises: a wild member, repeated members, units, directions.

The kinds of a fault stop a cycling script. What a healthy ensemble can show too, by chance or as
rain and cloud do, has the kind `SUSPECT_VALUES`.
"""

from collections.abc import Iterable

import numpy as np

from etmtool.arrays import Floats, Ints, Mask, effective_rank, squared_distances
from etmtool.bundles import bundle
from etmtool.dumps.datasets.ensembles import centre
from etmtool.dumps.datasets.fields import Labels
from etmtool.errors import first_few
from etmtool.notices import Kind, Notice

_MOST_VALUES, _MOST_OF_A_TYPE, _FEWEST_OF_A_TYPE = 1_000_000, 600, 30
_WILD_FROM_SHARES = 10
_WILD_IN_ROWS = 5  # at least, so that one member's shower does not count
_BY_CHANCE_FROM = 1e-4
_PROVED_UNDER = 1e-6  # a chance
_BEYOND_WEATHER = 1000  # a member's departure over the error
_FEWEST_FOR_PROOF = 5  # rows
_OTHER_UNITS_FROM = 100  # the innovation over the combined spread and error
_MOST_COMPARED_MEMBERS = 1000
_ROWS_AT_FIRST = 64
# Two members are the same within the share _NEAR of the usual distance. With fewer modes than
# _ENOUGH_MODES, near members are common, so the share is _EQUAL.
_NEAR, _EQUAL, _ENOUGH_MODES = 0.02, 1e-6, 4


@bundle
class Sample:
    """A sample of the used observations of every type, in which to look for suspect data."""

    values: Floats  # (n, k), the members as stored
    error_std: Floats
    innovations: Floats | None
    types: Labels
    numbers: Ints  # each member's place in the file, from 1


def sampled_rows(types: Labels, is_wanted: Mask, members: int) -> Mask:
    """Return a mask of a repeatable random sample of the observations that `is_wanted` marks.

    Each of the `types` gets about as many. The sample is smaller for more `members`, to save
    memory.
    """
    counts = np.bincount(types.codes[is_wanted], minlength=len(types.names))
    each = _MOST_VALUES // (members * max(1, int(np.count_nonzero(counts))))
    shares = np.clip(each, _FEWEST_OF_A_TYPE, _MOST_OF_A_TYPE) / np.maximum(counts, 1)
    if (shares >= 1).all():
        return is_wanted
    draws = np.random.default_rng(0).random(len(is_wanted), np.float32)
    return is_wanted & (draws < shares.astype(np.float32)[types.codes])


def type_warnings(sample: Sample) -> list[Notice]:
    """Warn of observation types with a blown-up member, mismatched units or wrapping angles."""
    wild: dict[int, dict[str, Kind]] = {}
    misscaled: dict[str, Kind] = {}
    angles = []
    for code, name in enumerate(sample.types.names):
        rows = np.flatnonzero(sample.types.codes == code)
        values, errors = sample.values[rows], sample.error_std[rows]
        perturbations = centre(values.copy())[1]
        if _are_directions(values):
            angles.append(name)
        elif found := _wild_member(perturbations / errors[:, None]):
            member, chance = found
            is_proved = chance < _PROVED_UNDER and not _may_be_weather(values, errors, member)
            kind = Kind.WILD_MEMBER if is_proved else Kind.SUSPECT_VALUES
            wild.setdefault(int(sample.numbers[member]), {})[name] = kind
        if sample.innovations is not None:
            expected = np.hypot(perturbations.std(axis=1), errors)
            if np.median(np.abs(sample.innovations[rows]) / expected) > _OTHER_UNITS_FROM:
                # A few gross errors are not yet another unit.
                is_proved = len(rows) >= _FEWEST_FOR_PROOF
                misscaled[name] = Kind.OTHER_UNITS if is_proved else Kind.SUSPECT_VALUES
    proved_first = sorted(wild.items(), key=lambda item: Kind.WILD_MEMBER not in item[1].values())
    rivals: list[Notice] = [
        Notice(
            _gravest(names),
            f"member {number} holds much of the variance of {_named(names)}, and may have blown "
            f"up; --members {as_ranges(np.setdiff1d(sample.numbers, number))} leaves it out",
            f"member {number}",
        )
        for number, names in proved_first[:3]
    ]
    if misscaled:
        rivals.append(
            Notice(
                _gravest(misscaled),
                f"the innovations of {_named(misscaled)} are over {_OTHER_UNITS_FROM} times the "
                "spread and the error; the members and the observations probably differ in their "
                "units",
            )
        )
    if angles:
        rivals.append(
            Notice(
                Kind.SUSPECT_VALUES,
                f"the members of {_named(angles)} lie on both sides of the seam of a range of 360, "
                "as directions do; unwrap them, or leave them out with --exclude-types",
            )
        )
    return rivals


def repeated_members(sample: Sample) -> Notice | None:
    """Return a warning if some members are copies of others, or else None."""
    perturbations = centre(sample.values[:, :_MOST_COMPARED_MEMBERS].copy())[1]
    spreads = np.linalg.norm(perturbations, axis=1)
    rows, k = perturbations[spreads > 0] / spreads[spreads > 0, None], perturbations.shape[1]
    if len(rows) < _FEWEST_OF_A_TYPE // 3 or k < 3:
        return None
    usual = 2 * len(rows) / k  # the mean squared distance of two members, as rows have length 1
    # Members that lie apart in a few of the rows lie further apart in all.
    if (_originals(rows[:: 1 + len(rows) // _ROWS_AT_FIRST], _NEAR**2 * usual) == k).all():
        return None
    modes = effective_rank(rows)
    share = _NEAR if modes >= _ENOUGH_MODES else _EQUAL
    values = sample.values[spreads > 0, :k]
    is_dry = (values == values.min(axis=1, keepdims=True)).all(axis=0)
    is_dry |= (values == values.max(axis=1, keepdims=True)).all(axis=0)  # or overcast
    originals = _originals(rows, share**2 * usual)
    if not (copies := np.flatnonzero((originals < k) & ~is_dry)).size:
        return None
    first = originals[copies[0]]
    gaps = rows[:, copies[0]] - rows[:, first]
    if gaps.any():
        nearness = np.sqrt(gaps @ gaps / usual)
        chance = k**2 * (2 * nearness) ** modes
        is_proved = chance < _PROVED_UNDER and not _is_bounded(values)
    else:  # rounded values, or those at a bound, are equal to those of other members too
        sharing = (np.delete(values, copies, axis=1) == values[:, [first]]).sum(axis=1)
        is_proved = len(np.unique(values[sharing == 1, first])) >= _FEWEST_FOR_PROOF
    copy, original = sample.numbers[[copies[0], first]]
    others = f", and {len(copies) - 1:,} more repeat others" if len(copies) > 1 else ""
    kept = as_ranges(np.delete(sample.numbers, copies))
    remedy = f"--members {kept}" if len(kept) < 30 else "--members"
    verb = "repeats" if is_proved else "may repeat"
    text = f"member {copy} {verb} member {original}{others}; {remedy} keeps one of each"
    return Notice(Kind.REPEATED_MEMBERS if is_proved else Kind.SUSPECT_VALUES, text, "members")


def _originals(rows: Floats, within: float) -> Ints:
    """Return the first earlier member `within` this squared distance of each of k members, or k."""
    originals = np.full(rows.shape[1], rows.shape[1])
    for some, squares in squared_distances(rows):
        earlier, later = np.nonzero(np.triu(squares < within, some.start + 1))
        np.minimum.at(originals, later, some.start + earlier)
    return originals


def as_ranges(numbers: Ints) -> str:
    """Write ascending numbers as a list of ranges, in the form that --members takes.

    >>> as_ranges(np.array([1, 2, 4, 6, 7, 8]))
    '1-2,4,6-8'
    """
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _gravest(kinds: dict[str, Kind]) -> Kind:
    return min(kinds.values(), key=lambda kind: kind is Kind.SUSPECT_VALUES)


def _named(names: Iterable[str]) -> str:
    types = list(names)
    return "the observations" if types == ["all"] else first_few(types, 3)


def _wild_member(rows: Floats) -> tuple[int, float] | None:
    """Return the index of a member with too large a share of the variance, and the chance of that.

    `rows` holds ensemble perturbations, as (observations, members).
    """
    k, largest = rows.shape[1], np.abs(rows).max()
    if k < 4 or not 0 < largest < np.inf:
        return None
    rows = rows / largest
    squares = rows**2
    member = int(squares.sum(axis=0).argmax())
    own = squares[:, member]
    is_large = own.sum() > min(0.5, _WILD_FROM_SHARES / k) * squares.sum()
    if not is_large or own.sum() ** 2 < _WILD_IN_ROWS * (own @ own):
        return None
    from scipy.special import fdtrc

    # The others tell how many of the rows are independent, and so how unequal members can be.
    others = centre(np.delete(rows, member, axis=1))[1]
    degrees = k - 2
    if not (trace := np.vdot(others, others)):
        return member, 0.0
    excess = (
        max(1 / effective_rank(others) - 1 / degrees, 0)
        * degrees**2
        / ((degrees - 1) * (degrees + 2))
    )
    independent = 1 / (excess + 2 / len(rows) + 1 / degrees**2)
    ratio = own.sum() * k / (k - 1) / (trace / degrees)
    chance = float(k * fdtrc(independent, independent * degrees, ratio))
    return (member, chance) if chance < _BY_CHANCE_FROM else None


def _may_be_weather(values: Floats, errors: Floats, member: int) -> bool:
    """True if a member stands out as one with a storm of its own does.

    That is to one side, and in a part of the rows, in rows that vary as one, or in a
    variable such as rain.
    """
    others = np.delete(values, member, axis=1)
    departures = (values[:, member] - others.mean(axis=1)) / errors
    if np.abs(departures).max() > _BEYOND_WEATHER:
        return False
    squares = departures**2
    if 0.1 < squares[departures > 0].sum() / squares.sum() < 0.9:
        return False
    stands_out = np.abs(departures) > 3 * others.std(axis=1, ddof=1) / errors
    scaled = centre(others.copy())[1] / errors[:, None]
    vary_as_one = effective_rank(scaled) < min(_ENOUGH_MODES, 0.6 * (others.shape[1] - 1))
    return bool(stands_out.mean() < 0.5 or vary_as_one or _is_bounded(others))


def _is_bounded(values: Floats) -> bool:
    """True if the members of most rows lie close above 0, or are tied at an end of their range."""
    ordered = np.sort(values, axis=1)
    are_tied = (ordered[:, 0] == ordered[:, 1]) | (ordered[:, -1] == ordered[:, -2])
    are_near_zero = (values.min() >= 0) & (values.mean(axis=1) < 4 * values.std(axis=1))
    return bool(np.mean(are_tied | are_near_zero) > 0.5)


def _are_directions(values: Floats) -> bool:
    """Return True if `values`, (observations, members), look like angles in degrees that wrap.

    All must lie in 0 to 360 or in -180 to 180, and at least two observations must have members
    clustered at both ends of that range.
    """
    start = 0 if values.min() >= 0 else -180
    if values.min() < start or values.max() > start + 360 or values.shape[1] < 3:
        return False
    ordered = np.sort(values, axis=1)
    widths, gaps = ordered[:, -1] - ordered[:, 0], np.diff(ordered, axis=1).max(axis=1)
    straddles = (gaps > 240) & (widths > 315)
    return bool(straddles.sum() >= 2 and np.median(np.minimum(widths, 360 - gaps)) < 120)
