"""What the audit finds, as values: the settings, how well they fit, and what is odd."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from etmtool.bundles import bundle
from etmtool.diagnostics.audit.causes import Cause, Fault
from etmtool.diagnostics.audit.doubts import Doubt, doubts_on
from etmtool.diagnostics.audit.fitting import LENGTHS, FittedScheme
from etmtool.diagnostics.audit.groups import levels_table, types_table, unchanged_share
from etmtool.diagnostics.audit.model import SEARCH_SAMPLE, FoundModel, find_model
from etmtool.diagnostics.audit.outliers import typical_misfit
from etmtool.diagnostics.audit.r_factors import with_factors_merged
from etmtool.diagnostics.audit.ranges import Range
from etmtool.diagnostics.common.account import Account, dump_account, stated_settings
from etmtool.diagnostics.common.analyses import observation_table
from etmtool.diagnostics.common.match_words import notices
from etmtool.dumps.time.cycles import proposed_split
from etmtool.ensemble.misfit import Grade
from etmtool.errors import InputError
from etmtool.local.engine_choice import engine_of
from etmtool.notices import Kind, Notice
from etmtool.report.tables import Table
from etmtool.scheme.scheme import SCHEME_NAMES, Scheme
from etmtool.study.analysis_points import At
from etmtool.study.match.judging import match_of
from etmtool.study.match.matching import match_under
from etmtool.study.match.replica import SAMPLE, Replica, evidence_of
from etmtool.study.match.state_evidence import why_no_state
from etmtool.study.match.stored_transforms import transform_count
from etmtool.study.options import Outputs
from etmtool.study.study import Match, Study

_ANALYSES_IN_A_SEARCH = 3000
_PASSES_IN_A_SEARCH = 10  # of a serial filter, as though each took all the observations


@bundle
class AuditNumbers:
    account: Account  # its `analyses` are the rows or matrices that were compared

    # What was stated.
    given: Scheme
    stated: frozenset[str]  # by an option or by the dump
    as_given: Match
    has_tapers: bool  # False for local matrices, which are localized already
    mean_of_field: float | None  # of a field of inflation, which is not fitted

    # What was found.
    scheme: Scheme
    match: Match  # of that scheme, row by row
    grade: Grade
    misfit: float  # of the worst type; NaN if neither the filter nor the model moves anything
    typical_misfit: float  # of a row
    worst_type: str
    fits: bool  # whether `scheme` describes the filter
    is_stochastic: bool
    is_reordered: bool  # whether the analysis has the members in another order
    is_rotation_proved: bool  # whether one rotation, which was not stated, gives the members
    ranges: tuple[Range, ...]
    unseen: frozenset[str]  # settings on which the stored analysis is silent
    causes: tuple[Cause, ...]  # why no model is exact
    doubts: tuple[Doubt | Cause, ...]  # the most telling first, with the first `causes`

    # What it was compared with.
    stored: str  # Xa, T or Ya
    population: int  # from which the rows or matrices were drawn
    is_mean_checked: bool
    unchanged_share: float  # of Xa, which is set aside
    has_innovations: bool
    split: str | None  # the length of a cycle, if the file seems to hold several

    types: Table
    levels: Table
    observations: Table
    candidates: tuple[FittedScheme, ...]
    plot_data: Mapping[str, Any]

    @property
    def faults(self) -> set[Fault]:
        return {cause.fault for cause in self.causes}

    @property
    def is_ya_interpolated(self) -> bool:
        """True if Ya may miss the stated tapers by interpolation alone, and cannot refute them."""
        return self.faults == {Fault.INTERPOLATION} and self.given.is_local

    @property
    def added_settings(self) -> dict[str, Any]:
        """The settings that were found and not stated, as keyword options."""
        names = self.scheme.differences(self.given)
        added = {name: self.scheme.value_of(name) for name in names if name not in self.stated}
        if "r_factor" in added:  # as a list, so that a type's name needs no quoting
            added["r_factor"] = [factor.text for factor in self.scheme.r_factor]
        return added

    @property
    def undetermined(self) -> list[str]:
        """The settings that the stored analysis leaves open."""
        names = self.unseen | {each.name for each in self.ranges if each.is_wide}
        return [name for name in SCHEME_NAMES if name in names]

    def options_for(self, scheme: Scheme) -> str:
        """Return `scheme` as options for this dump.

        What was stated is included even at its default, to override a wrong attribute in the file.
        """
        always = {name for name in self.stated if getattr(scheme, name) not in (None, ())}
        if self.has_tapers:
            always |= {"localize", *(self.stated & {"localize_vertical"})}
        always.discard("inflation")
        if self.mean_of_field is None:
            always.add("inflation")
        return scheme.as_options(*always)

    def without_long_tables(self) -> "AuditNumbers":
        return replace(self, observations={})


def measure(study: Study) -> AuditNumbers:
    """Find the settings that reproduce the filter's stored analysis; InputError if it has none.

    For localization to be fitted, the study's case must have been made with `any_taper=True`.
    """
    declared, options, dump = study.declared.scheme, study.options, study.dump
    analyses = _ANALYSES_IN_A_SEARCH + _PASSES_IN_A_SEARCH * dump.used
    study = study.on_best_path(analyses, is_taper_known=declared.is_local)
    given = replace(study.scheme, **{name: getattr(declared, name) for name in LENGTHS})
    at_analysis_points = study.at is not At.OBS or options.get("at") == "obs"
    evidence = evidence_of(
        study, options.get("sample") or SAMPLE, at_analysis_points=at_analysis_points
    )
    if evidence is None:
        raise InputError(_why_no_evidence(study))
    clustered = partial(
        evidence_of, study, SEARCH_SAMPLE, at_analysis_points=at_analysis_points, clustered=True
    )
    model = find_model(study, given, evidence, clustered)
    as_given = match_under(study, given, at_analysis_points=at_analysis_points)
    if as_given is None:  # a very large Xa, beside a Ya that is of no use
        replica = Replica(study, evidence)
        as_given = match_of(replica, replica.compare(given))
    return _numbers_of(study, model, as_given)


def _numbers_of(study: Study, model: FoundModel, as_given: Match) -> AuditNumbers:
    found = model.found
    evidence = found.evidence
    wanted = Outputs.by(study.options)
    return AuditNumbers(
        account=_account(study, model),
        given=model.given,
        stated=study.stated,
        as_given=as_given,
        has_tapers=study.has_tapers,
        mean_of_field=study.field.mean if study.field else None,
        scheme=with_factors_merged(found.scheme),
        match=model.match,
        grade=found.grade,
        misfit=found.misfit,
        typical_misfit=typical_misfit(found),
        worst_type=evidence.types.names[found.worst_type],
        fits=model.fits,
        is_stochastic=found.chance is not None,
        is_reordered=model.order is not None,
        is_rotation_proved=bool(model.rotation and model.rotation.is_exact),
        ranges=tuple(model.ranges),
        unseen=frozenset(model.unseen),
        causes=tuple(model.causes),
        doubts=doubts_on(model, is_global=study.is_global),
        stored=evidence.name,
        population=evidence.population,
        is_mean_checked=evidence.has_increments,
        unchanged_share=unchanged_share(evidence),
        has_innovations=study.dump.innovations is not None,
        split=proposed_split(study.dump),
        types=types_table(found),
        levels=levels_table(found),
        observations=observation_table(study.dump) if "observations" in wanted.tables else {},
        candidates=tuple(model.candidates),
        plot_data=_plot_data(model) if wanted.plot else {},
    )


def _account(study: Study, model: FoundModel) -> Account:
    scheme, evidence = model.found.scheme, model.found.evidence
    settings = {"stored": evidence.name, "seed": study.seed, "engine": engine_of(study.problem)}
    account = dump_account(study.dump, **model.given.described() | settings)
    account = account.warned(*study.warnings, *notices(model.match))
    for name in model.disagreeing:
        stated, needed = model.given.option(name), with_factors_merged(scheme).option(name)
        text = f"the stated {stated} does not fit the dump's {evidence.name}; {needed} does"
        account = account.warned(Notice(Kind.MISMATCH, text))
    return replace(account, analyses=len(evidence.numbers), stated=stated_settings(study))


def _why_no_evidence(study: Study) -> str:
    dump = study.dump
    if reasons := [dump.file.set_aside[n] for n in ("Xa", "Ya", "T") if n in dump.file.set_aside]:
        return reasons[0]
    if not (dump.has("Xa", "Ya") or transform_count(dump)):
        return (
            "the audit needs the dataset Ya (the filter's posterior at the observations), "
            "Xa (its analysed state) or T"
        )
    if not dump.used:
        return "no observation is usable, so there is nothing to audit; etmtool inspect says why"
    if dump.is_subset:
        return "the dump's Xa, Ya and T do not fit a subset of the observations or members"
    if not dump.has("Ya") and dump.has("Xa"):
        return f"Xa cannot be audited: {why_no_state(study)}"
    return "Ya is missing at every observation that is used, so there is nothing to audit"


def _plot_data(model: FoundModel) -> dict[str, Any]:
    """Return the plot's data: the filter's and the model's spreads and increments, to compare."""
    found, evidence = model.found, model.found.evidence
    before = evidence.before[:, :, -found.stored.shape[2] :]
    updates = (found.stored, found.modelled)
    spread = np.where(before.any(axis=2), before.std(axis=2), np.nan)
    return {
        "by_length": model.by_length,
        "rows": model.match.rows,
        "taper": found.scheme.localize or found.scheme.localize_vertical,
        "types": np.repeat(evidence.types.texts(), before.shape[1]),
        "spreads": [((before + update).std(axis=2) / spread).ravel() for update in updates],
        "increments": [
            update.mean(axis=2).ravel() for update in updates if evidence.has_increments
        ],
        "first_member": [update[:, :, 0].ravel() for update in updates],
    }
