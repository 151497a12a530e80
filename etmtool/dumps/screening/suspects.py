"""Doubts that a sample of each type raises: a wild member, repeated members, units, directions."""

from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats, Ints, Mask
from etmtool.dumps.datasets.ensembles import centre
from etmtool.dumps.datasets.fields import Labels
from etmtool.errors import first_few
from etmtool.notices import Kind, Notice

_MOST_VALUES, _MOST_OF_A_TYPE, _FEWEST_OF_A_TYPE = 1_000_000, 600, 30
_WILD_FROM_SHARES = 10
_WILD_IN_ROWS = 5  # at least, so that one member's shower does not count
_BY_CHANCE_FROM = 1e-4
_OTHER_UNITS_FROM = 100  # the innovation over the combined spread and error
_MOST_COMPARED_MEMBERS = 1000
# Two members are the same within the share _NEAR of the usual distance. With fewer modes than
# _ENOUGH_MODES, near members are common, so the share is _EQUAL.
_NEAR, _EQUAL, _ENOUGH_MODES = 0.02, 1e-6, 4


@dataclass(frozen=True)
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
    draws = np.random.default_rng(0).random(len(is_wanted), np.float32)
    return is_wanted & (draws < shares.astype(np.float32)[types.codes])


def type_warnings(sample: Sample) -> list[Notice]:
    """Warn of observation types with a blown-up member, mismatched units or wrapping angles."""
    wild: dict[int, list[str]] = {}
    misscaled, angles = [], []
    for code, name in enumerate(sample.types.names):
        rows = np.flatnonzero(sample.types.codes == code)
        values, errors = sample.values[rows], sample.error_std[rows]
        perturbations = centre(values.copy())[1]
        if _are_directions(values):
            angles.append(name)
        elif (member := _wild_member(perturbations / errors[:, None])) is not None:
            wild.setdefault(int(sample.numbers[member]), []).append(name)
        if sample.innovations is not None:
            expected = np.hypot(perturbations.std(axis=1), errors)
            if np.median(np.abs(sample.innovations[rows]) / expected) > _OTHER_UNITS_FROM:
                misscaled.append(name)
    rivals: list[Notice] = [
        Notice(
            Kind.WILD_MEMBER,
            f"member {number} holds much of the variance of {_named(names)}, and may have blown "
            f"up; --members {as_ranges(np.setdiff1d(sample.numbers, number))} leaves it out",
            f"member {number}",
        )
        for number, names in list(wild.items())[:3]
    ]
    if misscaled:
        rivals.append(
            Notice(
                Kind.OTHER_UNITS,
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
    gram = rows.T @ rows
    squares = gram.diagonal() + gram.diagonal()[:, None] - 2 * gram
    share = _NEAR if _modes(gram) >= _ENOUGH_MODES else _EQUAL
    is_dry = (sample.values[spreads > 0, :k] == 0).all(axis=0)
    pairs = np.triu((squares < share**2 * squares.mean()) & ~is_dry, 1)
    if not (copies := np.flatnonzero(pairs.any(axis=0))).size:
        return None
    copy, original = sample.numbers[[copies[0], pairs[:, copies[0]].argmax()]]
    others = f", and {len(copies) - 1:,} more repeat others" if len(copies) > 1 else ""
    kept = as_ranges(np.delete(sample.numbers, copies))
    remedy = f"--members {kept}" if len(kept) < 30 else "--members"
    text = f"member {copy} repeats member {original}{others}; {remedy} keeps one of each"
    return Notice(Kind.REPEATED_MEMBERS, text, "members")


def as_ranges(numbers: Ints) -> str:
    """Write ascending numbers as a list of ranges, in the form that --members takes.

    >>> as_ranges(np.array([1, 2, 4, 6, 7, 8]))
    '1-2,4,6-8'
    """
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _named(types: list[str]) -> str:
    return "the observations" if types == ["all"] else first_few(types, 3)


def _modes(gram: Floats) -> float:
    """Return a Gram matrix's effective rank: (sum of eigenvalues)² / (sum of their squares)."""
    return float(np.trace(gram) ** 2 / (np.vdot(gram, gram) or 1))


def _wild_member(rows: Floats) -> int | None:
    """Return the index of a member whose share of the variance is too large to be chance, or None.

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
    gram, degrees = others.T @ others, k - 2
    if not (trace := np.trace(gram)):
        return member
    excess = max(1 / _modes(gram) - 1 / degrees, 0) * degrees**2 / ((degrees - 1) * (degrees + 2))
    independent = 1 / (excess + 2 / len(rows) + 1 / degrees**2)
    ratio = own.sum() * k / (k - 1) / (trace / degrees)
    return (
        member if k * fdtrc(independent, independent * degrees, ratio) < _BY_CHANCE_FROM else None
    )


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
