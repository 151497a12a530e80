"""The check of the filter: whether some settings reproduce the analysis that it stored."""

from enum import Enum, auto

from etmtool.checks.examination import Examination, NoAudit
from etmtool.checks.verdict import Check, Verdict, Words
from etmtool.diagnostics.audit import sentences
from etmtool.diagnostics.audit.fitting import LENGTHS
from etmtool.diagnostics.audit.numbers import AuditNumbers
from etmtool.diagnostics.common import match_words
from etmtool.diagnostics.common.account import Match
from etmtool.ensemble.misfit import Grade
from etmtool.notices import Kind
from etmtool.report.severity import Severity
from etmtool.report.wording import sentence


class Reason(Enum):
    FITS = auto()
    # Faults.
    BAD_MEMBER = auto()  # one is stale, or repeats another
    MISSING_ROWS = auto()
    NOT_ANALYSED = auto()
    WIDENED = auto()
    MISTAKE = auto()  # a model with it is exact
    PART_DIFFERS = auto()
    SETTINGS_MISS = auto()  # those that were stated, or that an earlier cycle proved
    # Advice.
    NOTHING_FITS = auto()
    GROUP_DIFFERS = auto()  # a whole variable or layer
    YA_CONTRADICTS = auto()
    ODD = auto()  # the settings fit, but the audit has a doubt
    # Skipped.
    NOT_AUDITED = auto()
    YA_INTERPOLATED = auto()
    TIES = auto()
    NOT_MODELLED = auto()


_NO_AUDIT = {
    NoAudit.NO_ANALYSIS: "Save Xa or Ya, your filter's analysis, to have its settings found.",
    NoAudit.NO_MEMBERS: "Save every member, before and after, to have the settings found.",
}


def judge(examined: Examination) -> Verdict:
    """Judge by the audit and by the match in use; a run's later cycle has only its own match."""
    search, audit = examined.search, _own_audit(examined)
    matches = [each for each in (audit and audit.match, examined.match) if each]
    if audit is None and not matches:
        return Verdict(Severity.SKIPPED, Reason.NOT_AUDITED)
    for match in matches:
        if reason := _damage_in(match):
            return Verdict(Severity.FAULT, reason, {"match": match})
    if search.mistakes:
        return Verdict(
            Severity.FAULT, Reason.MISTAKE, {"match": examined.match, "causes": search.mistakes}
        )
    return _on_the_misfit(examined, matches) or _on_a_fit(examined)


def _own_audit(examined: Examination) -> AuditNumbers | None:
    return None if examined.search.is_inherited else examined.search.audit


def _damage_in(match: Match) -> Reason | None:
    if match.stale or match.repeated:
        return Reason.BAD_MEMBER
    if match.missing:
        return Reason.MISSING_ROWS
    if match.unanalysed:
        return Reason.NOT_ANALYSED
    return Reason.WIDENED if match.is_widened else None


def _on_the_misfit(examined: Examination, matches: list[Match]) -> Verdict | None:
    """Return the verdict on settings that do not give the stored analysis; None if they do."""
    in_use = examined.match
    values = {"match": in_use}
    differing = next((match for match in matches if match.differing), None)
    is_missed = examined.is_analysis_missed
    unmodelled = examined.account.warnings_of(Kind.NOT_MODELLED)
    if unmodelled and (differing or is_missed):
        return Verdict(Severity.SKIPPED, Reason.NOT_MODELLED, values | {"warning": unmodelled[0]})
    if differing and not (examined.search.is_contradicted or _may_be_an_edge(examined, differing)):
        return Verdict(Severity.FAULT, Reason.PART_DIFFERS, {"match": differing})
    if (is_missed or differing) and _are_settings_known(examined):
        return Verdict(Severity.FAULT, Reason.SETTINGS_MISS, values)
    if is_missed or differing:
        return Verdict(Severity.ADVICE, Reason.NOTHING_FITS, values)
    if in_use and in_use.has_ties:
        return Verdict(Severity.SKIPPED, Reason.TIES, values)
    if in_use and in_use.may_be_interpolated and in_use.grade is Grade.NO:
        return Verdict(Severity.SKIPPED, Reason.YA_INTERPOLATED, values)
    return None


