"""When a cycled filter counts as diverged."""

import numpy as np
import pytest

from etmtool.diagnostics.twin.numbers import Divergence, divergence


@pytest.mark.parametrize(
    ("error", "spread", "why"),
    [
        ([0.59] * 4, 0.2, None),
        ([0.61] * 4, 0.2, Divergence.OVERCONFIDENT),
        ([0.2, 0.2, 0.2, 0.61], 0.2, Divergence.OVERCONFIDENT),
        ([0.61, 0.2, 0.2, 0.2], 0.2, None),
        ([3.5] * 4, 3, None),
        ([3.7] * 4, 3, Divergence.LOST),
        ([0.2, 0.2, 0.2, np.nan], 0.2, Divergence.BLEW_UP),
    ],
)
def test_by_its_error_beside_its_spread_and_the_climate_s(error, spread, why):
    assert divergence(np.array(error), np.full(4, spread), np.full(4, 4.0)) is why
