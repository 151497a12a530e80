"""Run the diagnostics of a checkup on one study. Every figure comes from one of them."""

import shlex
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from etmtool import progress
from etmtool.arrays import spans
from etmtool.checks.examination import SWEEPS, Examination, Search
from etmtool.diagnostics.checkup.settings import stated_settings, with_found
from etmtool.diagnostics.common.account import case_account
from etmtool.diagnostics.common.analyses import type_counts
from etmtool.diagnostics.common.known_scheme import KnownScheme
from etmtool.diagnostics.common.modulation import with_modulation
from etmtool.diagnostics.conditioning import numbers as conditioning
from etmtool.diagnostics.dfs import numbers as dfs
from etmtool.diagnostics.dpp_report import numbers as dpp
from etmtool.diagnostics.innovations import numbers as innovations
from etmtool.diagnostics.sweep import numbers as sweep
from etmtool.diagnostics.sweep.common import Trials
from etmtool.dumps.dump import MeansAndSpreads
from etmtool.errors import EtmtoolError
from etmtool.notices import OF_THE_DATA
from etmtool.study.analysis_points import At
from etmtool.study.case import with_inflation_field
from etmtool.study.modulated import Modulation
from etmtool.study.opening import Opened, study_of
from etmtool.study.options import Options
from etmtool.study.study import Study

MOST_ANALYSES = 2000
_PASSES = 12  # over the sample, most of them in the sweeps
# A sweep's work is counted as its analyses, times the values of Yb that the median one takes.
_WORK_OF_A_SWEEP, _FEWEST_SWEPT = 4e7, 200
_WORK_OF_A_SERIAL_SWEEP = 2e8  # which cannot be sampled, as each length takes a whole pass
_NO_TRANSFORM = "a modulated filter has no k x k transform to judge"
_MOST_PRECISE = 16  # observations whose analyses join the sample that judges precision


def examine(
    opened: Opened, modulation: Modulation | None, search: Search, *, is_for_pool: bool | None
) -> Examination:
    """Run the diagnostics under the settings that `search` found.

    `is_for_pool` says whether the cycle will be pooled or reported alone; None allows for both.
    """
    options = opened.options
    size = options.get("sample") or MOST_ANALYSES
    shared = {**with_found(opened, search.settings), "sample": size, "arrays": False, "plot": False}
    case = opened.case(cast(Options, shared), modulation=modulation)
    dump = case.dump
    account = case_account(case).warned(*dump.unit_warnings())
    types = type_counts(dump)
    parts: dict[str, Any] = {}
    errors: dict[str, str] = {}
    if dump.used and isinstance(dump, MeansAndSpreads):
        parts["innovations"] = innovations.measure(with_inflation_field(case))
    elif dump.used or dump.file.has_only_transforms:
        study = study_of(case, At.OBS, passes=_PASSES, sampled=False)
        account = account.warned(*study.warnings)
        if study.modulated:
            account = with_modulation(account, study.modulated)
        parts, errors = _parts(study, options, is_for_pool)
    for numbers in filter(None, [None if search.is_inherited else search.audit, *parts.values()]):
        account = account.warned(*(w for w in numbers.account.warnings if w.kind in OF_THE_DATA))
    is_said = search.fits or case.scheme.is_local or "localize" in case.stated
    always = {name for name in case.stated if getattr(case.scheme, name) not in (None, ())}
    named = (*always, *case.stated & {"localize", "localize_vertical"})
    return Examination(
        account.warned(*dump.late_warnings),
        types,
        search,
        parts,
        errors,
        options=case.scheme.as_options(*named),
        has_positions=dump.positions.count > 0 or dump.repeats_observations,
        is_taper_open=dump.positions.count > 0 and not (is_said or dump.repeats_observations),
        stated=stated_settings(opened),
        known=KnownScheme(case.scheme, named),
        is_modulated=bool(modulation),
        config=f"--config {shlex.quote(str(config))}" if (config := options.get("config")) else "",
    )


def _parts(
    whole: Study, options: Options, is_for_pool: bool | None
) -> tuple[dict[str, Any], dict[str, str]]:
    """Run a checkup's diagnostics, and return their numbers and the error of each that failed."""
    sample = whole.sample(options.get("sample") or MOST_ANALYSES)
    parts: dict[str, Any] = {"dfs": dfs.measure(sample)}
    drawn = sample.options | {"plot": options.get("plot", False)}
    jobs: dict[str, Callable[[], Any]] = {
        "innovations": partial(innovations.measure, whole, leaves_trace=is_for_pool is not False),
        "dpp-report": partial(dpp.measure, replace(sample, options=drawn), with_matrices=False),
        "conditioning": partial(_conditioning, whole, sample, bool(is_for_pool)),
    }
    work = max(parts["dfs"].draw.n_obs, 1) * whole.filter.width
    tapers = (whole.scheme.localize, whole.scheme.localize_vertical)
    for over, taper in zip(SWEEPS, tapers, strict=True):
        if taper and whole.has_tapers:
            jobs[over] = partial(_sweep, whole, over, work, options.get("sample"))
    errors = {}
    if not whole.filter.has_transform:
        errors = dict.fromkeys(("dpp-report", "conditioning"), _NO_TRANSFORM)
        jobs = {name: job for name, job in jobs.items() if name not in errors}
    for done, (name, job) in enumerate(jobs.items()):
        progress.advance(f"Checking {whole.dump.file.source[-30:]}", done, len(jobs))
        try:
            parts[name] = job()
        except EtmtoolError as error:
            errors[name] = str(error)
    return parts, errors


def _sweep(whole: Study, over: str, work: float, size: int | None) -> sweep.SweepNumbers:
    """Compare several localization lengths on a sample of the analyses.

    `over` is "localization" for the horizontal length, or "vertical". `size` is the number of
    analyses; if None, it is chosen from `work`, the cost of one analysis. Raise EtmtoolError for a
    serial filter that is too large to sweep.
    """
    if not whole.filter.is_spectrum_own and work * whole.dump.used > _WORK_OF_A_SERIAL_SWEEP:
        raise EtmtoolError("so large a serial filter takes long, and is left to etmtool sweep")
    size = size or int(np.clip(round(_WORK_OF_A_SWEEP / work, -2), _FEWEST_SWEPT, MOST_ANALYSES))
    return sweep.measure(whole.sample(size), Trials(over, sample=size))


def _conditioning(
    whole: Study, sample: Study, is_for_pool: bool
) -> conditioning.ConditioningNumbers:
    """Measure the condition numbers and whether float32 is safe, without missing the worst case.

    A `sample` of the analyses could miss one observation with a tiny error, so the analyses at the
    most precise observations are added. If analyses are not centred on observations, all of `whole`
    are used.
    """
    if sample.is_sample and whole.at is At.OBS:
        rows, dump = whole.problem.observations.rows, whole.dump
        sizes = np.concatenate([(rows[s] ** 2).sum(axis=1) for s in spans(dump.used, dump.members)])
        sample = whole.only(np.union1d(sample.numbers, np.argsort(sizes)[-_MOST_PRECISE:]))
    elif sample.is_sample:
        sample = whole
    return conditioning.measure(sample, None, may_miss_the_worst=False, is_for_pool=is_for_pool)
