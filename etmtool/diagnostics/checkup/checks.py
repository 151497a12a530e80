"""The seven questions of a checkup, each answered from the reports that bear on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isnan

from etmtool.diagnostics.checkup.examination import SWEEPS, Examination
from etmtool.diagnostics.common.ensemble_size import (
    has_enough_members,
    members_caveats,
    members_finding,
)
from etmtool.diagnostics.innovations.verdict import BIASED_FROM
from etmtool.ensemble.consistency import MISFITS, Fit
from etmtool.ensemble.predominance import PREDOMINANT_FROM, WEAK_FROM
from etmtool.notices import Kind
from etmtool.report.report import Check, NextStep, Report, Status, caveats_of
from etmtool.report.wording import in_a_row, number, percent, sentence, with_error

OK, ATTENTION, SKIPPED = Status
INPUT, FILTER, SPREAD, SIZE = "input", "filter", "spread and errors", "ensemble size"
LOCALIZATION, TRANSFORM, PRECISION = "localization", "transform", "precision"
_POOLING = ("innovations", "dfs", "sweep")


@dataclass(frozen=True)
class _Answer:
    status: Status
    finding: str
    parts: Sequence[Report] = ()
    advice: str = ""
    remarks: Sequence[str] = ()


def checks_of(examined: Examination) -> list[Check]:
    checks = []
    for name, (command, answer_of) in _QUESTIONS.items():
        answer = answer_of(examined)
        step = _step(examined, command, answer.parts)
        checks.append(Check(name, step=step, **vars(answer)))
    return checks


def why_not_the_filter(examined: Examination) -> str | None:
    """Return why the recomputed analyses may not be those of the user's filter, or None."""
    is_refuted = examined.filter_match == "no" or (examined.found.audit and not examined.found.fits)
    if is_refuted and not examined.found.is_blurred:
        return "Depends on the filter's settings, which do not fit."
    if examined.is_taper_open:
        return "Depends on your tapers: give --localize or --localize-vertical, even if none."
    return None


def _step(examined: Examination, command: str, parts: Sequence[Report]) -> NextStep:
    """Return the etmtool `command` to suggest for the details of a check, with its options.

    `parts` are the reports on which the check rests. The options reproduce the first of them, on
    the same sample of analyses.
    """
    settings = parts[0].settings if parts else {}
    words = [f"--over {settings.get('over', 'localization')}"] if command == "sweep" else []
    if command in ("dpp-report", "conditioning") and settings.get("at") == "obs":
        words.append("--at obs")
    if command == "innovations" and settings.get("analysis_mean") == "computed":
        settings = examined.parts["dfs"].settings
    if "sample" in settings and command != "conditioning":
        words.append(f"--sample {settings['sample']}")
        words += [f"--seed {settings['seed']}"] if settings["seed"] else []
    if command in _POOLING and examined.account.settings.get("pooled"):
        words.append("--pool")
    is_found = examined.found.settings and command not in ("inspect", "audit")
    return NextStep("see more", command, " ".join(words), examined.options if is_found else None)


def _obstacle(examined: Examination, part: str, *, needs_scheme: bool = True) -> _Answer | None:
    """Return a "skipped" answer if a check cannot rely on the report named `part`, or else None.

    That is so if no observation is usable or the report failed. With `needs_scheme`, it is also so
    if the dump lacks the members, or the settings used may not be those of the user's filter.
    """
    if not examined.account.observations["used"]:
        return _Answer(SKIPPED, "Depends on the input, which has no usable observation.")
    if part in examined.obstacles:
        return _Answer(SKIPPED, sentence(examined.obstacles[part]))
    if needs_scheme and not examined.account.members:
        return _Answer(SKIPPED, "Save every member, and not only their mean and spread.")
    if needs_scheme and (why := why_not_the_filter(examined)):
        return _Answer(SKIPPED, why)
    return None


def _size_doubt(examined: Examination) -> _Answer | None:
    """Return a "skipped" answer if the members are no fair sample of the errors, or else None."""
    if doubt := examined.parts["dfs"].size_doubt:
        return _Answer(SKIPPED, f"Depends on the ensemble, and {doubt}.")
    return None


def _warnings_of(report: Report | None, kind: Kind) -> list[str]:
    """Return the report's warnings of one `kind`."""
    kinds = report.warning_kinds if report else {}
    return [text for text, its_kind in kinds.items() if its_kind[0] is kind]


def _input(examined: Examination) -> _Answer:
    account = examined.account
    if account.warnings:
        return _Answer(ATTENTION, sentence(account.warnings[0]), [account])
    if not account.observations["used"]:
        return _Answer(ATTENTION, "No observation is usable.", [account])
    return _Answer(OK, "Nothing looks wrong in the files.", [account])


def _filter(examined: Examination) -> _Answer:
    found = examined.found
    if found.audit is None:
        return _Answer(ATTENTION if examined.filter_match == "no" else SKIPPED, found.obstacle)
    verdict, *doubts = found.audit.findings
    if found.is_blurred:
        finding = "Ya may be interpolated, so it cannot confirm your settings: save Xa and Xb."
        return _Answer(SKIPPED, finding)
    remarks = caveats_of(found.audit)
    doubts += map(sentence, _warnings_of(examined.parts.get("dfs"), Kind.DAMAGED_STATE))
    if doubts and found.audit.summary["grade"] != "no":
        return _Answer(
            ATTENTION, doubts[0], [found.audit], remarks=[verdict, *doubts[1:], *remarks]
        )
    status = OK if found.fits and examined.filter_match != "no" else ATTENTION
    if found.fits and status is ATTENTION:
        remarks, verdict = [verdict, *remarks], "The settings that fit best fail on other rows."
    return _Answer(status, verdict, [found.audit], " ".join(doubts), remarks)


