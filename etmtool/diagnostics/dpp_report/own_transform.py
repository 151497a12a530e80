"""The filter's own T beside the symmetric one: the stored T, or its variant's as it is rotated."""

from dataclasses import dataclass, replace

import numpy as np

from etmtool.arrays import Floats, Ints, seeded_sample
from etmtool.ensemble.misfit import Grade
from etmtool.ensemble.predominance import verdict
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.validity import centred_product, measured_predominance
from etmtool.ensemble.variants import ROTATION, VARIANTS, Choices, bare_transforms, symmetric
from etmtool.errors import InputError
from etmtool.local.problem import Problem
from etmtool.notices import Kind, Notice
from etmtool.report.statistics import counted, median
from etmtool.scheme.scheme import unrotated
from etmtool.study.analysis_points import At, places_of
from etmtool.study.match.stored_transforms import (
    is_at,
    read_transforms,
    transform_count,
    transform_positions,
)
from etmtool.study.study import Study

_SAMPLE = 200
_MOST_MATRIX_VALUES = 2_000_000  # in the sample, so a large ensemble gets a smaller one
_SAME_WITHIN = 1e-4  # relatively, which allows for a filter that works in single precision
_KEYS = ("dpp_ratio", "distance_identity")


@dataclass(frozen=True)
class OwnTransform:
    """How nearly diagonal the ensemble transforms T that the user's filter applies are.

    `dpp_ratio` is T's mean diagonal over the root mean square of its other entries, and
    `distance_identity` the Frobenius norm of T − I. Both are medians over a sample of analyses,
    or NaN if the filter rotates its members and the dump does not show how.
    """

    name: str  # "stored", or the filter's variant
    dpp_ratio: float
    distance_identity: float
    symmetric_ratio: float  # the symmetric T's dpp_ratio on the same sample

    @property
    def is_known(self) -> bool:
        return not np.isnan(self.dpp_ratio)

    def reverses(self, plain_ratio: float) -> bool:
        """True if the filter's and the symmetric T differ in the verdict on diagonal predominance.

        `plain_ratio` is the symmetric T's ratio of diagonal to off-diagonal entries over all
        analyses. The filter's verdict must differ both from that ratio's verdict and from the
        symmetric T's verdict on the filter's sample.
        """
        own, *others = verdict(np.array([self.dpp_ratio, plain_ratio, self.symmetric_ratio]))
        return self.is_known and own not in others


def own_transform(study: Study, n_obs: Ints) -> tuple[OwnTransform | None, list[Notice]]:
    """Measure how nearly diagonal the filter's own transform T is; return that and any warnings.

    T is the one stored in the dump, or else is built for the filter's variant, with the rotation
    that Xa or Ya shows. The result is None if that is the symmetric T. `n_obs` counts the
    observations of each of the study's analyses.
    """
    size = min(_SAMPLE, max(1, _MOST_MATRIX_VALUES // study.dump.members**2))
    observed = np.flatnonzero(counted(n_obs))
    sample, warnings = observed[seeded_sample(len(observed), size, study.seed)], []
    if transform_count(study.dump) and not study.dump.is_subset:
        try:
            return _measure(study, *_stored_sample(study, sample, size)), []
        except InputError as error:
            text = f"the filter's figures are its variant's, not the stored T's: {error}"
            warnings.append(Notice(Kind.IGNORED_DATA, text))
    variant, rotation = VARIANTS[study.scheme.variant], _fitted_rotation(study)
    if rotation is None and variant.is_rotated:
        return OwnTransform(study.scheme.variant, np.nan, np.nan, np.nan), warnings
    if rotation is None and variant.is_symmetric:
        return None, warnings
    return _measure(study, study.problem.at(sample), None, rotation), warnings


def _fitted_rotation(study: Study) -> Floats | None:
    """Return the rotation or order (k, k) of the members that Xa or Ya proves, if there is one."""
    if study.match is None or study.match.stored == "T":
        return None
    is_rotated = VARIANTS[study.scheme.variant].is_rotated
    if not is_rotated and study.match.grade is Grade.EXACT:
        return None
    from etmtool.diagnostics.audit.rotation import fit_rotation  # slow to import
    from etmtool.study.match.replica import Replica, evidence_of

    evidence = evidence_of(study, max(_SAMPLE, 2 * study.dump.members))
    if evidence is None or evidence.name == "T":
        return None
    rotation = fit_rotation(Replica(study, evidence), study.scheme)
    is_proved = rotation.is_exact or (is_rotated and rotation.grade is Grade.CLOSE)
    return rotation.matrix if is_proved else None


def _stored_sample(study: Study, sample: Ints, size: int) -> tuple[Problem, Floats]:
    """Return a sample of analyses, and the filter's stored transforms (analyses, k, k) for them.

    `sample` indexes the study's analyses, and is used if the filter stored its transforms at the
    same positions. Otherwise up to `size` of the stored transforms are drawn, and analyses are set
    up at their positions. k is the number of members.
    """
    dump, problem, count = study.dump, study.problem, transform_count(study.dump) or 0
    is_chosen = study.at is At.POINTS and count > 1
    if count == study.population and not is_chosen and is_at(dump, study.analysis_points.positions):
        return problem.at(sample), read_transforms(dump, study.numbers[sample])
    chosen = seeded_sample(count, size, study.seed)
    if count == 1 or study.is_global:
        return Problem(problem.observations), read_transforms(dump, chosen)
    positions = transform_positions(dump, count).take(chosen)
    analysis_points = places_of(positions, problem.localization, len(chosen))
    analysis_points = replace(
        analysis_points, inflation=study.field.at(positions) if study.field else None
    )
    return replace(problem, analysis_points=analysis_points), read_transforms(dump, chosen)


def _measure(
    study: Study, problem: Problem, stored: Floats | None, rotation: Floats | None = None
) -> OwnTransform | None:
    scheme, parts = study.scheme, []
    choices = Choices(study.seed, span_fraction=scheme.span_fraction or 1)
    for rows, stack in problem.stacks():
        spectrum = Spectrum(stack, vectors=True)
        own = VARIANTS[unrotated(scheme).variant].build(spectrum, choices)
        if rotation is not None:
            own = own @ rotation
        is_used = stack.n_obs > 0
        if stored is not None:
            theirs = stored if problem.analysis_points is None else stored[rows]
            inflation = scheme.inflation * problem.inflation_at(rows)[:, None, None]
            own = bare_transforms(theirs, centred_product(own), inflation, scheme.relaxation)
            is_used = is_used & theirs.any(axis=(1, 2))  # T may be zero on land
        both = map(measured_predominance, (own, symmetric(spectrum)))
        columns = np.broadcast_arrays(is_used, *(each[key] for each in both for key in _KEYS))
        parts.append(np.array(columns))
    is_used, *figures = np.hstack(parts)
    ratio, distance, *of_symmetric = (median(values[counted(is_used)]) for values in figures)
    if stored is not None and np.allclose([ratio, distance], of_symmetric, _SAME_WITHIN, 0):
        return None
    name = scheme.variant if stored is None else "stored"
    if rotation is not None and name == "symmetric":
        name = ROTATION
    return OwnTransform(name, ratio, distance, of_symmetric[0])
