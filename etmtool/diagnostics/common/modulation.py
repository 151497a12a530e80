"""What modulation does to DFS."""

from dataclasses import replace

from etmtool.diagnostics.common.account import Account
from etmtool.diagnostics.common.sentences import in_analyses
from etmtool.report.tables import Summary
from etmtool.report.wording import number, percent
from etmtool.study.modulated import Modulated


def with_modulation(account: Account, modulated: Modulated) -> Account:
    """Add to the account's settings how the ensemble was modulated."""
    origin = f"the dump's {modulated.modes} modes"
    if modulated.taper:
        share = percent(modulated.share)
        origin = f"{modulated.modes} modes of {modulated.taper}, which hold {share} of its trace"
    account = account.with_settings(
        modulate=str(modulated.taper or "stored"), modes=modulated.modes
    )
    return replace(account, setup=(*account.setup, f"modulated by {origin}"))


def dfs_above_ensemble(account: Account, medians: Summary) -> float:
    """Return by how much the modulated DFS exceeds the most that the plain members allow."""
    assert account.members is not None
    return float(medians["dfs"]) - (account.members - 1)


def modulation_finding(account: Account, medians: Summary) -> str:
    """Return a sentence on the effect of modulation, from `dfs` and `dfs_unmodulated`."""
    assert account.members is not None
    with_it, without = (float(medians[key]) for key in ("dfs", "dfs_unmodulated"))
    excess = dfs_above_ensemble(account, medians)
    return (
        f"Modulation takes DFS from {number(without)} to {number(with_it)}"
        f"{in_analyses(account)}: "
        f"{number(abs(excess))} {'above' if excess > 0 else 'short of'} the "
        f"{account.members - 1} that the members allow without it."
    )
