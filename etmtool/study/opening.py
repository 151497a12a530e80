"""The two steps from a source to a `Study`: `open_dump`, which gives a case, and `study_of`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from etmtool.dumps.assembly.sources import Source, open_unscreened
from etmtool.dumps.moments import Moments
from etmtool.dumps.screening.screen import Requirements, Unscreened
from etmtool.errors import InputError
from etmtool.local.executors import Executor, open_executor
from etmtool.notices import Kind, Notice
from etmtool.scheme.parsing import declare
from etmtool.study.analysis_points import At
from etmtool.study.case import Case, with_inflation_field, with_r_factors, with_some_taper
from etmtool.study.filters import filter_type
from etmtool.study.local_matrices import settings_in_force
from etmtool.study.modulated import Modulation, modulated_ensemble
from etmtool.study.options import Options, check_options
from etmtool.study.planning import plan
from etmtool.study.study import Study


@dataclass(frozen=True)
class Opened:
    """An open input file whose observations are not yet screened."""

    unscreened: Unscreened
    options: Options
    executor: Executor

    def case(
        self,
        options: Options | None = None,
        *,
        holds_ensemble: bool = True,
        needs_positions: bool = True,
        modulation: Modulation | None = None,
        any_taper: bool = False,
    ) -> Case:
        """Return the usable observations with the filter's settings. It can be called again.

        `options` replace those that the file was opened with. Under localization, `holds_ensemble`
        requires the ensemble to fit in memory, and `needs_positions` drops observations without a
        position. `modulation` asks for a modulated ensemble. `any_taper` adds a placeholder
        localization if there is none, so that others can be tried.
        """
        unscreened = self.unscreened
        if options is None:
            options = self.options
        declared = declare(options, settings_in_force(unscreened, options))
        scheme = with_some_taper(declared.scheme, unscreened) if any_taper else declared.scheme
        needs = Requirements(
            position=needs_positions and (scheme.localize is not None or scheme.needs_sphere),
            modulated=bool(modulation and not modulation.taper),
            memory=holds_ensemble and scheme.is_local,
        )
        dump, unmatched = with_r_factors(unscreened.screen(options, needs), declared)
        warnings = (*declared.warnings, *unmatched)
        return Case(
            dump, scheme, declared, None, options, self.executor, warnings, modulation=modulation
        )


@contextmanager
def open_dump(
    source: Source, options: Options, moments: Moments = Moments.REFUSED
) -> Iterator[Opened]:
    """Open a filter's dump. `moments` says whether one of only means and spreads will do."""
    check_options(options)
    with (
        open_unscreened(source, options, moments) as unscreened,
        open_executor(options.get("workers"), options.get("scheduler")) as executor,
    ):
        yield Opened(unscreened, options, executor)


def study_of(
    case: Case,
    at: At = At.STATE,
    *,
    most: int | None = None,
    passes: int = 1,
    sampled: bool = True,
    matched: bool = True,
) -> Study:
    """Plan the analyses of a case, and return them ready to run on NumPy or Numba.

    `at` is where to centre them and `most` the size of their seeded sample, unless an option says.
    `passes` is about how often each is made, and 0 keeps to NumPy. Without `sampled` all are kept,
    for a caller that draws the sample itself. `matched` gives the study its `match`.
    """
    study = _planned(with_inflation_field(case), at)
    size = case.options.get("sample") or most or study.population
    study = study.on_best_path(passes * min(size, len(study.problem)))
    if matched:
        is_chosen = at is At.STATE or bool(case.options.get("at")) or study.at is not At.OBS
        study = _with_match(study, at_analysis_points=is_chosen and study.at is not At.FORECAST)
    return study.sample(size) if sampled else study


def _planned(case: Case, at: At) -> Study:
    filter_type(case).check(case)
    analysis_points, problem, warnings = plan(case, at)
    if case.scheme.thinning and analysis_points.at is At.GLOBAL:  # it just has fewer observations
        ((_, candidates, weights),) = problem.patches()
        case = replace(case, dump=case.dump.keeping(candidates[weights[0] > 0]))
        problem = plan(replace(case, scheme=replace(case.scheme, max_obs=None)), at)[1]
    modulated = None
    if case.modulation:
        modulated = modulated_ensemble(case.dump, case.scheme, case.modulation)
        warnings += modulated.warnings
    elif case.dump.has("Yb_mod"):
        text = (
            "the dump has a GETKF's modulated members, which these figures leave out; checkup "
            "uses them, and so do dfs, transform, audit, innovations and sweep with --modulated"
        )
        warnings += (Notice(Kind.NOT_MODELLED, text),)
    return Study(
        **vars(replace(case, warnings=(*case.warnings, *warnings))),
        analysis_points=analysis_points,
        problem=problem,
        numbers=np.arange(len(problem))
        if analysis_points.numbers is None
        else analysis_points.numbers,
        population=analysis_points.population or len(problem),
        modulated=modulated,
    )


def _with_match(study: Study, *, at_analysis_points: bool) -> Study:
    if not study.dump.has("Xa", "T", "Ya"):
        return study
    from etmtool.study.match.matching import match_under  # slow to import

    try:
        match = match_under(study, study.scheme, at_analysis_points=at_analysis_points)
        return replace(study, match=match)
    except InputError as error:  # the figures themselves do not need Xa, T or Ya
        warning = Notice(Kind.LEFT_OUT, f"filter_match is left out: {error}")
        return replace(study, warnings=(*study.warnings, warning))
