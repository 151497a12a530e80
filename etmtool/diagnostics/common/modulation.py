"""What modulation does to DFS, in words."""

from etmtool.report.report import Report
from etmtool.report.wording import number, percent
from etmtool.study.modulated import Modulated


def word_modulation(report: Report, modulated: Modulated) -> None:
    """Add the effect of modulation to a report whose summary has `dfs` and `dfs_unmodulated`."""
    with_it, without = (float(report.summary[key]) for key in ("dfs", "dfs_unmodulated"))
    excess = report.summary["dfs_above_ensemble"] = with_it - (report.members - 1)
    report.settings |= {"modulate": str(modulated.taper or "stored"), "modes": modulated.modes}
    origin = f"the dump's {modulated.modes} modes"
    if modulated.taper:
        share = percent(modulated.share)
        origin = f"{modulated.modes} modes of {modulated.taper}, which hold {share} of its trace"
    report.setup.append(f"modulated by {origin}")
    report.findings.insert(
        0,
        f"Modulation takes DFS from {number(without)} to {number(with_it)}: "
        f"{number(abs(excess))} {'above' if excess > 0 else 'short of'} the "
        f"{report.members - 1} that the members allow without it.",
    )
