"""`etmtool dfs --rank`: the observations in order of the DFS that each adds to those before it."""

from itertools import islice

import numpy as np

from etmtool import progress
from etmtool.arrays import require_memory
from etmtool.ensemble.serial import greedy, greedy_correlated
from etmtool.local.problem import Problem
from etmtool.notices import Kind, Notice
from etmtool.report.tables import Table
from etmtool.study.study import Study

# Each step looks at every observation, so a long list is cut at about this many operations.
_MOST_WORK = 1e10
_FEWEST_RANKED = 100


def ranking(study: Study, problem: Problem) -> tuple[Table, list[Notice]]:
    """Order the observations greedily by the DFS that each adds to those before it.

    There is one order for each analysis chosen with --point, or else one for the global analysis.
    An order that would take too long is cut short, and a warning says so.
    """
    dump, is_one, warnings = study.dump, study.at.are_few, []
    if not is_one:
        text = "--rank ranks without localization; --point ranks within one local analysis"
        warnings.append(Notice(Kind.OPTION, text))
    problem = problem if is_one else Problem(problem.observations)
    factor = np.sqrt(study.field.mean) if study.field and not is_one else 1
    rows: list[tuple[int, int, int, float, float]] = []
    for analysis in range(len(problem)):
        stack = problem.stack_at(analysis)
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
            text = f"--rank lists only the first {most:,} of {count:,} observations"
            warnings.append(Notice(Kind.LEFT_OUT, text))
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
    return table, warnings
