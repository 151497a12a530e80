"""`etmtool efso`: which observations helped the forecast, and whose errors are misjudged."""

from collections.abc import Sequence
from typing import Any, Unpack

from etmtool.diagnostics.common.account import no_verdict_without_observations
from etmtool.diagnostics.efso.findings import word, word_withheld
from etmtool.diagnostics.efso.numbers import compute
from etmtool.dumps.assembly.sources import Source
from etmtool.errors import InputError, UsageError
from etmtool.report.report import Report
from etmtool.study.centres import At
from etmtool.study.forecast import NORMS, lacking_for_efso, lead_time, read_forecast
from etmtool.study.opening import Aim, open_study
from etmtool.study.options import Options, Wanted, listed

MOST_PATCHES = 2000


@no_verdict_without_observations
def efso(
    source: Source,
    *,
    norm: str = "weights",
    region: str | Sequence[float] = (),
    advection: float = 0.0,
    worst: int = 20,
    **options: Unpack[Options],
) -> Report:
    """Each observation's impact on the forecast error; negative is beneficial.

    The table `detrimental` lists the `worst` ones. The report's analyses are the patches over
    which `explained_fraction` is taken: at most 2,000, unless `sample` gives another number.
    """
    if norm not in NORMS:
        raise UsageError(f"--norm takes one of {', '.join(NORMS)}")
    if not 0 <= advection <= 10 or worst < 0:
        raise UsageError("--advection takes a factor from 0 to 10, and --worst a count")
    with open_study(source, options, Aim(At.FORECAST, MOST_PATCHES, passes=0)) as study:
        dump = study.dump
        if lacking := lacking_for_efso(dump):
            raise InputError(
                f"efso needs Xf, e_new, e_old and innovations; the dump lacks {', '.join(lacking)}"
            )
        if dump.repeats_observations:
            raise InputError("efso needs each observation once, and so cannot use local matrices")
        settings: dict[str, Any] = {"norm": norm, "region": ",".join(listed(region)) or None}
        settings |= {"advection": advection, "lead_time": lead_time(dump)}
        if dump.is_subset or dump.used == 0:
            return word_withheld(study, Wanted.by(options), settings)
        need_positions = study.scheme.localize is not None
        forecast = read_forecast(dump, norm, listed(region), need_positions=need_positions)
        return word(study, compute(study, forecast, advection), Wanted.by(options), worst, settings)
