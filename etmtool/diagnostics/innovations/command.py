"""`etmtool innovations`: do the spread and R fit what was observed?"""

from collections.abc import Sequence
from typing import Unpack

from etmtool.diagnostics.innovations.analysis import analysis_of
from etmtool.diagnostics.innovations.findings import word
from etmtool.diagnostics.innovations.numbers import compute
from etmtool.dumps.assembly.sources import Source
from etmtool.report.report import Report
from etmtool.study.case import Case, with_inflation_field
from etmtool.study.groups import GROUPINGS, asked_groupings
from etmtool.study.opening import open_case
from etmtool.study.options import Options, Wanted


def innovations(
    source: Source, *, by: str | Sequence[str] = (), **options: Unpack[Options]
) -> Report:
    """Statistics of the innovations for each type, and for each level, latitude or time in `by`.

    The analysis mean is that of the dump's Ya, or else computed under the scheme.
    """
    asked = asked_groupings(by, options.get("tables", ()), *GROUPINGS)
    options["_takes_moments"] = True
    with open_case(source, options, holds_ensemble=False) as case:
        return innovations_of(with_inflation_field(case), asked)


def innovations_of(case: Case, asked: Sequence[str] = ()) -> Report:
    """`case` may be a study already."""
    wanted, analysis = Wanted.by(case.options), analysis_of(case)
    groupings = dict.fromkeys(["type", *asked, *(GROUPINGS if wanted.plot else ())])
    return word(case, analysis, compute(case, analysis, groupings), wanted, asked)
