"""Options that went wrong together, each pair against a file that needs neither."""

import json

import h5py
import numpy as np
import pytest
from foreign_files import netcdf
from shortcuts import dfs, figures, near
from synthetic import line_dump, random_dump, save

import etmtool
from etmtool import InputError

DUMP = {name: random_dump()[name] for name in ("Yb", "R", "y")}
HOURS = {"units": "hours since 2026-01-01"}


def each(run, *arguments):
    return list(map(json.loads, run(*arguments, "--format", "json").stdout.splitlines()))


def halves(dump):
    return [{name: values[rows] for name, values in dump.items()} for rows in np.s_[:6, 6:]]


def test_a_file_s_r_factor_keeps_to_its_rows_and_gives_way_to_the_option():
    first, second = halves(DUMP | {"obs_type": np.array(list("ab") * 6)})
    files, factors = [first | {"r_factor": "a=4"}, second], np.array([4, 1] * 3 + [1] * 6)
    assert dfs(files) == pytest.approx(dfs(DUMP | {"R": factors * DUMP["R"]}))
    assert dfs(files) == pytest.approx(dfs(DUMP | {"r_factor": factors}))
    assert dfs(files, r_factor=2) == pytest.approx(dfs(DUMP, r_factor=2))
    with pytest.raises(InputError, match="positive factors"):
        dfs(DUMP | {"r_factor": -factors})


@pytest.mark.parametrize(
    ("names", "types"),
    [
        (("r0", "r1"), ["a"]),
        (("r_001", "r_002"), ["a"]),
        (("n15", "n16"), ["n15/a", "n16/a"]),
        (("r0", "r2"), ["r0/a", "r2/a"]),
    ],
)
def test_ranks_count_from_0_or_1(tmp_path, names, types):
    parts = halves(DUMP | {"obs_type": np.full(12, "a")})
    paths = [save(tmp_path / f"{name}.h5", part) for name, part in zip(names, parts, strict=True)]
    assert etmtool.dfs(paths).tables["types"]["type"].tolist() == types


def test_what_cannot_be_joined_is_named():
    first, second = halves(DUMP)
    first |= {"Ya": first["Yb"] / 2, "obs_time": np.zeros(6), "T": np.eye(6)}
    warnings = " ".join(etmtool.dfs([first, second | {"T": 2 * np.eye(6)}]).warnings)
    assert all(words in warnings for words in ("same Ya", "same obs_time", "their own T"))


def test_dry_gauges_in_two_files_are_no_duplicates():
    dry = DUMP | {"Yb": DUMP["Yb"] * (np.arange(12) % 2)[:, None], "y": np.zeros(12)}
    assert figures(halves(dry)) == near(figures(dry))


def test_the_proposed_split_finds_the_cycles(run, tmp_path):
    hours = np.array([-2, 11, 12, 13, 15, 15, 15.1, 16, 18, 19, 21, 21])
    path = save(tmp_path / "a.h5", DUMP | {"obs_time": hours}, obs_time=HOURS)
    cycles = each(run, "dfs", path, *etmtool.inspect(path).next_step.cycles.split())
    assert [cycle["observations"]["used"] for cycle in cycles] == [1, 5, 6]