def _may_be_an_edge(examined: Examination, match: Match) -> bool:
    """True if scattered rows differ under a fitted boxcar, as they do if it is a little off."""
    audit = _own_audit(examined)
    if audit is None or match.differing is None or match.differing.regions:
        return False
    fitted = [getattr(audit.scheme, name) for name in LENGTHS if name not in audit.stated]
    return any(taper and taper.shape.is_stepped for taper in fitted)


def _are_settings_known(examined: Examination) -> bool:
    """True if settings were stated, or were found for an earlier cycle and should still hold."""
    search = examined.search
    if search.is_stated or not (search.audit and search.is_inherited and search.fits):
        return search.is_stated
    if search.audit.grade is Grade.EXACT:
        return True
    return not search.audit.match.misses and examined.filter_match is Grade.NO


def _on_a_fit(examined: Examination) -> Verdict:
    match, audit = examined.match, _own_audit(examined)
    values = {"match": match}
    if match and (match.odd_groups or match.idle_groups):
        return Verdict(Severity.ADVICE, Reason.GROUP_DIFFERS, values)
    if match and match.contradiction is not None:
        return Verdict(Severity.ADVICE, Reason.YA_CONTRADICTS, values)
    if audit and audit.doubts:
        return Verdict(Severity.ADVICE, Reason.ODD, values)
    return Verdict(Severity.OK, Reason.FITS, values)


def words(verdict: Verdict, examined: Examination) -> Words:
    search, audit = examined.search, _own_audit(examined)
    if verdict.reason is Reason.NOT_AUDITED:
        obstacle = search.obstacle or NoAudit.NO_ANALYSIS
        return Words(_NO_AUDIT.get(obstacle, f"No audit is possible: {search.error}."))
    match: Match | None = verdict.values["match"]
    found, doubts, caveats = [], [], []
    if audit:
        found, caveats = [sentences.verdict(audit)], sentences.caveats(audit)
        doubts = [sentences.doubt(audit, doubt) for doubt in audit.doubts]
    lead = _findings(verdict, match, audit)
    lead = lead or (doubts if verdict.reason is Reason.ODD else found)
    if verdict.reason is Reason.SETTINGS_MISS and search.is_contradicted:
        lead = [*doubts, *lead]
    explained = list(map(sentence, match_words.explanations(match))) if match else []
    first, *others = dict.fromkeys([*lead, *found, *doubts, *explained, *caveats])
    advice = ""
    if verdict.reason in (Reason.SETTINGS_MISS, Reason.NOTHING_FITS):
        advice = " ".join(doubt for doubt in doubts if doubt != first)
    if verdict.reason is Reason.FITS and match:
        first = " ".join([first, *explained])
    if verdict.reason is Reason.NOTHING_FITS and not advice:
        advice = "State your filter's settings, so that they can be tested."
    return Words(first, advice, [each for each in others if each not in f"{first} {advice}"])


def _findings(verdict: Verdict, match: Match | None, audit: AuditNumbers | None) -> list[str]:
    """Return the sentences that are the verdict's own, the weightiest first."""
    reason = verdict.reason
    if reason is Reason.MISTAKE:
        assert audit
        return [sentences.doubt(audit, mistake) for mistake in verdict.values["causes"]]
    if match is None:
        return []
    misfit = f"{match.stored} by {match.misfit:.2g}"
    if reason is Reason.NOT_MODELLED:
        texts = [f"the settings miss {misfit}, but {verdict.values['warning']}"]
    elif reason is Reason.YA_INTERPOLATED:
        texts = [f"the settings miss {misfit}, but {match_words.INTERPOLATED}: save Xa and Xb"]
    elif reason is Reason.TIES:
        texts = [f"the settings miss {misfit}, but {match_words.TIES}"]
    elif reason is Reason.SETTINGS_MISS:
        texts = [f"your filter's settings miss its {misfit}"]
    elif reason is Reason.NOTHING_FITS:
        nearest = f"; the nearest misses it by {audit.misfit:.2g}" if audit else ""
        texts = [f"no filter that etmtool can model gives this {match.stored}{nearest}"]
    elif reason is Reason.FITS and not audit:
        texts = [f"the settings give your filter's {match.stored} (misfit {match.misfit:.2g})"]
    else:
        texts = [*match_words.damage(match), *match_words.oddities(match)]
    return list(map(sentence, texts))


CHECK = Check(
    "filter", "Which settings reproduce what the filter really did?", "audit", judge, words
)
