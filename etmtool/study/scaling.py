"""Ensembles in units of the observations' errors."""

from collections.abc import Sequence

import numpy as np

from etmtool.arrays import Floats
from etmtool.bundles import bundle
from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.dumps.dump import Dump
from etmtool.errors import InputError
from etmtool.scheme.scheme import Scheme

# The limit on a spread or an innovation over its error. Its fourth power must not overflow.
_LARGEST_RATIO = 1e60


@bundle
class ScaledRows:
    """A matrix of observation-space perturbations times `factor` / `error_std`, read on demand.

    It has a row for each observation, and the members of all the `ensembles` as its columns. A
    missing value raises InputError, unless `missing_as_zero`.
    """

    ensembles: Sequence[Ensemble]
    error_std: Floats
    factor: float
    missing_as_zero: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.error_std), sum(ensemble.members for ensemble in self.ensembles)

    def __getitem__(self, rows: slice) -> Floats:
        parts = [ensemble[rows] for ensemble in self.ensembles]
        values = parts[0] if len(parts) == 1 else np.hstack(parts)
        name = self.ensembles[0].name
        if np.isnan(values[:, 0]).any() or np.isnan(values[:, -1]).any():  # centring spreads NaN
            if not self.missing_as_zero:
                names = " or ".join(ensemble.name for ensemble in self.ensembles)
                raise InputError(f"{names} has a missing value at an observation that is used")
            values[np.isnan(values)] = 0
        values *= (self.factor / self.error_std[rows])[:, None]
        return in_range(values, f"the spread of {name}")


def scaled_rows(dump: Dump, scheme: Scheme, ensembles: Sequence[Ensemble]) -> ScaledRows:
    return ScaledRows(ensembles, dump.error_std, np.sqrt(scheme.inflation / (dump.members - 1)))


def in_range(ratios: Floats, what: str) -> Floats:
    ends = (abs(extreme.reduce(ratios, axis=None, initial=0)) for extreme in (np.fmin, np.fmax))
    if max(ends) > _LARGEST_RATIO:
        raise InputError(
            f"{what} is over {_LARGEST_RATIO:g} times an observation's error; "
            "is a fill value not declared?"
        )
    return ratios
