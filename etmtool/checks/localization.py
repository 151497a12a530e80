"""The check of the localization: whether another length of a taper does clearly better."""

from enum import Enum, auto

from etmtool.checks.examination import Examination
from etmtool.checks.prerequisites import lacks_analyses, lacks_sound_ensemble
from etmtool.checks.verdict import Check, Severity, Verdict, Words
from etmtool.diagnostics.common.sentences import letkf_caveats
from etmtool.diagnostics.sweep import sentences
from etmtool.report.wording import in_a_row


class Reason(Enum):
    KEEP = auto()
    CHANGE = auto()
    BIASED = auto()  # observations ask for a longer taper, but a bias makes them do so
    NO_VERDICT = auto()  # of the sweeps
    NO_TAPER = auto()
    NO_POSITIONS = auto()


_FINDINGS: dict[Enum, str] = {
    Reason.BIASED: "Depends on spread and errors: a bias makes long tapers look good.",
    Reason.NO_TAPER: "There is no taper to vary.",
    Reason.NO_POSITIONS: "Save positions, to have a taper judged.",
}


def judge(examined: Examination) -> Verdict:
    if skipped := lacks_analyses(examined, "localization") or lacks_sound_ensemble(examined):
        return skipped
    if not examined.sweeps:
        reason = Reason.NO_TAPER if examined.has_positions else Reason.NO_POSITIONS
        return Verdict(Severity.SKIPPED, reason)
    judged = {
        sweep.over: found
        for sweep in examined.sweeps
        if (found := sweep.recommendation) and not found.obstacle
    }
    if not judged:
        return Verdict(Severity.SKIPPED, Reason.NO_VERDICT)
    is_drawn_out = any(found.length != found.member_length for found in judged.values())
    if is_drawn_out and _has_bias(examined):
        return Verdict(Severity.SKIPPED, Reason.BIASED)
    if any(found.change_length for found in judged.values()):
        return Verdict(Severity.ADVICE, Reason.CHANGE, judged)
    return Verdict(Severity.OK, Reason.KEEP, judged)


def _has_bias(examined: Examination) -> bool:
    """True if bias dominates the innovations of a type whose spread and R do not explain them."""
    fits = examined.innovations.fits if "innovations" in examined.parts else []
    return any(each.is_misfit and each.is_biased for each in fits)


def words(verdict: Verdict, examined: Examination) -> Words:
    if verdict.reason is Reason.NO_VERDICT:
        return Words(sentences.advice(examined.sweeps[0]))
    if verdict.reason in _FINDINGS:
        return Words(_FINDINGS[verdict.reason])
    judged = verdict.values
    names = sorted(judged, key=lambda over: not judged[over].change_length)
    sweeps = [examined.parts[over] for over in names]
    remarks = [reason for sweep in sweeps for reason in sentences.reasons(sweep)]
    remarks += letkf_caveats("sweep", sweeps[0].account)
    remarks += dict.fromkeys(caveat for sweep in sweeps for caveat in sentences.caveats(sweep))
    if verdict.reason is Reason.CHANGE:
        changes = [sweep for sweep in sweeps if judged[sweep.over].change_length]
        return Words(" ".join(map(sentences.advice, changes)), remarks=remarks, parts=names)
    tapers = in_a_row([str(judged[over].taper) for over in names])
    return Words(
        f"No other length does clearly better than {tapers}.", remarks=remarks, parts=names
    )


CHECK = Check(
    "localization",
    "Would another length of the taper give a better analysis?",
    "sweep",
    judge,
    words,
    advice_keys=["recommended_length", "recommended_vertical_length"],
)
