"""`etmtool conditioning`: condition numbers, their causes, and the errors that they lead to."""

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from etmtool import progress
from etmtool.arrays import Array, Ints, seeded_sample
from etmtool.diagnostics.common.account import no_verdict_without_observations
from etmtool.diagnostics.common.places import (
    distinct_places,
    has_several_points,
    list_points,
    place_table,
)
from etmtool.diagnostics.common.study_report import study_report
from etmtool.dumps.assembly.sources import Source
from etmtool.ensemble.conditioning import (
    cond_errors,
    cond_shifted,
    condition_numbers,
    leading_shares,
)
from etmtool.ensemble.routes import ROUTES, route_errors
from etmtool.ensemble.spectrum import Spectrum
from etmtool.local.engine import Batch, Result
from etmtool.report.report import Figures, Listing, Need, Report, Scalar, Table
from etmtool.report.statistics import ascending, counted, median, table_of
from etmtool.report.wording import counted_noun, number
from etmtool.study.centres import At
from etmtool.study.opening import Aim, open_study
from etmtool.study.options import Options, Wanted, check_shift
from etmtool.study.study import Study, spectrum_figures

SAFE_ERROR = 1e-3
_WORST_NAMED, _CAUSES_NAMED = 3, 3
_WORST_SAMPLED, _OTHERS_SAMPLED = 16, 48
_NUMBERS = ("cond_analysis", "cond_transform", "cond_gram", "cond_obs_space", "cond_bocquet")
_CONDITION_OF = {
    "symmetric": "cond_analysis",
    "gain": "cond_gram",
    "gain-naive": "cond_gram",
    "obs-space": "cond_obs_space",
    "bocquet": "cond_bocquet",
    "shifted": "cond_shifted",
}
_OF_A_CAUSE = (
    *("place", "analysis", "cond_analysis", "index", "type"),
    *("share_of_gamma_max", "spread_over_error"),
)
_ERRORS = ("error_float32", "error_float64")


@dataclass(frozen=True)
class _Numbers:
    result: Result
    of_errors: dict[str, float]  # the condition numbers of a full R
    worst: dict[str, int]  # analyses, by their place
    causes: list[dict[str, Scalar]]
    sample: Ints  # the analyses in which the routes were measured
    route_errors: Table


@no_verdict_without_observations
def conditioning(
    source: Source, *, shift: float | None = None, **options: Unpack[Options]
) -> Report:
    """Compute each analysis' condition numbers, and test whether single precision is safe.

    Each numerical route to the symmetric transform T is run in single and in double precision, on
    the 16 worst analyses and 48 seeded others. The routes are those of the commentary on Farchi and
    Bocquet (2019). G is the k × k precision of the observations in the space of the members.

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it. It needs `Yb` (m, k) and `R`, for m observations
        and k members.
    shift
        The positive α of the route `shifted`, which decomposes G + αI. The default is tr(G)/k.
    **options
        The shared options of `help(etmtool)`, but for those of modulation.

    Returns
    -------
    Report
        The summary has the medians of `cond_analysis` (of I + G), `cond_transform`, `cond_gram`,
        `cond_obs_space` and `cond_bocquet`. `error_float32` and `error_float64` are the largest
        relative errors of T by the usual route, and `float32_safe` says whether the first is under
        0.001; a `sample` of the analyses is never called safe. The tables are `analyses`, `worst`,
        `causes` (the observations behind the largest eigenvalue), `routes` and `route_errors`.

    Examples
    --------
    A variance of 1 with R = 4 gives I + G the largest eigenvalue 1 + 1/4.

    >>> summary = conditioning({"Yb": [[-1, 0, 1]], "R": 4}).summary
    >>> round(summary["cond_analysis"], 6), summary["float32_safe"]
    (1.25, True)
    """
    check_shift(shift)
    with open_study(source, options, Aim()) as study:
        return conditioning_of(study, shift, may_miss_the_worst=study.is_sample)


def conditioning_of(study: Study, shift: float | None, *, may_miss_the_worst: bool) -> Report:
    """Report on the conditioning of a study's analyses, and on whether float32 is safe for them.

    With `may_miss_the_worst`, as for a sample, a verdict that float32 is safe is withheld.
    """
    report = _word(study, _compute(study, shift), Wanted.by(study.options), shift)
    if study.is_sample_asked:
        report.expect("summary", last=["float32_safe"])
    if may_miss_the_worst and report.summary["float32_safe"]:
        del report.summary["float32_safe"]
        report.warn("float32_safe is withheld: --sample may have missed the worst analyses")
    return report


def _compute(study: Study, shift: float | None) -> _Numbers:
    result, dump = study.run(_kernel), study.dump
    order = ascending(-result.analyses["gamma_max"])
    order = order[counted(result.analyses["n_obs"])[order]]
    worst, others = distinct_places(study, order, _WORST_NAMED), order[_WORST_SAMPLED:]
    others = others[seeded_sample(len(others), _OTHERS_SAMPLED, study.seed)]
    sample = np.concatenate([order[:_WORST_SAMPLED], others])
    of_errors = {} if dump.correlation is None else cond_errors(dump.correlation, dump.error_std)
    causes = _causes(study, worst, result.analyses["cond_analysis"])
    return _Numbers(result, of_errors, worst, causes, sample, _route_errors(study, sample, shift))


def _kernel(batch: Batch) -> Result:
    spectrum = Spectrum(batch.stack)
    return Result(spectrum_figures(spectrum) | condition_numbers(spectrum))


