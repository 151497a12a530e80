"""What the median analysis draws from the observations, and whether more members would help."""

from etmtool.arrays import Array, Mask
from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import Account
from etmtool.ensemble.ensemble_size import ENOUGH
from etmtool.report.statistics import counted
from etmtool.report.tables import Summary, Table

LIMITED_FROM = round(1 - ENOUGH, 12)  # the share of an unlimited ensemble's DFS that is missed


@bundle
class Draw:
    """The DFS of the median analysis, beside what an unlimited ensemble would draw."""

    account: Account
    n_obs: float
    dfs: float
    unlimited: float  # NaN where the ensemble is full, as are the next two
    shortfall: float
    members_needed: float
    directions_lacking: float

    @classmethod
    def of(cls, account: Account, medians: Summary) -> "Draw":
        keys = ("n_obs", "dfs", "dfs_unlimited", "dfs_shortfall", "members_needed")
        return cls(account, *(float(medians[key]) for key in (*keys, "directions_lacking")))

    @property
    def members(self) -> int:
        assert self.account.members is not None
        return self.account.members

    @property
    def allows_advice(self) -> bool:
        """True if the members are a fair sample of the errors, and as many in every cycle."""
        return self.account.has_equal_sizes and not self.account.ensemble_fault

    @property
    def is_near_unlimited(self) -> bool:
        return self.shortfall < LIMITED_FROM

    @property
    def is_near_the_count(self) -> bool:
        """True if DFS is near the number of observations, which no ensemble can exceed."""
        return self.dfs >= ENOUGH * self.n_obs


def is_ensemble_limited(shortfall: Array) -> Mask:
    """Return a mask of the analyses whose DFS the ensemble's size limits.

    `shortfall` is the fraction of an unlimited ensemble's DFS that each misses. It is NaN where the
    observations fill every direction of the ensemble, and such an analysis counts as limited.
    """
    return ~(shortfall < LIMITED_FROM)


def share_ensemble_limited(metrics: Table) -> float:
    """Return the share of the analyses with observations whose DFS the ensemble's size limits."""
    return float(is_ensemble_limited(metrics["dfs_shortfall"][counted(metrics["n_obs"])]).mean())
