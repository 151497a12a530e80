"""Model-space localization: modulated ensembles and the gain form of the ETKF.

The method is that of Bishop, Whitaker and Lei (2017).
"""

import numpy as np

from etmtool.arrays import Floats
from etmtool.ensemble.linalg import eigen, triangle
from etmtool.ensemble.stack import Stack
from etmtool.ensemble.svd import above_rounding
from etmtool.ensemble.variants import Form

DEFAULT_TRACE_SHARE = 0.95


def localization_modes(localization: Floats, count: int | None) -> tuple[Floats, float]:
    """Return the L leading modes (n, L) of a localization matrix, and their share of its trace.

    The modes are rescaled to keep the whole trace. L is `count`, or else the fewest that hold
    `DEFAULT_TRACE_SHARE`.
    """
    values, vectors = eigen(localization)
    values = np.maximum(values, 0)
    kept = np.cumsum(values) / localization.trace()
    count = count or int(np.searchsorted(kept, DEFAULT_TRACE_SHARE)) + 1
    return vectors[:, :count] * np.sqrt(values[:count] / kept[count - 1]), float(kept[count - 1])


def modulate(perturbations: Floats, modes: Floats) -> Floats:
    """Return each member times each mode, elementwise, as (n, kL) with members running fastest."""
    return (modes[:, :, None] * perturbations[:, None, :]).reshape(len(modes), -1)


def gain_form(stack: Stack, members: int, form: Form) -> tuple[Floats, Floats]:
    """Return the gain-form ETKF's weights for the analysis perturbations and the mean's increment.

    The stack has c columns: the modulated members, and then the original ones, which number
    `members`. The results, (B, c, members) and (B, c), multiply perturbations in that order.
    `form` is that of the symmetric transform, or of the DEnKF.
    """
    # The SVD Z_mod = UΣCᵀ turns the update C f(Γ) Cᵀ Z_modᵀ Z of docs/theory.md into C Σ f(Γ) UᵀZ.
    width = stack.members - members
    weights = np.zeros((len(stack), stack.members, members))
    weights[:, width:] = np.eye(members)
    mean_weights = np.zeros((len(stack), stack.members))
    for analysis in np.flatnonzero(stack.n_obs):
        blocks = stack.blocks(np.array([analysis]))
        joined = (np.column_stack([block.z[0], block.innovations[0]]) for block in blocks)
        rows = triangle(joined, stack.members + 1)
        left, values, right = np.linalg.svd(rows[:, :width], full_matrices=False)
        values, projected = above_rounding(values), left.T @ rows[:, width:]
        _, shrinkage = form(values**2, members, 1)
        weights[analysis, :width] = -right.T * (values * shrinkage) @ projected[:, :-1]
        mean_weights[analysis, :width] = (values / (1 + values**2) * projected[:, -1]) @ right
    return weights, mean_weights / np.sqrt(members - 1)


def with_zero_sum(rows: Floats) -> Floats:
    """Return rows (n, k + 1) that sum to zero and have the inner products of the `rows` (n, k).

    This lets any square root of a covariance stand in for centred ensemble perturbations.

    >>> found = with_zero_sum(np.array([[1.0, 2.0]]))
    >>> abs(found.sum()).round(12).item(), (found**2).sum().round(12).item()
    (0.0, 5.0)
    """
    # Add a column of zeros, and reflect its direction onto the constant one.
    normal = np.full(rows.shape[1] + 1, (rows.shape[1] + 1) ** -0.5)
    normal[-1] -= 1
    padded = np.column_stack([rows, np.zeros(len(rows))])
    return padded - np.outer(padded @ normal, 2 * normal / (normal @ normal))
