"""Decide which observations are used, and account for the others."""

from dataclasses import dataclass, replace

import numpy as np

from etmtool.arrays import Floats, Ints, Mask, require_memory, spans
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.ensembles import check_fit, check_members
from etmtool.dumps.datasets.fields import Labels
from etmtool.dumps.dump import Dump, MeansAndSpreads, Rejected
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.positions import Positions, obs_positions, pressure_warnings
from etmtool.dumps.screening.background import Scan, member_warnings, scan
from etmtool.dumps.screening.duplicates import duplicates, repeat_warnings
from etmtool.dumps.screening.obs_errors import read_correlation, read_errors
from etmtool.dumps.screening.quality import all_dropped_warning, fails_qc, qc_warnings
from etmtool.dumps.screening.selection import (
    chosen_members,
    excluded_observations,
    selection_as_given,
    time_warnings,
)
from etmtool.dumps.screening.suspects import Sample, repeated_members, sampled_rows, type_warnings
from etmtool.dumps.table import ERROR_NAMES, OBS_VECTORS, is_of_observations
from etmtool.errors import InputError, missing_dataset
from etmtool.notices import Kind, Notice

_BYTES_PER_ROW = 64
_FAULTS = {
    "missing": "a missing value",
    "bad_error": "an error that is zero, negative or missing",
    "no_location": "no position",
}


@dataclass(frozen=True)
class Requirements:
    """What a subcommand requires of the observations, beyond ensemble values and an error."""

    position: bool = False  # a horizontal one
    modulated: bool = False  # complete rows in any modulated ensemble
    memory: bool = False  # that the whole ensemble fit in memory


