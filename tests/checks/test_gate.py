"""The gate trips when a fault was planted, and only then."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted_faults import AGAINST_SETTINGS, FAULTS, drawn
from synthetic import seeds

import etmtool

PLANTED = [*FAULTS, *AGAINST_SETTINGS]


def assert_trips_only_on_a_fault(seed, fault):
    dump, options = drawn(seed, fault)
    report = etmtool.checkup(dump, sample=20, **options)
    assert (report.summary["faults"] > 0) == (fault is not None), report.tables["checks"]


@pytest.mark.slow
@settings(max_examples=6)
@given(seeds, st.none() | st.sampled_from(PLANTED))
def test_a_random_filter(seed, fault):
    assert_trips_only_on_a_fault(seed, fault)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "fault"), list(enumerate([*PLANTED, *[None] * 8])))
def test_every_kind_of_fault(seed, fault):
    assert_trips_only_on_a_fault(seed, fault)


@pytest.mark.slow
def test_a_wrong_sign_is_found_although_the_search_flees_into_a_tiny_taper():
    assert_trips_only_on_a_fault(1077, "the increment is subtracted")
