"""A dump under the names that people give their arrays, and the command proposed for others."""

import shlex

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from synthetic import random_dump, save

import etmtool

DUMP = random_dump(state=9)
YB, XB, R, Y = (DUMP[name] for name in ("Yb", "Xb", "R", "y"))
OTHER = random_dump(1)["Yb"]


def kalman_variances(errors=R):
    """The analysis variance of each row of the state, by a dense Kalman filter."""
    joint = np.cov(np.vstack([XB, YB]))
    between, observed = joint[:9, 9:], joint[9:, 9:] + np.diag(np.broadcast_to(errors, 12))
    return np.diag(joint[:9, :9] - between @ np.linalg.solve(observed, between.T))


def variances(source, **options):
    return etmtool.transform(source, **options).arrays["symmetric/Xa"].var(axis=1, ddof=1)


@pytest.mark.parametrize(
    "names",
    [
        "X^b Y^b R",
        "X^{b} Y^{b} R",
        "Xb' Yb' R",
        r"$\mathbf{X}^b$ $\mathbf{Y}^b$ $\mathbf{R}$",
        "Xᵇ Yᵇ R",
        "Xb_pert Yb_pert R_diag",
        "Xb_perturbations Yb_perturbations Rdiag",
        "dXb dYb diag(R)",
        "Xb_pert HXb_pert obs_var",
        "X Y R",
        "Xb Y R_diag",
        "X^b Yb R",
        "ensemble/Xb ensemble/Yb obs/R",
        "model/X^b obs/Y^b R",
        "state/X obs/Y errors/R",
    ],
)
def test_other_spellings_are_read(path, names):
    dump = dict(zip(names.split(), (XB, YB, R), strict=True))
    assert variances(save(path, dump)) == pytest.approx(kalman_variances())
    assert variances(dump) == pytest.approx(kalman_variances())


def test_other_containers_take_them_too(tmp_path):
    np.savez(tmp_path / "a.npz", X=XB, Y=YB, R=R)
    scipy.io.savemat(tmp_path / "a.mat", {"ens": {"dXb": XB, "dYb": YB}, "obs": {"R_diag": R}})
    for name in ("a.npz", "a.mat"):
        assert variances(tmp_path / name) == pytest.approx(kalman_variances())


def test_a_bare_y_is_the_ensemble_only_as_a_matrix_and_is_noted():
    report = etmtool.transform({"X": XB, "Y": YB, "y": Y, "R": R})
    assert report.arrays["xa_mean"] == pytest.approx(etmtool.transform(DUMP).arrays["xa_mean"])
    assert "The background is read from Y as Yb, and X as Xb." in report.notes


@pytest.mark.parametrize("rival", ["Ya", "Y_members"])
def test_a_bare_y_beside_another_ensemble_is_not_guessed_at(rival):
    with pytest.raises(etmtool.InputError, match="no dataset Yb"):
        etmtool.dfs({"Y": YB, rival: OTHER, "R": R})


def test_a_typeset_mean_is_not_its_ensemble():
    means = {"y^b": YB.mean(axis=1, keepdims=True), "x^b": XB.mean(axis=1, keepdims=True)}
    assert variances({"X^b": XB, "Y^b": YB, "R": R} | means) == pytest.approx(kalman_variances())


def test_groups_bring_their_positions_and_settings(path):
    where = {"lat": np.linspace(-50, 50, 12), "lon": np.zeros(12)}
    save(path, {"ens/Yb": YB, "obs/R": R, "obs/lat": where["lat"], "obs/lon": where["lon"]})
    with h5py.File(path, "a") as file:
        file["ens"].attrs["localize"] = "gaussian:900km"
    flat = etmtool.dfs({"Yb": YB, "R": R} | where, localize="gaussian:900km")
    assert etmtool.dfs(path).summary == flat.summary


@pytest.mark.parametrize("inner", [("Y^b", "R"), ("ens/Yb", "obs/R")])
def test_each_group_may_hold_a_dump_under_such_names(run, path, inner):
    save(path, {f"{c}/{name}": v for c in "ab" for name, v in zip(inner, (YB, R), strict=True)})
    rows = run("dfs", path, "--format", "csv").stdout.splitlines()[1:]
    assert [row.split(",")[0] for row in rows] == [f"{path}:/a", f"{path}:/b"]


