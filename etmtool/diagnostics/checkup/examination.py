"""Run the diagnostics of a checkup on one study. Every figure comes from one of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from etmtool import progress
from etmtool.arrays import spans
from etmtool.diagnostics.checkup.settings import Found, find_settings
from etmtool.diagnostics.common.account import case_report
from etmtool.diagnostics.conditioning import conditioning_of
from etmtool.diagnostics.dfs.findings import word
from etmtool.diagnostics.dfs.numbers import measure
from etmtool.diagnostics.dpp_report import dpp_report_of
from etmtool.diagnostics.innovations.command import innovations_of
from etmtool.diagnostics.inspect import BY_TYPE, account_by_type
from etmtool.diagnostics.sweep.command import MOST_POINTS, sweep_of
from etmtool.diagnostics.sweep.common import Trials
from etmtool.dumps.screening.screen import Needs
from etmtool.ensemble.information import NEGLIGIBLE_GAMMA
from etmtool.errors import EtmtoolError
from etmtool.report.report import Report, without_long_tables
from etmtool.study.case import Case, with_inflation_field
from etmtool.study.centres import At
from etmtool.study.opening import Aim, Opened, whole_study
from etmtool.study.options import Options
from etmtool.study.study import Study

SWEEPS = ("localization", "vertical")
_PASSES = 12  # over the sample, most of them in the sweeps
# A sweep's work is counted as its analyses, times the values of Yb that the median one takes.
_WORK_OF_A_SWEEP, _FEWEST_SWEPT = 4e7, 200
_WORK_OF_A_SERIAL_SWEEP = 2e8  # which cannot be sampled, as each length takes a whole pass
_MOST_PRECISE = 16  # observations whose analyses join the sample that judges precision


@dataclass(frozen=True)
class Examination:
    """The reports of the diagnostics that a checkup ran, for one cycle or pooled over a run."""

    account: Report  # of the input alone
    parts: Mapping[str, Report]  # by their command, or for a sweep by what it varies
    obstacles: Mapping[str, str]  # for a part that is absent, why
    found: Found
    options: str  # that describe the whole scheme
    has_positions: bool
    is_taper_open: bool  # True if there are positions, and nobody has said how they are tapered

    @property
    def filter_match(self) -> str | None:
        """How well the settings reproduce the filter's stored analysis; None if it stored none."""
        grade = self.parts["dfs"].summary.get("filter_match") if self.parts.get("dfs") else None
        return None if grade is None else str(grade)


def examine(opened: Opened, options: Options, earlier: Found | None) -> Examination:
    """Find the filter's settings by an audit, and run the other diagnostics with those settings.

    `earlier` is what the audits of previous cycles found, or None for a first cycle. If that result
    is final, it is used in place of a new audit.
    """
    found = find_settings(opened, options, earlier)
    size = options.get("sample") or MOST_POINTS
    shared = {**options, **found.settings, "sample": size, "arrays": False, "plot": False}
    case = opened.case(cast(Options, shared), Needs(position=True, memory=True))
    account, dump = _account(case), case.dump
    obstacles: dict[str, str] = {}
    parts: dict[str, Report] = {}
    if dump.used and dump.file.has_only_moments:
        parts["innovations"] = innovations_of(with_inflation_field(case))
    elif dump.used or dump.file.has_only_transforms:
        study = whole_study(case, Aim(At.OBS, passes=_PASSES))
        account.warn(*study.warnings)
        parts, obstacles = _parts(study, options)
    account.warn(*dump.late_warnings)
    if not options.get("plot"):
        parts = {name: without_long_tables(part) for name, part in parts.items()}
    is_said = found.fits or case.scheme.is_local or "localize" in case.stated
    has_positions = dump.positions.count > 0 or dump.repeats_observations
    is_open = has_positions and not (is_said or dump.repeats_observations)
    always = {name for name in case.stated if getattr(case.scheme, name) not in (None, ())}
    described = case.scheme.as_options(*always, *case.stated & {"localize", "localize_vertical"})
    return Examination(account, parts, obstacles, found, described, has_positions, is_open)


def _account(case: Case) -> Report:
    account = case_report("checkup", case, 0, {})
    account.members = 0 if case.dump.file.has_only_moments else account.members
    account.warn(*case.dump.doubts_on_units())
    account.tables["types"], account.panels = account_by_type(case.dump), [BY_TYPE]
    return account


def _parts(whole: Study, options: Options) -> tuple[dict[str, Report], dict[str, str]]:
    """Run a checkup's diagnostics, and return their reports and the reason for each that failed."""
    sample = whole.sample(options.get("sample") or MOST_POINTS)
    parts, obstacles = {"dfs": word(measure(sample))}, {}
    drawn: Any = sample.options | {"plot": options.get("plot", False)}
    jobs: dict[str, Callable[[], Report]] = {
        "innovations": partial(innovations_of, whole),
        "dpp-report": partial(dpp_report_of, replace(sample, options=drawn)),
        "conditioning": partial(_conditioning, whole, sample),
    }
    work = max(float(parts["dfs"].summary["n_obs"]), 1) * whole.dump.members
    for over, taper in zip(
        SWEEPS, (whole.scheme.localize, whole.scheme.localize_vertical), strict=True
    ):
        if taper and whole.has_tapers:
            jobs[over] = partial(_sweep, whole, over, work, options.get("sample"))
    for done, (name, job) in enumerate(jobs.items()):
        progress.advance(f"Checking {whole.dump.file.source[-30:]}", done, len(jobs))
        try:
            parts[name] = job()
        except EtmtoolError as error:
            obstacles[name] = str(error)
    return parts, obstacles


def _sweep(whole: Study, over: str, work: float, size: int | None) -> Report:
    """Return a report that compares several localization lengths on a sample of the analyses.

    `over` is "localization" for the horizontal length, or "vertical". `size` is the number of
    analyses; if None, it is chosen from `work`, the cost of one analysis. Raise EtmtoolError for a
    serial filter that is too large to sweep.
    """
    if whole.tapers_increments and work * whole.dump.used > _WORK_OF_A_SERIAL_SWEEP:
        raise EtmtoolError("so large a serial filter takes long, and is left to etmtool sweep")
    size = size or int(np.clip(round(_WORK_OF_A_SWEEP / work, -2), _FEWEST_SWEPT, MOST_POINTS))
    return sweep_of(whole.sample(size), Trials(over, (), NEGLIGIBLE_GAMMA, (), size))


def _conditioning(whole: Study, sample: Study) -> Report:
    """Report on condition numbers and on whether float32 is safe, without missing the worst case.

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
    return conditioning_of(sample, None, may_miss_the_worst=False)
