"""`etmtool dfs --rank`: the observations in order of the DFS that each adds to those before it."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from etmtool import progress
from etmtool.arrays import require_memory
from etmtool.ensemble.serial import greedy, greedy_correlated
from etmtool.local.problem import Problem
from etmtool.report.report import Listing, Need, Report, Table
from etmtool.study.study import Study

# Each step looks at every observation, so a long list is cut at about this many operations.
_MOST_WORK = 1e10
_FEWEST_RANKED = 100
_HEADINGS = {key: key for key in ("order", "index", "type", "dfs_added", "dfs_cumulative")}


@dataclass(frozen=True)
class Ranking:
    table: Table
    cut_short: list[tuple[int, int]]  # how many observations were ranked, of how many


def ranking(study: Study, problem: Problem) -> Ranking:
    """Order the observations greedily by the DFS that each adds to those before it.

    There is one order for each analysis chosen with --point, or else one for the global analysis.
    An order that would take too long is cut short, and the result records that.
    """
    dump, is_one, cut_short = study.dump, study.at.are_few, []
    problem = problem if is_one else Problem(problem.observations)
    factor = np.sqrt(study.field.mean) if study.field and not is_one else 1
    rows: list[tuple[int, int, int, float, float]] = []
    for analysis in range(len(problem)):
        stack = problem.spectrum_at(analysis).stack
        count = int(stack.n_obs[0])
        require_memory(40 * count * stack.members, "--rank")
        parts = [(factor * block.plain[0], block.obs[0]) for block in stack.blocks()]
        plain, obs = map(np.concatenate, zip(*parts, strict=True))
        if dump.correlation is None:
            steps, width = greedy(plain, "added"), stack.members
        else:
            steps, width = greedy_correlated(plain, dump.correlation[np.ix_(obs, obs)]), count
        most = min(count, max(_FEWEST_RANKED, int(_MOST_WORK / max(count * width, 1))))
        if most < count:
            cut_short.append((most, count))
        total = 0.0
        for order, (row, added) in enumerate(islice(steps, most), 1):
            total += added
            rows.append((study.numbers[analysis] if is_one else 0, order, obs[row], added, total))
            progress.advance("Ranking", order, most)
    columns = np.array(rows, float).reshape(-1, 5).T
    analyses, orders, ranked = columns[:3].astype(int)
    table = {
        "analysis": analyses,
        "order": orders,
        "index": dump.file_index[ranked],
        "type": dump.types.texts()[ranked],
        "dfs_added": columns[3],
        "dfs_cumulative": columns[4],
    }
    return Ranking(table, cut_short)


def word_ranking(report: Report, study: Study, ranking: Ranking) -> None:
    if not study.at.are_few:
        report.warn("--rank ranks without localization; --point ranks within one local analysis")
    for most, count in ranking.cut_short:
        report.warn(f"--rank lists only the first {most:,} of {count:,} observations")
    report.tables["ranking"] = ranking.table
    first = -ranking.table["order"]
    title = "Observations by the DFS they add"
    listing = Listing("ranking", title, _HEADINGS, "dfs_added", 5, need=Need.ALWAYS)
    report.panels.insert(2, replace(listing, importance=first, fewest_rows=5))
