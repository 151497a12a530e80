"""How far the impacts are trusted, on either side of each threshold."""

from dataclasses import replace

import pytest

import etmtool
from etmtool.diagnostics.efso.numbers import Trust

DUMP = {"Yb": [[-4, 0, 4]], "R": 9, "d": [25]}
FORECAST = {"Xf": [[-2.4, 0, 2.4]], "e_old": [-20], "e_new": [-4]}


@pytest.mark.parametrize(
    ("ratio", "explained", "trust"),
    [
        (-0.1, 1, Trust.WRONG_SIGN),
        (0.79, 1, Trust.WRONG_SIZE),
        (0.81, 0.81, Trust.FULL),
        (1.24, 0.79, Trust.TOTAL_ONLY),
        (1.26, 1, Trust.WRONG_SIZE),
    ],
)
def test_trust_needs_the_right_total_and_a_spanned_error(ratio, explained, trust):
    numbers = etmtool.efso(DUMP | FORECAST).numbers
    analyses = replace(numbers.analyses, summary={"explained_fraction": explained})
    numbers = replace(numbers, analyses=analyses, totals={"estimated_over_actual": ratio})
    assert numbers.trust is trust