def _causes(study: Study, worst: dict[str, int], conditions: Array) -> list[dict[str, Scalar]]:
    dump = study.dump
    rows: list[dict[str, Scalar]] = []
    for place, analysis in worst.items():
        obs, shares = leading_shares(study.problem.spectrum_at(analysis))
        for i in np.argsort(-shares, kind="stable")[:_CAUSES_NAMED]:
            spread = dump.background[obs[i] : obs[i] + 1].std(ddof=1)
            rows.append(
                {
                    "place": place,
                    "analysis": study.numbers[analysis],
                    "cond_analysis": conditions[analysis],
                    "index": dump.file_index[obs[i]],
                    "type": dump.types.names[dump.types.codes[obs[i]]],
                    "share_of_gamma_max": shares[i],
                    "spread_over_error": spread / dump.error_std[obs[i]],
                }
            )
    return rows


def _route_errors(study: Study, sample: Ints, shift: float | None) -> Table:
    rows: list[dict[str, Scalar]] = []
    # The routes are measured as LAPACK runs them.
    for places, stack in replace(study.problem.at(sample), is_compiled=False).stacks():
        spectrum = Spectrum(stack)
        numbers = condition_numbers(spectrum) | {"cond_shifted": cond_shifted(spectrum, shift)}
        for i, analysis in enumerate(study.numbers[sample[places]]):
            for route, errors in route_errors(stack, i, shift).items():
                row = {"route": route, "analysis": analysis}
                row["cond_analysis"] = numbers["cond_analysis"][i]
                row["condition"] = numbers[_CONDITION_OF[route]][i]
                rows.append(row | dict(zip(_ERRORS, errors, strict=True)))
            progress.advance("Measuring routes", len(rows), len(sample) * len(ROUTES))
    return table_of(rows)


def _of_route(measured: Table, route: str) -> dict[str, Scalar]:
    values = {key: measured[key][measured["route"] == route] for key in ("condition", *_ERRORS)}
    row: dict[str, Scalar] = {"route": route}
    row["condition"] = float(np.fmax.reduce(values["condition"]))
    row |= {key: float(values[key].max()) for key in _ERRORS}
    row |= {f"{key}_median": median(values[key]) for key in _ERRORS}
    return row | {"float32_safe": bool(values["error_float32"].max() < SAFE_ERROR)}


def _word(study: Study, numbers: _Numbers, wanted: Wanted, shift: float | None) -> Report:
    report = study_report(
        "conditioning", study, numbers.result, wanted, shift=shift, seed=study.seed
    )
    report.summary |= numbers.of_errors
    report.panels.append(Figures((*_NUMBERS, *numbers.of_errors), need=Need.IF_ROOM))
    report.tables["worst"] = place_table(study, report, numbers.worst, ("n_obs", *_NUMBERS))
    where = "" if study.is_global else f", at {next(iter(numbers.worst))}"
    where += " (of those sampled)" if study.is_sample else ""
    largest = number(float(numbers.result.analyses["cond_analysis"].max()))
    report.findings.append(f"The condition number of I + G reaches {largest}{where}.")
    report.expect("causes", *_OF_A_CAUSE)
    if numbers.causes:
        report.tables["causes"] = table_of(numbers.causes)
        headings = {} if study.is_global else {"place": "worst points", "cond_analysis": "cond"}
        headings |= {"index": "index", "type": "type", "share_of_gamma_max": "share"}
        headings |= {"spread_over_error": "spread/error"}
        title = "Observations behind the largest eigenvalue"
        report.panels.append(Listing("causes", title, headings, most_rows=3))
    _word_routes(report, numbers, _scope(study))
    if has_several_points(study):
        list_points(report, study, ("cond_analysis", "cond_transform", "cond_gram"))
    return report


def _scope(study: Study) -> str:
    """Return the words for the analyses that a verdict on precision covers."""
    if study.at is At.POINTS:
        return "at these points" if len(study.problem) > 1 else "at this point"
    return "for this sample" if study.is_sample else "for this dump"


def _word_routes(report: Report, numbers: _Numbers, scope: str) -> None:
    routes = {route: _of_route(numbers.route_errors, route) for route in ROUTES}
    report.tables |= {"route_errors": numbers.route_errors, "routes": table_of([*routes.values()])}
    report.summary |= {key: routes["symmetric"][key] for key in (*_ERRORS, "float32_safe")}
    count = report.summary["routes_sampled"] = len(numbers.sample)
    over = counted_noun(count, "analysis")
    if count < counted(numbers.result.analyses["n_obs"]).sum():
        over = f"the {_WORST_SAMPLED} worst analyses and {count - _WORST_SAMPLED} seeded others"
    headings = {key: key for key in ("route", "condition", *_ERRORS, "float32_safe")}
    errors32 = {route: float(row["error_float32"]) for route, row in routes.items()}
    answer, detail = _answer(errors32, scope)
    report.findings.insert(0, f"{answer}.")
    # Where precision is a worry, its causes come before the routes.
    place = 1 if errors32["symmetric"] < SAFE_ERROR else len(report.panels)
    report.panels.insert(place, Listing("routes", f"Largest error in T, over {over}", headings))
    report.panels.append(detail)
    is_safe = errors32["symmetric"] < SAFE_ERROR
    if others := [route for route, error in errors32.items() if (error < SAFE_ERROR) != is_safe]:
        report.caution(
            f"But it is {'not ' if is_safe else ''}safe by the route {' or '.join(others)}."
        )


def _answer(errors: dict[str, float], scope: str) -> tuple[str, str]:
    usual = errors["symmetric"]
    answer = f"Single precision is {'safe' if usual < SAFE_ERROR else 'not safe'} {scope}"
    if errors["shifted"] < usual / 2:
        shift = f"The shift cuts the error {number(usual / errors['shifted'])} times."
    else:
        shift = "The shifted route is no more accurate, though its condition number is small."
    return answer, f"{shift} An error under {SAFE_ERROR:g} counts as safe."
