"""--map with other files, a file for each member, and numbers."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from dart_files import records_of, write_text
from foreign_files import netcdf
from shortcuts import figures, near
from synthetic import random_dump, save

import etmtool
from etmtool import InputError, UsageError

DUMP = {name: random_dump(obs=9, members=11)[name] for name in ("Yb", "R", "y")}
REST = {name: DUMP[name] for name in ("R", "y")}
STATE = np.random.default_rng(1).normal(5, 1, (11, 2, 3))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for i in range(11):
        (tmp_path / f"run{i + 1}").mkdir()
        netcdf(
            f"run{i + 1}/out.nc",
            hx=(["obs"], DUMP["Yb"][:, i]),
            u=("ab", STATE[i]),
            v=("c", STATE[i, 0] + 1),
        )


def test_a_file_for_each_member_in_numerical_order():
    whole = etmtool.transform(DUMP | {"Xb": STATE.reshape(11, 6).T}).arrays
    apart = etmtool.transform(REST, map=["Yb=run*/out.nc:hx", "Xb=run*/out.nc:u"]).arrays
    np.testing.assert_allclose(apart["symmetric/T"], whole["symmetric/T"])
    np.testing.assert_allclose(apart["symmetric/Xa"], whole["symmetric/Xa"].T.reshape(11, 2, 3))


def test_several_variables_beside_a_dart_file(run, tmp_path):
    path = write_text(tmp_path / "seq", records_of(DUMP, "loc1d", np.zeros((9, 1))))
    run("transform", path, "--map", "Xb=run*/out.nc:u,v", "-o", "out.h5")
    whole = etmtool.transform(DUMP | {"Xb": STATE.reshape(11, 6).T}).arrays
    with h5py.File("out.h5") as file:
        np.testing.assert_allclose(
            file["symmetric/Xa_u"], whole["symmetric/Xa"].T.reshape(11, 2, 3)
        )
        np.testing.assert_allclose(file["xa_mean_v"], whole["xa_mean"][:3] + 1)
    assert figures(path, map="obs_std=0.5") == near(figures(DUMP | {"R": 0.25}))


def test_several_variables_of_the_dump_itself():
    path = save("a.h5", DUMP | {"u": STATE.T, "v": STATE[:, 0].T})
    arrays = etmtool.transform(path, map="Xb=u,v").arrays
    np.testing.assert_allclose(arrays["symmetric/Xa_v"], arrays["symmetric/Xa_u"][:, :, 0])


def test_a_dataset_of_the_dump_keeps_its_meaning_and_names_are_filled_in():
    path = save("c1.h5", {"Yb": DUMP["Yb"], "0.5": DUMP["R"], "a:b": DUMP["y"]})
    assert figures(path, map={"R": "0.5", "y": "a:b"}) == near(figures(DUMP))
    save("c1_errors.h5", {"sigma": DUMP["R"] ** 0.5})
    assert figures(path, map={"obs_std": "{stem}_errors.h5:/sigma", "y": "a:b"}) == near(
        figures(DUMP)
    )


def test_a_gap_is_a_warning_only_if_every_ensemble_has_it(tmp_path):
    (tmp_path / "run3/out.nc").unlink()
    report = etmtool.transform(REST, map=["Yb=run*/out.nc:hx", "Xb=run*/out.nc:u"])
    assert (report.members, "number 3 is missing" in report.warnings[0]) == (10, True)
    with pytest.raises(InputError, match="number 3 is missing, but Yb does not have the same gap"):
        etmtool.transform(DUMP | {"Yb": DUMP["Yb"][:, :10]}, map="Xb=run*/out.nc:u")


@pytest.mark.parametrize(
    ("pair", "error", "words"),
    [
        ("Yb=none*.nc:hx", InputError, "no file none"),
        ("Yb=run*/out.nc:hofx", InputError, "run1/out.nc has no dataset hofx; it has hx"),
        ("y=run*/out.nc:hx", InputError, "matches 11 files, not one"),
        ("y=run1/out.nc", UsageError, "name the dataset too"),
        ("R=-1", UsageError, "positive number"),
        ("Xb=run*/out.nc:u,u", UsageError, "twice"),
    ],
)
def test_what_cannot_be_borrowed_is_explained(pair, error, words):
    with pytest.raises(error, match=words):
        etmtool.dfs(DUMP, map=pair)


def test_members_of_unequal_shape_are_refused():
    netcdf("run7/out.nc", hx=(["obs"], np.zeros(8)))
    with pytest.raises(InputError, match=r"run7/out.nc:hx of shape \(8,\)"):
        etmtool.dfs(REST, map="Yb=run*/out.nc:hx")


@pytest.mark.parametrize("command", ["transform", "convert"])
def test_a_borrowed_file_is_never_replaced(run, tmp_path, command):
    before = (tmp_path / "run2/out.nc").read_bytes()
    run(
        command,
        save("a.h5", REST),
        "--map",
        "Yb=run*/out.nc:hx",
        "-o",
        "run2/out.nc",
        "--force",
        status=2,
    )
    assert (tmp_path / "run2/out.nc").read_bytes() == before


def test_more_members_than_open_files():
    for i in range(90):
        save(f"m{i}.h5", {"hx": np.random.default_rng(i).normal(size=9)})
    command = (
        f"ulimit -n 40; {sys.executable} -m etmtool dfs {save('a.h5', REST)} --map 'Yb=m*.h5:hx'"
    )
    assert (
        "90 members" in subprocess.run(command, shell=True, capture_output=True, text=True).stdout
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"u": ("ba", np.ones((2, 2)))}, "order of axes"),
        ({"u": ("ab", np.ones((2, 2)), {"units": "degC"})}, "units"),
        ({"a": ("a", [5.0, 4])}, "in their a"),
        ({"obs_lat": ("a", [2.0, 1])}, "in their obs_lat"),
        ({"state_coords": ("a", [2.0, 1])}, "in their state_coords"),
        ({"time": ((), 6.0, {"units": "hours since 2026-01-01"})}, "in their time"),
    ],
)
def test_members_that_do_not_belong_together_are_refused(change, words):
    same = {"u": ("ab", np.ones((2, 2)), {"units": "K"}), "a": ("a", [4.0, 5])}
    same["time"] = ((), 0.0, {"units": "hours since 2026-01-01"})
    same["obs_lat"] = same["state_coords"] = ("a", [1.0, 2])
    for i in range(1, 12):
        netcdf(f"m{i}.nc", **same | (change if i == 3 else {}))
    with pytest.raises(InputError, match=words):
        etmtool.transform(DUMP, map="Xb=m*.nc:u")


PLANE = {"obs_coords": np.arange(9.0), "period": 9}
SPHERE = {"obs_lat": np.linspace(0, 8, 9), "obs_lon": np.zeros(9)}
ROWS = np.linspace(0.5, 8, 6)


def analysed(dump, **options):
    length = "3" if "obs_coords" in dump else "400km"
    return etmtool.transform(dump, localize=f"gc-support:{length}", **options).arrays["xa_mean"]


@pytest.mark.parametrize(
    ("observed", "places", "options"),
    [
        (PLANE, {"state_coords": ROWS}, {}),
        ({"obs_coords": np.arange(18).reshape(9, 2) / 2}, {"state_coords": np.c_[ROWS, ROWS]}, {}),
        (SPHERE, {"state_latitude": ROWS, "State_Lon": 0 * ROWS}, {}),
        (
            SPHERE | {"obs_depth": np.linspace(0, 90, 9)},
            {"state_lat": ROWS, "state_lon": 0 * ROWS, "state_depth": 10 * ROWS},
            {"localize_vertical": "gc-support:30m"},
        ),
    ],
)
def test_the_state_s_positions_are_found_in_its_file(observed, places, options):
    state = {"Xb": STATE.reshape(11, 6).T} | places
    found = analysed(DUMP | observed, map=f"Xb={save('state.h5', state)}:Xb", **options)
    assert found == pytest.approx(analysed(DUMP | observed | state, **options))


def test_the_dump_s_own_positions_win_and_a_period_stays_with_its_file():
    state = {"Xb": STATE.reshape(11, 6).T, "state_coords": ROWS}
    mapped, own = f"Xb={save('state.h5', state | {'period': 20})}:Xb", {"state_coords": ROWS[::-1]}
    wanted = analysed(DUMP | PLANE | state | own)
    assert analysed(DUMP | PLANE | own, map=mapped) == pytest.approx(wanted)
    with pytest.raises(InputError, match=r"state_coords has period \(20"):
        analysed(DUMP | PLANE, map=mapped)


def test_the_positions_of_another_variable_are_left_alone():
    path = save("state.h5", {"u": STATE.reshape(11, 6).T, "state_coords": np.arange(4.0)})
    report = etmtool.transform(DUMP | PLANE, map=f"Xb={path}:u", localize="gc-support:3")
    assert "xa_mean" not in report.arrays
    assert "the state's own positions" in report.warnings[0]
