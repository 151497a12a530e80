"""The checks on a transform, and on what goes into LAPACK."""

import numpy as np
import oracle
import pytest
from synthetic import random_dump

from etmtool.ensemble.linalg import eigenvalues
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import ArrayStack, make_block
from etmtool.ensemble.validity import measure


def test_the_validity_check_can_fail():
    root = oracle.symmetric_root(dump := random_dump())
    z = oracle.perturbations(dump["Yb"]) / np.sqrt(5 * dump["R"])[:, None]
    block = make_block(np.zeros(1, int), np.arange(12)[None], z[None], np.zeros((1, 12)))
    variants = [root[None], 1.001 * root[None], root[None] * [-1, 1, 1, 1, 1, 1]]
    measured = measure(Spectrum(ArrayStack(block)), variants, np.zeros((1, 0, 6)))
    verdicts = [measures.judged(1e-8) for measures in measured.measures]
    assert [each["valid"].item() for each in verdicts] == [True, False, False]
    errors = [each["sqrt_error"].item() for each in verdicts]
    assert errors == pytest.approx([0, 0.002001, 0], abs=1e-12)
    assert verdicts[2]["mean_error"] > 0.01


def test_lapack_never_sees_nan():
    with pytest.raises(FloatingPointError):
        eigenvalues(np.full((1, 2, 2), np.nan))
