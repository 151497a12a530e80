"""Options that make no sense are refused by name."""

import pytest
from synthetic import sphere_dump

import etmtool
from etmtool import UsageError


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"localize": "gaussian:400"}, "needs a unit"),
        ({"localize": "400km"}, "KIND:LENGTH"),
        ({"localize": "gaussian:-4km"}, "positive"),
        ({"localize": "gaussian:4mi"}, "must be one of"),
        ({"localize_vertical": "gaussian:0.4"}, "lnp, m, km"),
        ({"inflation": float("nan")}, "positive number"),
        ({"grid": 0}, "spacing"),
        ({"grid": 5, "at": "obs"}, "only one"),
        ({"localize": "boxcar:1km", "grid": 1e-4}, "limit"),
        ({"localize": "boxcar:1km", "points": ["95,0"]}, "no latitude"),
        ({"localize": "boxcar:1km", "points": ["5"]}, "LAT,LON"),
        ({"localize": "boxcar:1km", "points": ["5,5,500hPa"]}, "--localize-vertical"),
    ],
)
def test_a_faulty_option_is_refused_by_name(options, message):
    with pytest.raises(UsageError, match=message):
        etmtool.dfs(sphere_dump(), **options)


def test_a_misspelt_keyword_is_not_ignored():
    with pytest.raises(TypeError, match="localise"):
        etmtool.dfs(sphere_dump(), localise="boxcar:1km")


def test_a_setting_that_only_a_file_can_give_is_refused_as_a_keyword_and_not_ignored():
    with pytest.raises(TypeError, match="rtps_bounds"):
        etmtool.dfs({"Yb": [[-1, 0, 1]], "R": 4}, rtps_bounds="1,2")