class Unscreened:
    """A filter's output as read, before unusable observations are dropped by `screen`.

    Callers can first look at the stored filter settings, to decide what an observation needs.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self.settings = contents.settings
        self.is_localized = contents.local_matrices is not None

    @property
    def positions(self) -> Positions:
        return obs_positions(self._contents)

    @property
    def has_posterior(self) -> bool:
        """Whether the file has an analysis ensemble (Xa or Ya) or transforms (T), usable or not."""
        contents = self._contents
        return any(contents.has(name) or name in contents.set_aside for name in ("Xa", "T", "Ya"))

    @property
    def has_modulated_members(self) -> bool:
        return self._contents.has("Yb_mod")

    def screen(self, options: ReadOptions, needs: Requirements) -> Dump:
        """Validate the file, and return a `Dump` of only the usable, selected observations.

        `needs` says what more a usable one must have, such as a position. Each dropped observation
        is counted under the first reason that applies, such as failed QC or a missing value.
        """
        # The search for repeats needs memory, and so waits until that of screening is free.
        dump = self._screened(options, needs)
        return replace(dump, warnings=(*dump.warnings, *repeat_warnings(dump)))

    def _screened(self, options: ReadOptions, needs: Requirements) -> Dump:
        contents = self._contents
        aside = [
            Notice(Kind.IGNORED_DATA, f"{name} is set aside: {why}")
            for name, why in contents.set_aside.items()
        ]
        if aside and options.get("strict"):
            raise InputError(
                f"{next(iter(contents.set_aside.values()))}; without --strict it is set aside"
            )
        check_shapes(contents)
        background = contents.ensembles["Yb"]
        if contents.has_only_moments and options.get("members") is not None:
            raise InputError("only the ensemble's mean and spread were stored, so drop --members")
        columns = chosen_members(options.get("members"), background.members)
        if columns is not None and contents.has_only_transforms:
            raise InputError(
                "stored transforms are of the whole ensemble, so they do not go with --members"
            )
        error_std, covariance = read_errors(contents)
        types, fails = contents.types(), fails_qc(contents)
        excluded, unmatched = excluded_observations(options, contents, types)
        if needs.memory:  # before the pass over Yb, which takes long on a dump of that size
            count = np.count_nonzero(~(fails | excluded))
            members = background.members if columns is None else len(columns)
            require_memory(8 * int(count) * members, "localizing, which holds the ensemble,")
        is_sampled = sampled_rows(types, ~(fails | excluded), background.members)
        scanned = scan(contents, columns, is_sampled)
        faults = {"qc": fails, "missing": ~scanned.is_whole}
        if modulated := needs.modulated and contents.ensembles.get("Yb_mod"):
            for rows in spans(*modulated.shape):
                faults["missing"][rows] |= np.isnan(modulated.values(rows)).any(axis=1)
        faults["bad_error"] = ~np.isfinite(error_std)
        if needs.position:
            positions = obs_positions(contents)
            if positions.horizontal is None:
                raise missing_dataset(
                    "obs_lat and obs_lon, or obs_coords, which localization needs"
                )
            faults["no_location"] = ~positions.located()
        if len(contents.files) > 1:
            faults["duplicate"] = duplicates(contents)
        usable = ~np.any(list(faults.values()), axis=0)
        is_subset = (excluded & usable).any()
        on_time = time_warnings(contents, options, usable)
        faults["excluded"] = excluded

        # The rows that pad local matrices are no observations.
        present = ~scanned.is_blank if contents.local_matrices else np.ones(contents.rows, bool)
        index, dropped, warnings = _account(contents, present, faults, options.get("strict", False))
        warnings = (
            [] if contents.has_only_transforms else [*qc_warnings(contents, fails), *warnings]
        )
        is_possible = present & ~(excluded | faults.get("duplicate", False))
        if not len(index) and (fails & is_possible).any():
            is_whole = ~np.any([faults[reason] for reason in _FAULTS if reason in faults], axis=0)
            warnings.insert(0, all_dropped_warning(contents, fails & is_possible, is_whole))
        if outside := contents.cut.excluded if contents.cut else 0:
            dropped["excluded"] = dropped.get("excluded", 0) + outside
        sample = _sample(scanned, is_sampled, index, error_std, types, columns)
        repeats = None if contents.has_only_moments else repeated_members(sample)
        if not contents.has_only_moments:
            warnings += member_warnings(contents, index, columns, error_std)
        warnings += [*type_warnings(sample), *filter(None, [repeats])]
        rejected = np.flatnonzero(fails & is_possible)
        warnings += pressure_warnings(contents, "obs")
        all_errors, error_std = error_std, error_std[index]
        kind = MeansAndSpreads if contents.has_only_moments else Dump
        return kind(
            contents=contents,
            background=background.keeping(index).of_members(columns),
            index=index,
            error_std=error_std,
            correlation=None
            if covariance is None
            else read_correlation(covariance, index, error_std),
            innovations=_at(scanned.innovations, index),
            types=types.take(index),
            total=int(present.sum()) + outside,
            dropped=dropped,
            is_subset=bool(is_subset) or columns is not None,
            is_possible=is_possible,
            is_present=present,
            selection=selection_as_given(options),
            has_repeated_members=repeats is not None and repeats.kind is Kind.REPEATED_MEMBERS,
            rejected=Rejected(rejected, all_errors[rejected], _at(scanned.innovations, rejected)),
            warnings=(
                *contents.warnings,
                *aside,
                *scanned.warnings,
                *unmatched,
                *on_time,
                *warnings,
            ),
        )


def _at(innovations: Floats | None, rows: Ints) -> Floats | None:
    return None if innovations is None else innovations[rows]


def _sample(
    scanned: Scan, is_sampled: Mask, used: Ints, errors: Floats, types: Labels, columns: Ints | None
) -> Sample:
    rows = used[is_sampled[used]]
    values = scanned.kept[np.searchsorted(np.flatnonzero(is_sampled), rows)]
    numbers = 1 + (np.arange(values.shape[1]) if columns is None else columns)
    return Sample(values, errors[rows], _at(scanned.innovations, rows), types.take(rows), numbers)


def _account(
    contents: Contents, present: Mask, faults: dict[str, Mask], strict: bool
) -> tuple[Ints, dict[str, int], list[Notice]]:
    """Return the indices of the usable observations, the numbers dropped by reason, and warnings.

    `present` marks the rows that are observations, not padding. `faults` has a mask for each
    reason, and the first that applies counts. With `strict`, a missing value, invalid error or
    missing position raises InputError instead.
    """
    usable, dropped, warnings = present.copy(), {}, list[Notice]()
    for reason, faulty in faults.items():
        if not (count := int((usable & faulty).sum())):
            continue
        if strict and reason in _FAULTS:
            first = contents.file_rows(np.flatnonzero(usable & faulty))[0]
            raise InputError(
                f"{count:,} observation(s) have {_FAULTS[reason]} ({reason}), the first at index "
                f"{first}; without --strict they are dropped"
            )
        if reason in ("bad_error", "no_location"):
            text = f"dropped {count:,} observation(s) with {_FAULTS[reason]}"
            warnings.append(Notice(Kind.DROPPED, text, reason))
        if reason == "duplicate":
            text = f"dropped {count:,} duplicate(s) of observations in another file"
            warnings.append(Notice(Kind.DROPPED, text, reason))
        dropped[reason] = count
        usable &= ~faulty
    if not usable.any():
        cause = "every observation was dropped" if dropped else "the dump has no observations"
        warnings.append(Notice(Kind.NO_OBSERVATIONS, f"{cause}, so T = I and DFS is 0"))
    return np.flatnonzero(usable), dropped, warnings


def check_shapes(contents: Contents) -> None:
    """Raise InputError for sizes that do not fit each other or memory, before values are read."""
    ensembles, background = contents.ensembles, contents.ensembles["Yb"]
    for name, ensemble in ensembles.items():
        check_members(ensemble)
        require_memory(_BYTES_PER_ROW * ensemble.shape[0], str(ensemble))
        if is_of_observations(name):
            check_fit(ensemble, background, "observations")
        if not name.endswith("_mod"):
            check_fit(ensemble, background, "members")
    for name, found in contents.fields.items():
        if name in OBS_VECTORS and name not in ERROR_NAMES and not found.is_text:
            found.check_vector(contents.rows, contents.owner)