def test_a_cycle_s_warnings_are_its_own(run, tmp_path):
    dump = {name: values.copy() for name, values in DUMP.items()}
    dump["y"][1], dump["Yb"][10, 2] = -999, -9999
    path = save(tmp_path / "a.h5", dump | {"obs_time": np.arange(12) // 4})
    found = [report["warnings"] for report in each(run, "dfs", path, "--split", "time")]
    assert [[text.split(",")[0] for text in own] for own in found] == [
        ["y holds -999"],
        [],
        ["Yb holds -9999"],
    ]


def test_a_pool_says_a_recurring_warning_once(run, tmp_path):
    errors = np.where(np.isin(np.arange(12), [0, 4, 5]), 0, DUMP["R"])
    path = save(tmp_path / "a.h5", DUMP | {"R": errors, "obs_time": np.arange(12) // 4})
    lines = run("dfs", path, "--split", "time", "--pool").stderr.splitlines()
    assert ["dropped 1" in lines[0], "1 more like those" in lines[1], len(lines)] == [1, 1, 2]


def test_a_pool_takes_a_sample():
    dumps = [line_dump(seed, obs=count) for seed, count in enumerate((40, 40, 8))]
    reports = [etmtool.dfs(dump, localize="gaussian:2", sample=10) for dump in dumps]
    totals = [
        each.summary.get("dfs_total_estimate") or each.summary["dfs_total"] for each in reports
    ]
    assert etmtool.pool(reports).summary["dfs_total_estimate"] == pytest.approx(np.mean(totals))


def test_pooled_layers_are_in_order_whatever_the_hash_seed(spawn, tmp_path):
    pressures = np.array([9e4] * 3 + [4e4] * 3 + [6e4] * 3 + [1.2e4] * 3)
    path = save(
        tmp_path / "a.h5", DUMP | {"obs_pressure": pressures, "obs_time": np.arange(12) // 6}
    )
    arguments = (
        path,
        "--split",
        "time",
        "--pool",
        "--by",
        "level",
        "--by",
        "latitude",
        "--format",
        "json",
    )
    for command in ("dfs", "innovations"):
        runs = [spawn(command, *arguments, env={"PYTHONHASHSEED": seed}) for seed in "12"]
        first, second = (process.communicate() for process in runs)
        levels = [row["level"][:3] for row in json.loads(first[0])["tables"]["levels"]]
        assert (levels, first) == (["100", "400", "500", "850"], second)


def test_ranking_takes_the_mean_of_a_field_of_inflation():
    dump, field = line_dump() | {"localize": "gaussian:2"}, np.linspace(1, 3, 20)
    found, wanted = (
        etmtool.dfs(dump | {"inflation": rho}, rank=True).tables["ranking"] for rho in (field, 2.0)
    )
    np.testing.assert_allclose(found["dfs_added"], wanted["dfs_added"])


def test_convert_writes_no_factor_for_a_type_that_it_left_out(run, tmp_path):
    path = save(tmp_path / "a.h5", line_dump() | {"obs_type": np.array(list("abcd") * 5)})
    flags = (
        "--types",
        "a,b",
        "--r-factor",
        "a,c=3",
        "--length-factor",
        "d=2",
        "--localize",
        "boxcar:3",
    )
    run("convert", path, *flags, "-o", tmp_path / "b.h5")
    with h5py.File(tmp_path / "b.h5") as file:
        assert (file.attrs["r_factor"], "length_factor" in file.attrs) == ("a=3", False)
    converted, original = each(run, "dfs", tmp_path / "b.h5") + each(run, "dfs", path, *flags)
    assert (converted["summary"], converted["warnings"]) == (near(original["summary"]), [])


def test_convert_keeps_a_time_axis(run, tmp_path):
    path = netcdf(
        tmp_path / "a.nc",
        **{name: (["obs", "member"][: v.ndim], v) for name, v in DUMP.items()},
        obs_time=(["obs"], np.repeat([0.0, 24], 6), HOURS),
        time=(["time"], [0.0, 24], HOURS),
        inflation=(["time"], [1.5, 3]),
    )
    run("convert", path, "-o", tmp_path / "b.h5")
    reports = each(run, "dfs", tmp_path / "b.h5", "--split", "time")
    wanted = [dfs(half, inflation=rho) for half, rho in zip(halves(DUMP), (1.5, 3), strict=True)]
    assert [report["summary"]["dfs"] for report in reports] == pytest.approx(wanted)


@pytest.mark.parametrize("labels", [np.arange(12) + 0.1, np.array(list("abcdefghijkl"), object)])
def test_files_are_paired_by_their_labels(tmp_path, labels):
    members, order, columns = np.arange(1, 7), np.roll(np.arange(12), 5), [2, 0, 1, 5, 4, 3]
    own = {name: (["obs", "member"][: v.ndim], v) for name, v in DUMP.items()}
    path = netcdf(tmp_path / "a.nc", **own, obs=(["obs"], labels), member=(["member"], members))
    posterior = DUMP["Yb"] * np.linspace(0.2, 0.9, 6)

    def other(names):
        values = (["member", "obs"], posterior[order][:, columns].T)
        axes = {"obs": (["obs"], names[order]), "member": (["member"], members[columns])}
        return f"Ya={netcdf(tmp_path / 'b.nc', Ya=values, **axes)}:Ya"

    wanted = etmtool.dfs(DUMP | {"Ya": posterior}).summary
    assert etmtool.dfs(path, map=other(labels)).summary == near(wanted)
    with pytest.raises(InputError, match=f"has the label {labels[3]}"):
        etmtool.dfs(path, map=other(np.where(np.arange(12) == 3, labels[4], labels)))


def letters(words):
    return np.array(words, "S4").view("S1").reshape(len(words), 4)


def test_labels_and_types_may_be_spelled_out_in_characters(tmp_path):
    names, types = [f"st{i:02d}" for i in range(12)], ["TEMP", "WIND"] * 6
    path = netcdf(
        tmp_path / "a.nc",
        Yb=(["time", "obs", "member"], DUMP["Yb"][None]),
        R=(["obs"], DUMP["R"]),
        obs=(["obs", "string4"], letters(names)),
        obs_type=(["obs", "string4"], letters(types)),
    )
    labels = (["obs", "string4"], letters(names[::-1]))
    other = netcdf(tmp_path / "b.nc", y=(["obs"], DUMP["y"][::-1]), obs=labels)
    wanted = etmtool.innovations(DUMP | {"obs_type": np.array(types)}).summary
    assert etmtool.innovations(path, map=f"y={other}:y").summary == near(wanted)


def test_merged_files_are_paired_by_their_members_labels(tmp_path):
    def half(name, rows, columns, labels):
        values = {"Yb": (["obs", "member"], DUMP["Yb"][rows][:, columns])}
        values |= {"R": (["obs"], DUMP["R"][rows]), "member": (["member"], labels[columns])}
        return netcdf(tmp_path / name, **values)

    labels, turned = np.arange(1, 7), [2, 0, 1, 5, 4, 3]
    first = half("r0.nc", np.s_[:6], np.s_[:], labels)
    assert dfs([first, half("r1.nc", np.s_[6:], turned, labels)]) == pytest.approx(dfs(DUMP))
    with pytest.raises(InputError, match="has the label 1"):
        dfs([first, half("r1.nc", np.s_[6:], turned, labels + 10)])


@pytest.mark.parametrize("is_labelled", [True, False])
def test_both_axes_of_a_mapped_covariance_follow_the_labels(tmp_path, is_labelled):
    labels, order = np.arange(12), np.roll(np.arange(12), 5)
    full = np.sqrt(np.outer(DUMP["R"], DUMP["R"])) * 0.5 ** np.abs(labels - labels[:, None])
    path = netcdf(tmp_path / "a.nc", Yb=(["obs", "member"], DUMP["Yb"]), obs=(["obs"], labels))
    axes = {name: ([name], labels[order]) for name in ["obs", "obs2"][: 1 + is_labelled]}
    other = netcdf(tmp_path / "b.nc", R=(["obs", "obs2"], full[np.ix_(order, order)]), **axes)
    assert dfs(path, map=f"R={other}:R") == pytest.approx(dfs(DUMP | {"R": full}))


@pytest.mark.parametrize("way", ["virtual", "link"])
def test_a_file_that_holds_a_dump_s_values_is_never_replaced(run, tmp_path, way):
    source = save(tmp_path / "members.h5", {"Yb": DUMP["Yb"]})
    with h5py.File(save(tmp_path / "a.h5", {"R": DUMP["R"]}), "a") as file:
        layout = h5py.VirtualLayout(DUMP["Yb"].shape, float)
        layout[:] = h5py.VirtualSource("members.h5", "Yb", DUMP["Yb"].shape)
        if way == "virtual":
            file.create_virtual_dataset("Yb", layout)
        else:
            file["Yb"] = h5py.ExternalLink("members.h5", "Yb")
    refused = run("convert", tmp_path / "a.h5", "-o", source, "--force", status=2)
    assert "never replaced" in refused.stderr
    assert dfs(tmp_path / "a.h5") == pytest.approx(dfs(DUMP))


@pytest.mark.parametrize("misfit", [{"Ya": np.ones((11, 6))}, {"Ya": np.ones(3)}, {"T": np.eye(5)}])
def test_an_optional_dataset_of_a_wrong_shape_is_set_aside(misfit):
    report = etmtool.dfs(DUMP | misfit)
    assert report.summary == near(etmtool.dfs(DUMP).summary)
    assert report.warnings[0].startswith(f"{next(iter(misfit))} is set aside")
    for refuse in (etmtool.audit, lambda dump: etmtool.dfs(dump, strict=True)):
        with pytest.raises(InputError, match="shape"):
            refuse(DUMP | misfit)
