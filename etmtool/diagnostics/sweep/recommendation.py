"""Which length to take, from the members' score and the observations', and whether to change."""

from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.common.next_steps import in_own_terms
from etmtool.diagnostics.sweep.scores import Choice, Scores
from etmtool.dumps.datasets.fields import natural
from etmtool.errors import first_few
from etmtool.local.tapers import Taper
from etmtool.report.report import NextStep, Report
from etmtool.report.wording import percent

_AS_GOOD_WITHIN = 1.03  # times the member score, which is a variance
_LEAST_ERRORS = 2.5  # standard errors of `cv_excess`, for a warning or a change
_CORRELATED_UP_TO = 0.5  # a best length up to this share of `member_length` suggests correlation
_CLEARLY_BELOW = 0.8  # a type is named below this share of its score at `member_length`
_FEWEST_TO_NAME = 20  # held-out observations of a type


def recommend(report: Report, taper: Taper, scores: Scores | None, choice: Choice | None) -> None:
    """Recommend a length for `taper` in the report's summary and at the head of its findings.

    It is the length that best predicts held-out members (`member_length` in the summary), or the
    shortest that cross-validation on observations supports, if that is longer. `scores` and
    `choice` are that cross-validation's scores and favoured lengths, or None if it was not done.
    """
    table, summary = report.tables["sweep"], report.summary
    by_members = summary["member_length"] = _least(table["value"], table["member_score"])
    length = float(np.fmax(by_members, choice.low if choice else np.nan))
    summary |= {"recommended_length": length, "change_length": np.nan}
    if scores:
        _add_types(report, scores)
    if np.isnan(length):
        report.findings.append("No length can be recommended, as neither score can be computed.")
        return
    if np.ptp(table["value"]) == 0:
        report.findings.append("One length has nothing to be compared with; give several --values.")
        return
    is_correlated = bool(choice and choice.high <= _CORRELATED_UP_TO * by_members)
    is_correlated = is_correlated and _is_refuted(report, by_members)
    if scores and is_correlated:
        report.warn(_on_correlated_errors(report, scores, by_members))
    if choice and not (choice.beats_background or choice.is_undecided):
        report.caution("No length predicts the observations better than the background does.")
    _advise(report, taper, length, None if is_correlated else choice)
    report.findings.append(_reasons(by_members, choice, taper.unit))
    if length in (table["value"].min(), table["value"].max()) and not _are_all_alike(
        report, choice
    ):
        report.findings[-1] += " That is the end of the range."
        report.next_step = _beyond_the_end(report, length)
    report.caution("One analysis is judged; a cycled filter often does best with a longer taper.")


def _is_refuted(report: Report, length: float) -> bool:
    """True unless this localization length was tried and cross-validates about as well as any.

    "About as well" means within `_LEAST_ERRORS` standard errors in the report's table `sweep`.
    """
    # For an untried length this is True, which leaves callers to judge by the supported range.
    table = report.tables["sweep"]
    rows = np.isclose(table["value"], length)
    return not (table["cv_excess"][rows] <= _LEAST_ERRORS * table["cv_excess_stderr"][rows]).any()


def _least(values: Floats, scores: Floats) -> float:
    """Return the shortest of the lengths `values` that tie for the least score."""
    tied = values[scores <= np.fmin.reduce(scores) * (1 + 1e-12)]
    return float(tied.min()) if len(tied) else np.nan


def _add_types(report: Report, scores: Scores) -> None:
    names, values = sorted(scores.by_type, key=natural), report.tables["sweep"]["value"]
    report.tables["types"] = {
        "type": np.array(names, dtype=object),
        "cv_n_obs": np.array([scores.by_type[name][0] for name in names], int),
        "cv_length": np.array([_least(values, scores.by_type[name][1:]) for name in names]),
    }


def _on_correlated_errors(report: Report, scores: Scores, by_members: float) -> str:
    types = report.tables["types"]
    sums = np.array([scores.by_type[name][1:] for name in types["type"]])
    at_members = sums[:, report.tables["sweep"]["value"] == by_members][:, 0]
    is_short = types["cv_length"] <= _CORRELATED_UP_TO * by_members
    is_named = is_short & (types["cv_n_obs"] >= min(_FEWEST_TO_NAME, types["cv_n_obs"].max()))
    is_clear = is_named & (sums.min(axis=1) < _CLEARLY_BELOW * at_members)
    is_named = is_clear if is_clear.any() else is_named
    names = [name for name in types["type"][is_named] if name != "all"]
    whose = f"the errors of {first_few(names, 4)}" if names else "the observations' errors"
    return (
        f"{whose} are probably correlated, or else the ensemble is too smooth: held-out "
        "observations favour a far shorter length than the members do"
    )


def _advise(report: Report, taper: Taper, length: float, choice: Choice | None) -> None:
    """Add a finding on whether to change the present `taper` to the recommended `length`.

    The answer also goes to the summary, as `change_length`. `choice` has the range of lengths that
    cross-validation supports, or is None if there is none that can be trusted.
    """
    table, best = report.tables["sweep"], replace(taper, length=float(f"{length:.6g}"))
    present, is_vertical = f"{taper.length:g}{taper.unit}", report.settings["over"] == "vertical"
    at_best = float(table["member_score"][table["value"] == length][0])
    excess = float(report.summary["member_score"]) / (at_best or np.nan)
    is_refuted = choice is not None and _is_refuted(report, taper.length)
    is_allowed = choice is None or choice.low <= taper.length or not is_refuted
    is_alike = excess <= _AS_GOOD_WITHIN
    if np.isnan(excess):
        is_alike = choice is None or taper.length <= choice.high or not is_refuted
    is_best = np.isclose(taper.length, length)
    report.summary["change_length"] = not (is_best or (is_allowed and is_alike))
    if report.summary["change_length"]:
        verb = "Shorten" if length < taper.length else "Lengthen"
        advice = (
            f"{verb} the {'vertical taper' if is_vertical else 'taper'} from {present} to {best}"
        )
        if excess > _AS_GOOD_WITHIN:
            advice += f", which lowers the analysis' error by about {percent(1 - excess**-0.5)}"
        advice += "." if is_vertical else f".{in_own_terms(report.system, best)}"
    elif is_best:
        advice = f"Keep your present length, {best}: none of the others does better."
    else:
        advice = f"Keep your present length, {present}: it does about as well as the best, {best}."
    report.findings.append(advice)


def _reasons(by_members: float, choice: Choice | None, unit: str) -> str:
    reasons = []
    if np.isfinite(by_members):
        reasons.append(f"With each member in turn as the truth, {by_members:g}{unit} does best.")
    if choice and choice.is_undecided:
        reasons.append("Held-out observations cannot tell these lengths apart.")
    elif choice:
        span = (
            f"{choice.low:g} to {choice.high:g}" if choice.low < choice.high else f"{choice.best:g}"
        )
        reasons.append(f"Held-out observations favour {span}{unit}.")
    return " ".join(reasons)


def _are_all_alike(report: Report, choice: Choice | None) -> bool:
    scores = report.tables["sweep"]["member_score"]
    return not scores.max() > 1.001 * scores.min() and (choice is None or choice.is_undecided)


def _beyond_the_end(report: Report, length: float) -> NextStep:
    factor = 2 if length == report.tables["sweep"]["value"].max() else 0.5
    lengths = sorted(float(f"{length * factor**step:.3g}") for step in range(-1, 4))
    values = ",".join(f"{each:g}" for each in lengths)
    options = f"--over {report.settings['over']} --values {values}"
    return NextStep("look beyond the end", "sweep", options)