@pytest.mark.parametrize(("name", "value"), [("R", 0.3), ("obs_std", 0.3**0.5), ("R", R)])
@pytest.mark.parametrize("owner", ["/", "Yb"])
def test_errors_as_an_attribute(path, owner, name, value):
    expected = pytest.approx(kalman_variances(R if np.ndim(value) else 0.3))
    with h5py.File(save(path, {"Xb": XB, "Yb": YB}), "a") as file:
        file[owner].attrs[name] = value
    assert variances(path) == expected
    assert any(f"attribute {name}" in note for note in etmtool.dfs(path).notes)
    dataset = xarray.Dataset({"Xb": (("x", "member"), XB), "Yb": (("obs", "member"), YB)})
    (dataset if owner == "/" else dataset.Yb).attrs[name] = value
    dataset.to_netcdf(path, format="NETCDF3_CLASSIC")
    assert variances(dataset) == expected
    assert variances(path) == expected


@pytest.mark.parametrize(
    "beside",
    [
        {"Y^b": OTHER, "Yb_pert": OTHER, "Y": OTHER},
        {"R_diag": 2 * R, "obs/R": 3 * R},
        {"diagnostics/obs_qc": np.arange(12) % 2, "y^o": np.full(12, np.nan)},
        {"X^b": np.ones((7, 5))},
        {"X^b": XB, "state_coords": np.arange(4.0)},
    ],
)
@pytest.mark.parametrize("names", [("Yb", "R"), ("hofx", "obs_var")])
def test_a_dump_with_the_usual_names_ignores_the_looser_ones(path, names, beside):
    usual = dict(zip(names, (YB, R), strict=True))
    with h5py.File(save(path, usual | beside), "a") as file:
        file.attrs["R"] = 287.0
    report = etmtool.transform(path)
    assert report.summary == etmtool.transform(usual).summary
    assert "symmetric/Xa" not in report.arrays


@pytest.mark.parametrize("state", ["Xf", "X", "temperature", "model/state"])
def test_a_state_that_is_not_transformed_is_named(run_json, path, state):
    save(path, {"Yf": YB, "R": R, state: XB})
    (warning,) = run_json("transform", path)["warnings"]
    assert warning.endswith(f"--map Xb={state}")
    assert variances(path, map={"Xb": state}) == pytest.approx(kalman_variances())


def test_what_cannot_be_the_state_is_not_named():
    others = {"Xf": XB, "e_new": np.ones(9), "e_old": np.ones(9), "W": np.eye(6), "y_sim": OTHER}
    others |= {"x_analysis": XB, "mask": np.ones((9, 4))}
    assert etmtool.transform({"Yb": YB, "R": R} | others).warnings == []


def proposed(run, *arguments):
    return shlex.split(run(*arguments, status=1).stderr.partition("; try: etmtool ")[2])


@pytest.mark.parametrize(
    ("names", "given"),
    [
        (("x_members", "hx members", "err_var"), ()),
        (("X^b", "Y^b", "err_var"), ()),
        (("Xb", "prior_at_obs", "R_diag"), ("--seed", "3")),
        (("Xb", "members", "err_var"), ("--map", "Yb=members")),
        (("Xb", "hx_all", "R"), ("--map", "Yb=mistyped")),
        (("Xb", "Yb", "my_variance"), ("--map", "obs_std=mistyped,Xb=Xb")),
    ],
)
def test_the_error_proposes_one_whole_command_that_works(run, path, tmp_path, names, given):
    save(path, dict(zip(names, (XB, YB, R), strict=True)))
    command = proposed(run, "transform", path, *given, "-o", tmp_path / "out.h5")
    roles = [word.partition("=")[0] for word in command if "=" in word]
    assert len(roles) == len(set(roles))
    run(*command)
    with h5py.File(tmp_path / "out.h5") as file:
        assert file["symmetric/Xa"][:].var(axis=1, ddof=1) == pytest.approx(kalman_variances())


def test_a_merge_gets_a_whole_command_too(run, run_json, tmp_path):
    halves = [{"hx_all": YB[rows], "R": R[rows]} for rows in np.s_[:6, 6:]]
    paths = [save(tmp_path / f"{i}.h5", half) for i, half in enumerate(halves)]
    merged = run_json(*proposed(run, "dfs", "--merge", *paths))
    assert merged["summary"]["dfs"] == pytest.approx(etmtool.dfs(DUMP).summary["dfs"])


@pytest.mark.parametrize(
    ("datasets", "role"),
    [({"a/Yb": YB, "b/Yb": OTHER, "obs/R": R}, "Yb"), ({"Y^b": YB, "obs_error": R}, "R")],
)
def test_a_doubt_is_left_to_the_user(run, path, datasets, role):
    assert f"{role}=PATH" in proposed(run, "dfs", save(path, datasets))


def test_inspect_does_not_propose_what_was_given(run_json, path):
    save(path, {"hx_all": YB, "err": R})
    assert run_json("inspect", path, status=1)["summary"]["proposed_map"] == "--map Yb=/hx_all"
    again = run_json("inspect", path, "--map", "Yb=/hx_all", status=1)
    assert "proposed_map" not in again["summary"]
    assert again["tables"]["candidates"] == [{"name": "R or obs_std", "path": "err"}]


