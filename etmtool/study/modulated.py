"""The modulated ensemble of a dump: stored in it, or built from its state."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from etmtool.arrays import Array, Floats, Rows, spans
from etmtool.bundles import bundle
from etmtool.dumps.datasets.ensembles import MAX_MEMBERS, Ensemble, centre, from_array, with_rows
from etmtool.dumps.dump import Dump
from etmtool.dumps.positions import Positions
from etmtool.ensemble.modulation import localization_modes, modulate, with_zero_sum
from etmtool.errors import InputError, UsageError, first_few, missing_dataset
from etmtool.local.geometry import RADIANS_PER_UNIT
from etmtool.local.localization import VERTICAL_UNITS
from etmtool.local.tapers import Taper, parse_taper
from etmtool.notices import Kind, Notice
from etmtool.scheme.scheme import Scheme
from etmtool.study.analysis_points import localization_for, places_of
from etmtool.study.options import Options

MAX_MODULATED_ROWS = 10_000
# A factor, either way. Localization itself changes the spread of an observation of many layers.
_OTHER_SPREAD_FROM = 3


class ModulatedOptions(Options, total=False):
    modulated: bool
    modulate: str | None
    modes: int | None


@dataclass(frozen=True)
class Modulation:
    """Which modulated ensemble the user asked for."""

    taper: Taper | None  # None: the dump's Yb_mod
    modes: int | None


def take_modulation(options: ModulatedOptions) -> Modulation | None:
    """Remove the options for a modulated (gain-form ETKF) ensemble from `options`, and parse them.

    Return None if they ask for no modulated ensemble.
    """
    stored, text = options.pop("modulated", False), options.pop("modulate", None)
    modes = options.pop("modes", None)
    taper = parse_taper(text, ("", *RADIANS_PER_UNIT | VERTICAL_UNITS)) if text else None
    if modes is not None and (taper is None or modes < 1):
        raise UsageError("--modes takes a positive number, and goes with --modulate KIND:LENGTH")
    return Modulation(taper, modes) if stored or taper else None


@bundle
class Modulated:
    background: Ensemble  # Y_mod, at the used observations
    state: Rows | None  # X_mod
    modes: int
    taper: Taper | None = None  # the taper it was built with; None if it was stored
    share: float = 1.0  # the share of the taper's trace that the modes hold
    warnings: tuple[Notice, ...] = ()

    def directions(self, members: int) -> int:
        """Return the largest rank that the modulated perturbations can have.

        `members` is the size of the original ensemble. Each localization mode adds `members` − 1,
        or `members` if the perturbations are not taken about their own mean.
        """
        is_widened = self.background.members > self.modes * members
        return self.modes * (members if is_widened else members - 1)


def modulated_ensemble(dump: Dump, scheme: Scheme, modulation: Modulation) -> Modulated:
    if (thinning := scheme.thinning) and thinning.select == "dfs":
        raise UsageError("a modulated local analysis goes with --select nearest, not dfs")
    return (
        _built(dump, scheme, modulation.taper, modulation.modes)
        if modulation.taper
        else _stored(dump)
    )


def _stored(dump: Dump) -> Modulated:
    background, state = map(dump.file.ensembles.get, ("Yb_mod", "Xb_mod"))
    if background is None:
        raise InputError("no dataset Yb_mod; --modulate KIND:LENGTH builds it from Xb and H")
    if dump.background.columns is not None:
        raise InputError("Yb_mod is of the whole ensemble, so it does not go with --members")
    modes, remainder = divmod(background.members, dump.members)
    if remainder or not modes:
        raise InputError(f"{background} needs a multiple of Yb's {dump.members} members")
    plain = dump.ensemble("Xb")
    if state and plain and state.shape != (plain.shape[0], background.members):
        raise InputError(f"{state} must have the rows of {plain} and the members of {background}")
    background = background.keeping(dump.index)
    warnings = _spread_warnings(dump, background)
    origins = dump.values("yb_mod_mean") if dump.has("yb_mod_mean") else None
    if origins is None or _are_means(origins, background):
        return Modulated(background, state, modes, warnings=warnings)
    widened = _widened(background, lambda rows: background.values(rows) - origins[rows, None])
    return Modulated(
        widened, state and _widened(state, state.__getitem__), modes, warnings=warnings
    )


def _spread_warnings(dump: Dump, modulated: Ensemble) -> tuple[Notice, ...]:
    """Warn of the types whose modulated members do not have the spread of their members."""
    plain, found = (_squares_by_type(dump, each) for each in (dump.background, modulated))
    ratios = np.sqrt(found / np.where(plain > 0, plain, np.nan))
    odd = np.flatnonzero((ratios > _OTHER_SPREAD_FROM) | (ratios < 1 / _OTHER_SPREAD_FROM))
    if not len(odd):
        return ()
    named = first_few([f"{ratios[code]:.2g} for {dump.types.names[code]}" for code in odd], 3)
    text = (
        f"the spread of {modulated.name} over that of {dump.background.name} should be near 1, but "
        f"is {named}; check its units and its scaling"
    )
    return (Notice(Kind.SUSPECT_VALUES, text, "modulated spread"),)


def _squares_by_type(dump: Dump, ensemble: Ensemble) -> Floats:
    """Sum the squared perturbations, which modulation keeps, in units of the errors."""
    squares = (ensemble.members - 1) * (ensemble.spreads() / dump.error_std) ** 2
    return np.bincount(dump.types.codes, squares, len(dump.types.names)).astype(float)


def _are_means(origins: Floats, ensemble: Ensemble) -> bool:
    """True if `origins[i]` is the ensemble mean of row i for every row, in single precision."""
    for rows in spans(*ensemble.shape):
        means, perturbations = centre(ensemble.values(rows))
        if (np.abs(means - origins[rows]) > 1e-6 * (np.abs(means) + perturbations.std(1))).any():
            return False
    return True


def _widened(ensemble: Ensemble, read: Callable[[slice], Floats]) -> Ensemble:
    """Return an ensemble of perturbations with one extra member, so that each row sums to 0.

    `read` returns the perturbations for a slice of rows. `ensemble` gives only the name and shape.
    """
    shape = (ensemble.shape[0], ensemble.members + 1)
    return Ensemble(ensemble.name, shape, lambda rows: with_zero_sum(read(rows)))


def _built(dump: Dump, scheme: Scheme, taper: Taper, count: int | None) -> Modulated:
    state, operator = dump.ensemble("Xb"), dump.file.fields.get("H")
    if state is None or operator is None:
        raise missing_dataset(f"{'Xb' if state is None else 'H'}, which --modulate needs")
    rows = state.shape[0]
    if rows > MAX_MODULATED_ROWS:
        raise InputError(
            f"{state} is over --modulate's limit of {MAX_MODULATED_ROWS:,} rows; store Yb_mod"
        )
    if count and count > rows:
        raise UsageError(f"--modes {count} is more than the {rows} rows of the state")
    positions = dump.positions_of("state", state)
    if not any(positions.period) and len(positions.period) == len(dump.positions.period):
        positions = replace(positions, period=dump.positions.period)
    matrix = _localization_matrix(positions, taper, scheme, rows)
    perturbations = state[:]
    mapping = with_rows(operator, dump.file.rows, prefer_first=False).keeping(dump.index)
    if mapping.members != rows:
        raise InputError(f"H has shape {operator.shape}, but must be ({dump.file.rows}, {rows})")
    h = mapping.values(slice(None))
    if not (np.isfinite(perturbations).all() and np.isfinite(h).all()):
        raise InputError("--modulate needs Xb and H without missing values")
    background, warnings = dump.background[:], []
    if np.linalg.norm(h @ perturbations - background) > 1e-3 * np.linalg.norm(background):
        text = "H Xb differs from Yb, so the modulated ensemble does not match the members"
        warnings.append(Notice(Kind.SUSPECT_VALUES, text))
    modes, share = localization_modes(matrix, count)
    if share > 1 + 1e-6:
        text = f"{taper} is no valid correlation here; its negative modes are left out"
        warnings.append(Notice(Kind.APPROXIMATION, text))
    if (width := modes.shape[1] * dump.members) > MAX_MEMBERS:
        raise InputError(f"{width:,} modulated members are over the limit of {MAX_MEMBERS:,}")
    modulated = modulate(perturbations, modes)
    observed, share = from_array("Yb_mod", h @ modulated), min(share, 1)
    return Modulated(observed, modulated, modes.shape[1], taper, share, tuple(warnings))


def _localization_matrix(positions: Positions, taper: Taper, given: Scheme, rows: int) -> Array:
    """Return the localization weights (rows, rows) of `taper` between the state's positions.

    A taper length in m or km is taken as vertical if the state is a single column, and otherwise as
    horizontal. The filter settings `given` supply only the way to measure distance.
    """
    horizontal = positions.horizontal
    is_column = horizontal is None or (horizontal == horizontal[:1]).all()
    if taper.unit in VERTICAL_UNITS and (is_column or taper.unit not in RADIANS_PER_UNIT):
        scheme = Scheme(localize_vertical=taper)
        positions = replace(positions, horizontal=None)
    elif horizontal is None or not positions.located().all():
        raise InputError("--modulate needs a position for every row of the state")
    else:
        scheme = Scheme(localize=taper, distance=given.distance)
    localization = localization_for(positions, scheme, "state")
    places = places_of(positions, localization, rows)
    return localization.weights(places, places)
