"""The report of `efso`."""

import numpy as np

from etmtool.diagnostics.common.findings import listing_of_means, start_report, word_match
from etmtool.diagnostics.efso.numbers import EfsoNumbers, Trust
from etmtool.diagnostics.efso.pooling import SUMS_BY_TYPE
from etmtool.report.report import Figures, Listing, Need, Report
from etmtool.report.statistics import table_of
from etmtool.report.tables import Table
from etmtool.report.wording import counted_noun, number, percent, with_error

_SHOWN = ("estimated", "actual", "estimated_over_actual", "explained_fraction", "n_beneficial")
_HEADINGS = {
    "type": "type",
    "n_obs": "n_obs",
    "impact": "impact",
    "impact_mean": "mean",
    "share_beneficial": "helps",
    "r_sensitivity": "d/d ln R",
    "advice": "its R",
}
_ON_A_SUBSET = (
    "There are no impacts for a subset. Make its analysis with etmtool transform -o, forecast "
    "from that, and give efso the new dump."
)


def word(numbers: EfsoNumbers) -> Report:
    report = _of_a_run(numbers) if numbers.account.cycles else _of_a_cycle(numbers)
    report.numbers = numbers.without_long_tables()
    report.expect_all(numbers.columns)
    return report


def _of_a_cycle(numbers: EfsoNumbers) -> Report:
    report = start_report("efso", numbers.account, numbers.analyses)
    if numbers.types is None:
        report.findings.append(_ON_A_SUBSET)
        return report
    report.summary |= numbers.totals
    report.tables |= {"types": numbers.types.table, "detrimental": numbers.detrimental}
    report.tables |= numbers.explained_by
    if numbers.totals["estimated"]:
        report.findings += [_on_the_total(numbers), _on_trust(numbers)]
        is_span_said = numbers.trust not in (Trust.OTHER_FILTER, Trust.WRONG_SIGN)
        if is_span_said and float(numbers.analyses.summary["n_rows"]) < report.members:
            report.caution("With fewer rows than members, explained_fraction is high by default.")
    else:
        report.findings.append("The observations have no estimated impact on this forecast.")
    report.caution("One cycle's advice on R is noisy; judge it over many (--pool).")
    report.panels += [
        Figures(_SHOWN, 3, need=Need.IF_ROOM),
        Listing("types", "Impact by type (negative helps)", _HEADINGS, "impact", 8),
    ]
    if lines := [_explained(name[:-1], table) for name, table in numbers.explained_by.items()]:
        report.panels.append("\n".join(lines))
    return report


def _on_the_total(numbers: EfsoNumbers) -> str:
    estimated = float(numbers.totals["estimated"])
    verb = "cut" if estimated < 0 else "raised"
    counts = f"{numbers.totals['n_beneficial']:,} helped and {numbers.n_harmful:,} harmed"
    if numbers.n_idle:
        counts += f", and {numbers.n_idle:,} had no effect"
    size = number(abs(estimated))
    return f"The observations {verb} the forecast error by an estimated {size}: {counts}."


def _on_trust(numbers: EfsoNumbers) -> str:
    trust, settings = numbers.trust, numbers.account.settings
    if trust is Trust.OTHER_FILTER:
        return "Do not trust the impacts until the settings are your filter's."
    if trust is Trust.WRONG_SIGN:
        return "The estimate does not have the sign of the actual change: do not trust it."
    ratio = float(numbers.totals["estimated_over_actual"])
    explained = float(numbers.analyses.summary["explained_fraction"])
    facts = (
        f"The estimate is {percent(ratio)} of the actual change, and the ensemble spans "
        f"{percent(explained)} of the error"
    )
    if trust is Trust.FULL:
        return f"{facts}: the estimate can be trusted."
    if trust is Trust.TOTAL_ONLY:
        return (
            f"{facts}: the total agrees, but single impacts miss what the ensemble does not span."
        )
    causes = []
    if ratio < 1 and np.isfinite(explained) and not numbers.is_error_spanned:
        causes.append("a small ensemble")
    if settings["localize"] != "none":
        causes.append("the taper" if settings["advection"] else "a fixed taper (try --advection)")
    suspects = " or ".join(causes) or "Ya and nonlinearity"
    return f"{facts}: do not trust the sizes. Look to {suspects}."


def _explained(grouping: str, table: Table) -> str:
    pairs = zip(table[grouping], table["explained_fraction"], strict=True)
    shares = ", ".join(f"{group} {percent(share)}" for group, share in pairs)
    return f"Explained by {grouping}: {shares}"


def _of_a_run(numbers: EfsoNumbers) -> Report:
    assert numbers.types
    report = start_report("efso", numbers.account)
    report.summary = dict(numbers.totals)
    word_match(report, numbers.account)
    report.tables = {"cycles": numbers.cycles, "types": numbers.types.table}
    if len(numbers.by_lead_time) > 1:
        report.tables["lead_times"] = table_of(numbers.by_lead_time)
    for row in numbers.by_lead_time:
        dumps = counted_noun(float(row["cycles"]), "dump")
        lead = f" with the lead time {float(row['lead_time']):g}" if "lead_time" in row else ""
        mean = with_error(float(row["estimated"]), float(row["estimated_stderr"]))
        report.findings.append(f"Over {dumps}{lead} the mean estimated impact is {mean}.")
        if np.isfinite(correlation := float(row["correlation"])):
            report.findings.append(
                f"Its correlation with the actual change is {number(correlation)}."
            )
    headings = {key: key for key in SUMS_BY_TYPE}
    report.panels.append(listing_of_means("type", headings, Need.USUALLY))
    return report
