"""The totals of DFS in words, and which groups of observations are short of members."""

from collections.abc import Mapping

import numpy as np

from etmtool.diagnostics.common.cycles import Grouped
from etmtool.diagnostics.common.sentences import members_finding
from etmtool.diagnostics.dfs.numbers import DfsNumbers, NoTotals
from etmtool.report.wording import in_a_row, number, percent
from etmtool.study.match.stored_posterior import Origin

NO_TOTALS = {
    NoTotals.LOCAL_MATRICES: (
        "dfs_total is left out: it needs each observation once, with its position."
    ),
    NoTotals.SAMPLED: "The exact dfs_total and the figures by group need a run without --sample.",
    NoTotals.NOT_ASKED: "dfs_total and the figures by type are left out: --by type computes them.",
}
_MOST_NAMED = 3


def has_shortage(numbers: DfsNumbers) -> bool:
    """True if it can be said which of the analyses are short of members."""
    account = numbers.account
    return account.analyses > (account.cycles or 1) and numbers.draw.allows_advice


def size_finding(numbers: DfsNumbers) -> str:
    """Say whether more members would raise the DFS, and where they are too few."""
    finding = members_finding(numbers.draw)
    if not has_shortage(numbers):
        return finding
    finding += f" Members are too few in {percent(numbers.share_ensemble_limited)} of the analyses"
    if where := _where_short(numbers.groups):
        is_at_obs = numbers.account.settings.get("at") == "obs"
        finding += f"{',' if is_at_obs else '; of those at observations,'} most often at {where}"
    return f"{finding}."


def _where_short(groups: Mapping[str, Grouped]) -> str:
    """Name the groups that are most often short of members; return "" if none stands out.

    Of each grouping, those that are short in most of their analyses are named, or else the worst.
    """
    clauses = []
    for grouping, grouped in groups.items():
        shares = grouped.table.get("share_ensemble_limited", np.zeros(0))
        if len(shares) < 2 or np.ptp(shares) == 0:
            continue
        worst = np.argsort(-shares, kind="stable")[: max(1, np.count_nonzero(shares > 0.5))]
        labels = grouped.table[grouping]
        labels = np.where(labels == "unknown", f"an unknown {grouping}", labels)
        names = [f"{labels[row]} ({percent(shares[row])})" for row in worst]
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
        clauses.append(in_a_row(names))
    return "; ".join(clauses)


def supply_finding(numbers: DfsNumbers) -> str:
    """Say what share of the analysis the observations supply."""
    totals = numbers.totals
    share = percent(float(totals["dfs_per_obs"]))
    finding = f"Observations supply {share} of the analysis where they are"
    if numbers.account.settings["at"] == "global":  # where the total is the analysis' own DFS
        return f"{finding}."
    return f"{finding} (dfs_total {number(float(totals['dfs_total']))})."


def ceiling_notes(numbers: DfsNumbers) -> list[str]:
    """Say how far the ensemble's size limits what the observations supply, if it does."""
    ceiling = float(numbers.totals["dfs_per_obs_ceiling"])
    # Under a taper the ceiling is no strict bound.
    if not float(numbers.totals["dfs_per_obs"]) <= ceiling < 0.9:
        return []
    about = "" if numbers.account.settings["at"] == "global" else "about "
    return [f"The ensemble's size lets observations supply at most {about}{percent(ceiling)}."]


def stored_notes(numbers: DfsNumbers) -> list[str]:
    """Explain `dfs_stored`, or why it is absent."""
    if "dfs_stored" not in numbers.totals:
        note = "dfs_stored is left out: it needs the filter's posterior, Ya."
        return [] if numbers.is_ya_set_aside else [note]
    note = "dfs_stored should equal its prediction, given all the filter's settings and data."
    if "dfs_stored_predicted" not in numbers.totals:
        note = "dfs_stored has no prediction under modulation, or after an unknown rotation."
    if numbers.account.system == "DART" and numbers.account.settings["taper_on"] == "weights":
        note += " For DART's own dfs_self, add --taper-on increments."
    return [note]


def residual_notes(numbers: DfsNumbers) -> list[str]:
    """Explain `dfs_residual`, or why it is absent."""
    if "dfs_residual" not in numbers.totals:
        return ["dfs_residual is left out: it needs innovations (y or d)."]
    is_stored = numbers.account.settings["analysis_mean"] == Origin.STORED.value
    whose = "the dump's own" if is_stored else "the computed"
    notes = [f"dfs_residual uses {whose} analysis mean."]
    if "dfs_residual_stderr" not in numbers.totals:
        notes.append(
            "Under a taper dfs_residual is biased, and its standard error needs several "
            "cycles (--pool)."
        )
    return notes


def thinning_caveats(numbers: DfsNumbers) -> list[str]:
    """Return a caveat on the total of DFS, if --max-obs thins the local analyses."""
    settings = numbers.account.settings
    has_total = bool(numbers.totals.keys() & {"dfs_total", "dfs_total_estimate"})
    if not has_total or "max_obs" not in settings or settings.get("at") == "global":
        return []
    return [
        "--max-obs can raise dfs_total, as an observation then weighs more in its own analysis. "
        "That is no gain: sweep --over thinning shows what is lost."
    ]
