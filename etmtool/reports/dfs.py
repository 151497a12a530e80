"""`etmtool dfs`: how much the ensemble can learn from the observations."""

from typing import Unpack

from etmtool.dumps.sources import Source
from etmtool.ensemble.information import information
from etmtool.ensemble.spectrum import Spectrum
from etmtool.local.engine import Batch, Result
from etmtool.reports.options import Options
from etmtool.reports.report import Figures, Report
from etmtool.reports.statistics import counted
from etmtool.reports.study import open_study, spectrum_figures
from etmtool.reports.wording import counted_noun, number, percent

NEGLIGIBLE_GAMMA = 0.01
_SHOWN = (
    "n_obs",
    "dfs",
    "dfs_lower",
    "dfs_upper",
    "dfs_cap",
    "saturation",
    "gamma_last",
    "srf",
    "entropy",
)


def dfs(source: Source, **options: Unpack[Options]) -> Report:
    """The degrees of freedom for signal of each analysis, with their bounds."""
    with open_study(source, options, prefer_state=False) as study:
        metrics = study.run(_kernel).analyses
        report = study.report("dfs", metrics)
    limited = metrics["gamma_last"][counted(metrics["n_obs"])] >= NEGLIGIBLE_GAMMA
    report.summary["share_ensemble_limited"] = float(limited.mean())
    report.findings += [_amount(report), _limit(report)]
    report.panels.append(Figures(_SHOWN))
    return report


def _kernel(batch: Batch) -> Result:
    spectrum = Spectrum(batch.stack)
    return Result(spectrum_figures(spectrum) | information(spectrum))


def _amount(report: Report) -> str:
    summary = report.summary
    return (
        f"{'The' if report.analyses == 1 else 'The median'} analysis draws "
        f"{number(float(summary['dfs']))} degrees of freedom from "
        f"{counted_noun(float(summary['n_obs']), 'observation')}; {report.members:,} members "
        f"allow at most {report.members - 1:,}."
    )


def _limit(report: Report) -> str:
    """Whether more members would draw more, judged by the weakest of the k − 1 directions."""
    summary = report.summary
    share, last = float(summary["share_ensemble_limited"]), number(float(summary["gamma_last"]))
    if report.analyses > 1 and share > 0:
        return (
            f"The ensemble's size limits DFS in {percent(share)} of the analyses with "
            f"observations: there even its weakest direction is constrained (gamma_last >= "
            f"{NEGLIGIBLE_GAMMA})."
        )
    if share > 0:
        return (
            "The ensemble's size limits DFS: even its weakest direction is constrained "
            f"(gamma_last {last})."
        )
    return (
        "The ensemble's size is not what limits DFS: the observations leave directions unused "
        f"(gamma_last {last}, under {NEGLIGIBLE_GAMMA})."
    )
