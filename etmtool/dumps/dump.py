"""The screened dump that every report starts from."""

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from etmtool.arrays import Array, Floats, Ints, Mask
from etmtool.bundles import bundle
from etmtool.dumps.contents import Contents, File
from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.dumps.datasets.fields import Labels
from etmtool.dumps.positions import Positions, obs_positions, pressure_warnings, read_positions
from etmtool.dumps.times import Times, read_times
from etmtool.notices import Kind, Notice


@bundle
class Rejected:
    """The selected observations that failed quality control. Any value may be NaN."""

    index: Ints
    error_std: Floats
    innovations: Floats | None


@bundle
class Dump:
    """One analysis' data from a filter, after unusable observations have been dropped.

    Its observation arrays have a row for each used observation, in file order. Ensembles and
    positions are read on demand, so a dump is valid only while its file is open.
    """

    contents: Contents  # only for the package `dumps`; the others see it as `file`
    background: Ensemble  # Yb
    index: Ints  # the row in `contents`
    error_std: Floats
    correlation: Floats | None
    innovations: Floats | None
    types: Labels
    total: int
    dropped: dict[str, int]
    is_subset: bool  # fewer observations or members than the filter's: Ya, T and Xf do not fit
    is_present: Mask  # for each row of the file, whether it is an observation and no padding
    is_possible: Mask  # for each row of the file, whether the options select it, whatever its QC
    selection: dict[str, str]  # the options that select, as given
    has_repeated_members: bool
    rejected: Rejected
    warnings: tuple[Notice, ...]

    @property
    def file(self) -> File:
        return self.contents

    @property
    def members(self) -> int:
        return self.background.members

    @property
    def stored_members(self) -> int:
        """How many of the filter's own members are in use, which is the count in reports."""
        return self.members

    @property
    def used(self) -> int:
        return len(self.index)

    @property
    def file_index(self) -> Ints:
        """Each used observation's row in the whole, uncut file, which is the index in reports."""
        return self.contents.file_rows(self.index)

    @property
    def repeats_observations(self) -> bool:
        """True if each local analysis has its own rows in the file, so observations may recur."""
        return self.file.local_matrices is not None

    @property
    def late_warnings(self) -> list[Notice]:
        """Warnings about the faults, such as undeclared fills, in the values read so far."""
        return self.contents.late_warnings(np.s_[:])

    @property
    def types_in_file(self) -> tuple[str, ...]:
        """The sorted names of all types in the file, including those that this cycle lacks."""
        return self.contents.whole.type_names

    @cached_property
    def positions(self) -> Positions:
        return obs_positions(self.contents).take(self.index)

    @property
    def times(self) -> Times | None:
        times = read_times(self.contents)
        return times and times.take(self.index)

    @property
    def turns(self) -> Ints | None:
        """Each used observation's rank, from 0, in the order in which a serial filter took them.

        It is None if the file has no dataset `obs_order`, in which case the file's order applies.
        """
        if not self.has("obs_order"):
            return None
        return np.argsort(np.argsort(self.values("obs_order"), kind="stable"))

    @property
    def posterior(self) -> Ensemble | None:
        """The filter's analysis ensemble Ya at the used observations, where rows may be NaN.

        It is None if the file has no Ya, or if the dump is only a subset of what the filter used.
        """
        posterior = None if self.is_subset else self.contents.ensembles.get("Ya")
        return posterior and posterior.keeping(self.index)

    def has(self, *names: str) -> bool:
        """Whether the file has any of these datasets."""
        return any(map(self.contents.has, names))

    def values(self, name: str) -> Array:
        """Return the dataset `name` at the used observations, as numbers or as text."""
        found, shape = self.file.fields[name], (self.contents.rows, self.contents.owner)
        return (found.labels(*shape).texts() if found.is_text else found.vector(*shape))[self.index]

    def flags(self) -> Labels:
        """The QC flag of each used observation, as text."""
        found, shape = self.file.fields["obs_qc"], (self.contents.rows, self.contents.owner)
        if found.is_text:
            return found.labels(*shape).take(self.index)
        distinct, codes = np.unique(self.values("obs_qc"), return_inverse=True)
        return Labels(codes, tuple(f"{flag:.15g}" for flag in distinct))

    def listing(self, rows: Mask) -> "Dump":
        """Return a copy for looking up the file's observations that the mask `rows` marks.

        They may include dropped ones. Only the copy's index, types, positions and times are valid.
        """
        return replace(self, index=np.flatnonzero(rows), types=self.contents.types().take(rows))

    def of_rejected(self) -> "Dump":
        """Return a dump of the observations that failed quality control, not the used ones."""
        index = self.rejected.index
        whole = self.contents.ensembles["Yb"].of_members(self.background.columns)
        types, own = self.contents.types().take(index), vars(self.rejected)
        return replace(self, **own, background=whole.keeping(index), types=types, correlation=None)

    def unit_warnings(self) -> list[Notice]:
        """Return warnings on positions that lack `units` and look unlike degrees or pascals."""
        contents, points = self.contents, self.positions.horizontal
        warnings = [*pressure_warnings(contents, "state"), *pressure_warnings(contents, "forecast")]
        is_unsaid = self.positions.on_sphere and not contents.fields["obs_lat"].units
        may_be_radians = is_unsaid and points is not None and self.used >= 10
        if may_be_radians and not (np.abs(np.asarray(points)) > [np.pi / 2, 2 * np.pi]).any():
            warnings.append(
                Notice(
                    Kind.GUESSED,
                    "obs_lat is taken to be in degrees; if it is in radians, say so with --units "
                    "obs_lat=rad",
                )
            )
        return warnings

    def keeping(self, kept: Ints) -> "Dump":
        """Return a copy with only the observations `kept`, which are indices into the used ones.

        The others are counted as dropped, under "excluded". The flag `is_subset`, which says that
        the filter used more than this data, is left unchanged.
        """
        dropped = Counter(self.dropped) + Counter(excluded=self.used - len(kept))
        return replace(
            self,
            background=self.background.keeping(kept),
            index=self.index[kept],
            error_std=self.error_std[kept],
            correlation=None if self.correlation is None else self.correlation[np.ix_(kept, kept)],
            innovations=None if self.innovations is None else self.innovations[kept],
            types=self.types.take(kept),
            dropped=dict(dropped),
        )

    def ensemble(self, name: str) -> Ensemble | None:
        """Return the model-state ensemble `name`, of the selected members, or None if it is absent.

        `name` is "Xb" for the background, "Xa" for the analysis or "Xf" for the forecast.
        """
        ensemble = self.contents.ensembles.get(name)
        return ensemble and ensemble.of_members(self.background.columns)

    def positions_of(self, prefix: str, rows: Ensemble | None) -> Positions:
        """Return the positions of the model's elements; `prefix` is "state" or "forecast".

        If the ensemble `rows` is given, raise InputError unless there is one for each of its rows.
        """
        length = None if rows is None else rows.shape[0]
        return read_positions(self.contents, prefix, length, str(rows))


class MeansAndSpreads(Dump):
    """A dump that stores the ensemble's mean and spread at each observation, but no member.

    Its ensembles are two stand-ins with that mean and spread. Only what depends on one row at a
    time is true of them: they have no covariances, ranks or transform.
    """

    @property
    def stored_members(self) -> int:
        return 0
