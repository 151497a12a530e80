"""The check of the localization: whether another length of a taper does clearly better."""

from enum import Enum, auto

from etmtool.checks.examination import Examination
from etmtool.checks.experiment import is_drawn_out_by_bias, next_experiment, recommendations
from etmtool.checks.prerequisites import lacks_analyses, lacks_sound_ensemble
from etmtool.checks.verdict import Check, Verdict, Words
from etmtool.diagnostics.common.sentences import letkf_caveats
from etmtool.diagnostics.sweep import sentences
from etmtool.report.severity import Severity
from etmtool.report.wording import in_a_row


class Reason(Enum):
    KEEP = auto()
    CHANGE = auto()
    WAIT = auto()  # for the spread to be mended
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
    if not (judged := recommendations(examined)):
        return Verdict(Severity.SKIPPED, Reason.NO_VERDICT)
    if is_drawn_out_by_bias(examined):
        return Verdict(Severity.SKIPPED, Reason.BIASED)
    experiment = next_experiment(examined)
    if experiment.over:
        return Verdict(Severity.ADVICE, Reason.CHANGE, judged)
    return Verdict(
        Severity.OK, Reason.WAIT if experiment.is_length_waiting else Reason.KEEP, judged
    )


def words(verdict: Verdict, examined: Examination) -> Words:
    if verdict.reason is Reason.NO_VERDICT:
        return Words(sentences.advice(examined.sweeps[0]))
    if verdict.reason in _FINDINGS:
        return Words(_FINDINGS[verdict.reason])
    judged, experiment = verdict.values, next_experiment(examined)
    names = sorted(judged, key=lambda over: over != experiment.over)
    sweeps = [examined.parts[over] for over in names]
    remarks = [reason for sweep in sweeps for reason in sentences.reasons(sweep)]
    remarks += letkf_caveats("sweep", sweeps[0].account)
    remarks += dict.fromkeys(caveat for sweep in sweeps for caveat in sentences.caveats(sweep))
    tapers = in_a_row([str(judged[over].taper) for over in names])
    if verdict.reason is Reason.CHANGE:
        finding = sentences.step_advice(sweeps[0], experiment.factor)
    elif verdict.reason is Reason.WAIT:
        finding = (
            f"Keep {tapers} for now: another length may do better, but the spread comes first."
        )
    elif any(found.change_length for found in judged.values()):
        finding = f"Keep {tapers}: one analysis gains by another length, but cycling may undo that."
    else:
        finding = f"No other length does clearly better than {tapers}."
    return Words(finding, remarks=remarks, parts=names)


CHECK = Check(
    "localization",
    "Would another length of the taper give a better analysis?",
    "sweep",
    judge,
    words,
    advice_keys=["recommended_length", "recommended_vertical_length"],
)
