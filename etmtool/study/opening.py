"""The one way from a source and the options to a `Study`, which several diagnostics can share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from etmtool.dumps.assembly.sources import Source, open_unscreened
from etmtool.dumps.screening.screen import Needs, Unscreened
from etmtool.errors import InputError, UsageError
from etmtool.local.engine_choice import with_engine
from etmtool.local.executors import Executor, open_executor
from etmtool.scheme.parsing import declare
from etmtool.scheme.scheme import PERTURBED
from etmtool.study.case import Case, with_inflation_field, with_r_factors, with_some_taper
from etmtool.study.centres import At
from etmtool.study.local_matrices import settings_in_force
from etmtool.study.match.replica import filter_match
from etmtool.study.modulated import Modulation, modulated_ensemble
from etmtool.study.options import Options, check_options
from etmtool.study.planning import plan
from etmtool.study.serial import why_not_serial
from etmtool.study.study import Study


@dataclass(frozen=True)
class Aim:
    """A diagnostic's defaults for where to centre its analyses, and how many to make.

    The user's options override them.
    """

    at: At = At.STATE
    most: int | None = None  # with more analyses than this, a seeded sample is taken
    passes: int = 1  # about how often each is made; 0 for work that has no compiled path
    modulation: Modulation | None = None


@contextmanager
def open_study(source: Source, options: Options, aim: Aim) -> Iterator[Study]:
    with open_case(source, options, modulation=aim.modulation) as case:
        yield study_of(case, aim)


@contextmanager
def open_case(
    source: Source,
    options: Options,
    *,
    holds_ensemble: bool = True,
    needs_positions: bool = True,
    modulation: Modulation | None = None,
    any_taper: bool = False,
) -> Iterator[Case]:
    """Open a filter's dump, and yield its usable observations with the filter's settings.

    Under localization, `needs_positions` drops observations without a position, and
    `holds_ensemble` requires the ensemble to fit in memory. `modulation` asks for a modulated
    ensemble. `any_taper` adds a placeholder localization if there is none, so that others can be
    tried.
    """
    needs = Needs(
        position=needs_positions,
        modulated=bool(modulation and not modulation.taper),
        memory=holds_ensemble,
    )
    with open_dump(source, options) as opened:
        yield opened.case(options, needs, any_taper=any_taper)


@dataclass(frozen=True)
class Opened:
    """An open input file whose observations are not yet screened.

    `case` screens them, and can be called again with other filter settings.
    """

    unscreened: Unscreened
    executor: Executor

    def case(self, options: Options, needs: Needs, *, any_taper: bool = False) -> Case:
        """Return the usable observations, and the filter settings from file and `options`.

        `needs` says what makes them usable; its demands on positions and memory apply only under
        localization. `any_taper` adds a placeholder localization if there is none.
        """
        unscreened = self.unscreened
        declared = declare(options, settings_in_force(unscreened, options))
        scheme = with_some_taper(declared.scheme, unscreened) if any_taper else declared.scheme
        needs = replace(
            needs,
            position=needs.position and scheme.localize is not None,
            memory=needs.memory and scheme.is_local,
        )
        dump, unmatched = with_r_factors(unscreened.screen(options, needs), declared)
        warnings = (*declared.warnings, *unmatched)
        return Case(dump, scheme, declared, None, options, self.executor, warnings)


@contextmanager
def open_dump(source: Source, options: Options) -> Iterator[Opened]:
    check_options(options)
    with (
        open_unscreened(source, options) as unscreened,
        open_executor(options.get("workers"), options.get("scheduler")) as executor,
    ):
        yield Opened(unscreened, executor)


def study_of(case: Case, aim: Aim) -> Study:
    """Plan the analyses of a dump, and return a study of a random sample of them.

    The sample's size is the option `sample`, or else `aim.most`; with neither, all are kept.
    """
    study = whole_study(case, aim)
    return study.sample(case.options.get("sample") or aim.most or study.population)


def whole_study(case: Case, aim: Aim) -> Study:
    """Return a study of all the analyses of a dump, ready to run on NumPy or Numba.

    Its `match` says how well the filter settings reproduce the analysis that the filter stored.
    `aim` gives the calling diagnostic's default centres and amount of work.
    """
    study = plan_study(with_inflation_field(case), aim)
    size = case.options.get("sample") or aim.most or study.population
    study = on_best_path(study, aim.passes * min(size, len(study.problem)))
    is_chosen = aim.at is At.STATE or bool(case.options.get("at")) or study.at is not At.OBS
    return with_match(study, at_centres=is_chosen and study.at is not At.FORECAST)


def plan_study(case: Case, aim: Aim) -> Study:
    """Return a study that sets up all the analyses of a dump, to be run with NumPy.

    `aim` gives their default centres, and any modulated ensemble. The filter settings are not yet
    checked against the analysis that the filter stored.
    """
    if case.scheme.is_serial and (what := why_not_serial(case, is_modulated=bool(aim.modulation))):
        raise UsageError(f"the serial filter of --taper-on increments is not modelled with {what}")
    if case.scheme.filter_variant == PERTURBED and aim.modulation:
        raise UsageError("perturbed observations are not modelled with modulated members")
    centres, problem, warnings = plan(case, aim.at)
    if case.scheme.thinning and centres.at is At.GLOBAL:  # an analysis of fewer observations
        ((_, candidates, weights),) = problem.patches()
        case = replace(case, dump=case.dump.keeping(candidates[weights[0] > 0]))
        problem = plan(replace(case, scheme=replace(case.scheme, max_obs=None)), aim.at)[1]
    modulated = None
    if aim.modulation:
        modulated = modulated_ensemble(case.dump, case.scheme, aim.modulation)
        warnings += modulated.warnings
    elif case.dump.has("Yb_mod"):
        warnings += (
            "the dump has a GETKF's modulated members, which these figures leave out; dfs, "
            "transform and audit use them with --modulated",
        )
    return Study(
        **vars(replace(case, warnings=(*case.warnings, *warnings))),
        centres=centres,
        problem=problem,
        numbers=np.arange(len(problem)) if centres.numbers is None else centres.numbers,
        population=centres.population or len(problem),
        modulated=modulated,
    )


def on_best_path(study: Study, analyses: int, *, is_taper_known: bool = True) -> Study:
    """Return the study set to use Numba kernels instead of NumPy, if that suits the job's size.

    `analyses` is how many will be computed. `is_taper_known` is False if the study's localization
    is only a placeholder for others that will be tried.
    """
    if not analyses or study.modulated:
        return study
    if study.scheme.is_serial:  # its pass costs about as much as an analysis at each observation
        analyses += study.dump.used
    return replace(study, problem=with_engine(study.problem, analyses, is_taper_known))


def with_match(study: Study, *, at_centres: bool) -> Study:
    try:
        return replace(study, match=filter_match(study, at_centres=at_centres))
    except InputError as error:  # the figures themselves do not need Xa, T or Ya
        return replace(study, warnings=(*study.warnings, f"filter_match is left out: {error}"))