def _spread(examined: Examination) -> _Answer:
    if skipped := _obstacle(examined, "innovations", needs_scheme=False):
        return skipped
    report = examined.parts["innovations"]
    summary, (verdict, *remedies) = report.summary, report.findings
    if "fit" not in summary:
        return _Answer(SKIPPED, "Save y, the observed values, to have spread and R judged.")
    if summary["fit"] in MISFITS:
        if examined.filter_match == "no" and not examined.found.is_blurred:
            remedies = ["No remedy is given, as your filter's inflation and R factors are unknown."]
        return _Answer(ATTENTION, verdict, [report], " ".join(remedies))
    if not isinstance(summary["fit"], str):
        return _Answer(SKIPPED, verdict)
    if hidden := _warnings_of(report, Kind.OUTLIERS):
        return _Answer(ATTENTION, sentence(hidden[0]), [report], remarks=[verdict])
    ratio = with_error(
        float(summary["consistency_weighted"]), float(summary["consistency_weighted_stderr"])
    )
    lead = "They fit" if summary["fit"] == Fit.GOOD else "No misfit shows"
    finding = f"{lead}; the worst consistency is {ratio}."
    return _Answer(OK, finding, [report], remarks=[verdict])


def _size(examined: Examination) -> _Answer:
    if skipped := _obstacle(examined, "dfs") or _size_doubt(examined):
        return skipped
    report = examined.parts["dfs"]
    status = OK if has_enough_members(report) else ATTENTION
    finding, caveats = members_finding(report), members_caveats(report)
    if status is OK and isnan(float(report.summary["dfs_shortfall"])) and caveats:
        finding, caveats = caveats[0], []
    return _Answer(status, finding, [report], remarks=caveats)


def _localization(examined: Examination) -> _Answer:
    if skipped := _obstacle(examined, "localization") or _size_doubt(examined):
        return skipped
    sweeps = [examined.parts[over] for over in SWEEPS if over in examined.parts]
    judged = [each for each in sweeps if isinstance(each.summary["change_length"], bool)]
    if not judged:
        lack = (
            "There is no taper to vary."
            if examined.has_positions
            else "Save positions, to have a taper judged."
        )
        return _Answer(SKIPPED, sweeps[0].findings[0] if sweeps else lack)
    is_drawn_out = any(
        s.summary["recommended_length"] != s.summary["member_length"] for s in judged
    )
    if is_drawn_out and _has_bias(examined):
        return _Answer(SKIPPED, "Depends on spread and errors: a bias makes long tapers look good.")
    judged.sort(key=lambda each: not each.summary["change_length"])
    reasons = [line for each in judged for line in each.findings[1:]]
    remarks = [*reasons, *dict.fromkeys(line for each in judged for line in caveats_of(each))]
    if changes := [each.findings[0] for each in judged if each.summary["change_length"]]:
        return _Answer(ATTENTION, " ".join(changes), judged, remarks=remarks)
    tapers = in_a_row([str(each.numbers.taper) for each in judged])
    return _Answer(
        OK, f"No other length does clearly better than {tapers}.", judged, remarks=remarks
    )


def _has_bias(examined: Examination) -> bool:
    """True if bias dominates the innovations of a type whose spread and R do not explain them."""
    types = examined.parts["innovations"].tables["types"] if "innovations" in examined.parts else {}
    pairs = zip(types.get("fit", ()), types.get("bias_share", ()), strict=False)
    return any(fit in MISFITS and share > BIASED_FROM for fit, share in pairs)


def _transform(examined: Examination) -> _Answer:
    if skipped := _obstacle(examined, "dpp-report"):
        return skipped
    report = examined.parts["dpp-report"]
    plain, own = (float(report.summary[key]) for key in ("dpp_ratio", "filter_dpp_ratio"))
    status = OK
    if own < WEAK_FROM <= plain:
        status = ATTENTION
        finding = f"Your filter's own T mixes the members: its diagonal ratio is {number(own)}."
    elif own < WEAK_FROM:
        status, finding = ATTENTION, "T is not diagonally predominant: it mixes the members."
    elif own < PREDOMINANT_FROM:
        finding = f"Your filter's T is only weakly diagonal, with a ratio of {number(own)}."
    elif report.analyses > 1 and plain == own:
        share = percent(float(report.summary["share_predominant"]))
        finding = f"T is diagonally predominant in {share} of the analyses."
    else:
        finding = "T is diagonally predominant."
    return _Answer(status, finding, [report], remarks=caveats_of(report))


def _precision(examined: Examination) -> _Answer:
    if skipped := _obstacle(examined, "conditioning"):
        return skipped
    report = examined.parts["conditioning"]
    is_safe, error = report.summary["float32_safe"], float(report.summary["error_float32"])
    verdict = "is safe" if is_safe else "is not safe"
    finding = f"Single precision {verdict}: the error in T reaches {error:.2g}."
    remarks = [*report.findings[1:], *caveats_of(report)]
    return _Answer(OK if is_safe else ATTENTION, finding, [report], remarks=remarks)


_QUESTIONS: dict[str, tuple[str, Callable[[Examination], _Answer]]] = {
    INPUT: ("inspect", _input),
    FILTER: ("audit", _filter),
    SPREAD: ("innovations", _spread),
    SIZE: ("dfs", _size),
    LOCALIZATION: ("sweep", _localization),
    TRANSFORM: ("dpp-report", _transform),
    PRECISION: ("conditioning", _precision),
}
