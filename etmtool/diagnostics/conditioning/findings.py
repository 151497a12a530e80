"""The report of `conditioning`."""

from etmtool.diagnostics.common.account import Account
from etmtool.diagnostics.common.findings import list_points, start_report
from etmtool.diagnostics.conditioning.numbers import (
    CONDITION_NUMBERS,
    ERRORS,
    SAFE_ERROR,
    WORST_SAMPLED,
    ConditioningNumbers,
)
from etmtool.diagnostics.conditioning.sentences import route_caveats, worst_finding
from etmtool.report.report import Figures, Listing, Need, Report
from etmtool.report.statistics import table_of
from etmtool.report.wording import counted_noun, number

_OF_A_CAUSE = (
    *("place", "analysis", "cond_analysis", "index", "type"),
    *("share_of_gamma_max", "spread_over_error"),
)


def word(numbers: ConditioningNumbers) -> Report:
    account, usual = numbers.account, numbers.routes["symmetric"]
    is_safe = numbers.is_safe()
    report = start_report("conditioning", account, numbers.analyses)
    report.summary |= numbers.of_errors
    report.summary |= {key: usual[key] for key in ERRORS}
    if not numbers.is_verdict_withheld:
        report.summary["float32_safe"] = is_safe
    report.summary["routes_sampled"] = numbers.routes_sampled
    if numbers.is_sample_asked:
        report.expect("summary", last=["float32_safe"])
    tables = {"worst": numbers.worst, "causes": numbers.causes}
    tables["route_errors"] = numbers.route_errors
    tables["routes"] = table_of(numbers.routes.values())
    report.tables |= {name: table for name, table in tables.items() if table}
    report.expect("causes", *_OF_A_CAUSE)
    report.findings = [
        f"Single precision is {'safe' if is_safe else 'not safe'} {_scope(account)}.",
        worst_finding(numbers),
    ]
    report.caution(*route_caveats(numbers))
    causes = [_causes_listing(account)] if numbers.causes else []
    routes = _routes_listing(numbers)
    report.panels = [
        Figures((*CONDITION_NUMBERS, *numbers.of_errors), need=Need.IF_ROOM),
        # Where precision is a worry, its causes come before the routes.
        *([routes, *causes] if is_safe else [*causes, routes]),
        f"{_on_the_shift(numbers)} An error under {SAFE_ERROR:g} counts as safe.",
    ]
    list_points(report, numbers.analyses, ("cond_analysis", "cond_transform", "cond_gram"))
    return report


def _scope(account: Account) -> str:
    """Return the words for the analyses that a verdict on precision covers."""
    if account.settings["at"] == "points":
        return "at these points" if account.analyses > 1 else "at this point"
    return "for this sample" if "sample" in account.settings else "for this dump"


def _causes_listing(account: Account) -> Listing:
    headings = {"place": "worst points", "cond_analysis": "cond I+G"}
    if account.settings["at"] == "global":
        headings = {}
    headings |= {"index": "index", "type": "type", "share_of_gamma_max": "share"}
    headings["spread_over_error"] = "spread/error"
    return Listing("causes", "Observations behind the largest eigenvalue", headings, most_rows=3)


def _routes_listing(numbers: ConditioningNumbers) -> Listing:
    count = numbers.routes_sampled
    over = counted_noun(count, "analysis")
    if count < (int(numbers.analyses.summary["analyses_with_obs"]) or numbers.account.analyses):
        over = f"the {WORST_SAMPLED} worst analyses and {count - WORST_SAMPLED} seeded others"
    headings = {key: key for key in ("route", "condition", *ERRORS, "float32_safe")}
    headings["condition"] = "cond of its matrix"
    return Listing("routes", f"Largest error in T, over {over}", headings)


def _on_the_shift(numbers: ConditioningNumbers) -> str:
    usual, shifted = numbers.error_float32(), numbers.error_float32("shifted")
    if shifted < usual / 2:
        return f"The shift cuts the error {number(usual / shifted)} times."
    return "The shifted route is no more accurate, though its matrix is well conditioned."