def dfs_by_proposal(run, run_json, path, datasets):
    return run_json(*proposed(run, "dfs", save(path, datasets)))["summary"]["dfs"]


def dense_dfs():
    covariance = np.cov(YB)
    return pytest.approx(np.trace(np.linalg.solve(covariance + np.diag(R), covariance)))


SQUARES = "sigma2 sigma^2 sigma_o^2 sigma_o² sigma_sq obs_std_squared sigma**2 sigma2_o std2 err_sq"


@pytest.mark.parametrize(
    "name", [*SQUARES.split(), r"$\sigma_{o}^{2}$", "\N{GREEK SMALL LETTER SIGMA}²"]
)
def test_a_squared_deviation_is_proposed_as_a_variance(run, run_json, path, name):
    assert dfs_by_proposal(run, run_json, path, {"Yb": YB, name: R, "y": Y}) == dense_dfs()


@pytest.mark.parametrize("name", ["sigma", "sigma_obs", "std_t2m", "sd_ch12"])
def test_a_deviation_is_proposed_as_one(run, run_json, path, name):
    assert dfs_by_proposal(run, run_json, path, {"Yb": YB, name: R**0.5}) == dense_dfs()


@pytest.mark.parametrize(
    "name", ["sigma_2", "R_sqrt", "sigma^-2", "sigma⁻¹", "log_sigma", "sigma_b^2", "prior/std"]
)
def test_errors_in_a_doubtful_form_are_left_to_the_user(run, path, name):
    assert proposed(run, "dfs", save(path, {"Yb": YB, name: R}))[2:] == ["--map", "R=PATH"]


@pytest.mark.parametrize(
    "datasets",
    [
        {"analysis/Y": OTHER, "background/ens_obs": YB, "R": R, "y": Y},
        {"posterior/HX_pert": OTHER, "prior/members": YB, "obs/R": R},
        {"prior/Y": YB, "posterior/Y": OTHER, "obs/R": R},
        {"Y_pert": YB, "Y'^a": OTHER, "weights": np.ones((5, 6)), "R": R},
        *({name: YB, "R": R} for name in ("Y'b", "Y'^b", "Y'_b", "Y'", "dY", "Y_pert")),
    ],
    ids=" ".join,
)
def test_the_proposal_finds_the_background(run, run_json, path, datasets):
    assert dfs_by_proposal(run, run_json, path, datasets) == dense_dfs()


@pytest.mark.parametrize(
    "datasets",
    [
        {"analysis/Y": OTHER},
        {"updated/hofx_pert": OTHER},
        {"one/Y": OTHER, "two/members": YB},
        {"Y": OTHER, "members": YB.T},
    ],
    ids=" ".join,
)
def test_a_background_in_doubt_is_not_read(path, datasets):
    with pytest.raises(etmtool.InputError, match="no dataset Yb"):
        etmtool.dfs(save(path, datasets | {"R": R}))


@pytest.mark.parametrize(
    "states",
    [{"analysis/X": 2 * XB}, {"X": 2 * XB, "X_prior": XB}, {"X": 2 * XB, "Xf": XB}],
    ids=" ".join,
)
def test_a_state_in_doubt_is_not_transformed(path, states):
    report = etmtool.transform(save(path, {"background/Y": YB, "R": R} | states))
    assert "symmetric/Xa" not in report.arrays
    assert not any("Xb=analysis" in warning for warning in report.warnings)


def test_the_background_is_chosen_over_the_analysis(path):
    save(path, {"background/Y": YB, "background/X": XB, "analysis/X": 2 * XB, "obs/R": R})
    assert variances(path) == pytest.approx(kalman_variances())


@pytest.mark.parametrize(("group", "is_observed"), [("obs", True), ("analysis", False)])
def test_the_models_y_is_not_what_was_observed(path, group, is_observed):
    save(path, {"ens/Yb": YB, "ens/Xb": XB, "obs/R": R, f"{group}/y": Y})
    assert ("xa_mean" in etmtool.transform(path).arrays) == is_observed


def test_an_attribute_gives_way_to_a_dataset_that_may_be_the_errors(run, run_json, path):
    with h5py.File(save(path, {"Yb": YB, "obs_variance_diag": R}), "a") as file:
        file.attrs["R"] = 6371.0
    assert run_json(*proposed(run, "dfs", path))["summary"]["dfs"] == dense_dfs()


def test_a_name_with_a_space_is_quoted_wherever_it_is_proposed(run, path):
    message = run("dfs", save(path, {"Yb": YB, "obs error": R}), status=1).stderr
    assert {"R=obs error,", "obs_std=obs error;"} <= set(shlex.split(message))
