"""The verdict on a variant, from made-up errors that lie on either side of each threshold."""

import numpy as np
import pytest
from synthetic import random_dump

import etmtool
from etmtool.diagnostics.transform.verdicts import Standing, judge
from etmtool.notices import Kind


def judged(name, *, effective=10.0, excess=0.0, **errors):
    """Judge three analyses, of which only the last has the `errors`."""
    own = {key: np.array([0, 0, errors.get(key, 0)]) for key in ("sqrt_error", "mean_error")}
    own["valid"] = (own["sqrt_error"] < 1e-8) & (own["mean_error"] < 1e-8)
    own["effective_members"] = np.full(3, effective)
    own["excess_identity"] = np.array([0, 0, excess])
    metrics = {"n_obs": np.full(3, 5)} | {f"{name}.{key}": values for key, values in own.items()}
    return judge(name, metrics, 1e-8, {"variant": "another", "effective_members_background": 10.0})


@pytest.mark.parametrize(
    ("name", "errors", "standing", "failures"),
    [
        ("gain", {"sqrt_error": 9e-9}, Standing.VALID, 0),
        ("gain", {"sqrt_error": 2e-8}, Standing.ROUNDED, 0),
        ("gain", {"mean_error": 0.09}, Standing.ROUNDED, 0),
        ("gain", {"sqrt_error": 0.11}, Standing.DESTROYED, 1),
        ("gain", {"sqrt_error": np.nan}, Standing.DESTROYED, 1),
        ("denkf", {"sqrt_error": 0.5}, Standing.NO_ROOT, 1),
        ("denkf", {"sqrt_error": 0.5, "mean_error": 0.5}, Standing.DESTROYED, 1),
        ("one-sided", {"mean_error": 0.5}, Standing.SHIFTS_MEAN, 1),
        ("one-sided", {"sqrt_error": 0.5, "mean_error": 0.5}, Standing.DESTROYED, 1),
    ],
)
def test_the_worst_analysis_decides(name, errors, standing, failures):
    found = judged(name, **errors)
    assert (found.standing, found.failures) == (standing, failures)
    assert found.biases_mean == (standing is Standing.SHIFTS_MEAN)
    assert found.worst == pytest.approx({"sqrt_error": 0, "mean_error": 0} | errors, nan_ok=True)


@pytest.mark.parametrize(("effective", "piles"), [(5.9, True), (6.1, False)])
def test_the_spread_is_piled_up_under_six_tenths_of_the_members(effective, piles):
    assert judged("one-sided", effective=effective).piles_spread == piles


def test_only_a_valid_symmetric_root_at_the_least_distance_is_the_minimum_norm():
    assert judged("gain").is_minimum_norm
    assert not judged("gain", excess=1e-5).is_minimum_norm
    assert not judged("gain", sqrt_error=1e-7).is_minimum_norm
    assert not judged("serial").is_minimum_norm


def test_one_variant_that_fails_makes_all_valid_false_and_warns_with_its_kind():
    report = etmtool.transform(random_dump(), variant="symmetric,rotated")
    assert (report.summary["valid"], report.summary["all_valid"]) == (True, False)
    assert {notice.kind for notice in report.notices} == {Kind.FAULTY_VARIANT}
