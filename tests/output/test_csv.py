"""Tables as CSV."""

import csv
import io

import numpy as np
import pytest
from synthetic import random_dump, save

import etmtool


def test_csv_floats_round_trip(run, sphere, tiny):
    rows = list(csv.DictReader(io.StringIO(run("dfs", sphere, tiny, "--format", "csv").stdout)))
    assert [row["source"] for row in rows] == [str(sphere), str(tiny)]
    assert float(rows[0]["dfs"]) == etmtool.dfs(sphere).summary["dfs"]
    output = run("dfs", sphere, "--format", "csv", "--table", "analyses").stdout
    values = [float(row["srf"]) for row in csv.DictReader(io.StringIO(output))]
    assert values == etmtool.dfs(sphere).tables["analyses"]["srf"].tolist()


def test_dumps_with_different_keys_share_one_csv_header(run, tiny, tmp_path):
    with_ya = save(tmp_path / "a.h5", random_dump() | {"Ya": random_dump(1)["Yb"]})
    header, first, second = (
        line.split(",") for line in run("dfs", tiny, with_ya, "--format", "csv").stdout.splitlines()
    )
    assert first[header.index("dfs_stored")] == ""
    assert float(second[header.index("dfs_stored")]) > 0


def test_an_undefined_value_is_an_empty_cell(run, tmp_path):
    flat = save(tmp_path / "flat.h5", {"Yb": np.ones((2, 3)), "R": 2})
    (row,) = csv.DictReader(io.StringIO(run("dpp-report", flat, "--format", "csv").stdout))
    assert (row["cond_gram"], row["dpp_ratio"]) == ("", "inf")


@pytest.mark.parametrize(("variant", "valid"), [("symmetric", "true"), ("denkf", "false")])
def test_a_verdict_is_true_or_false(run, tiny, variant, valid):
    output = run("transform", tiny, "--variant", variant, "--format", "csv").stdout
    assert next(csv.DictReader(io.StringIO(output)))["valid"] == valid


def test_the_summary_row_accounts_for_every_observation(run, tmp_path):
    path = save(tmp_path / "a.h5", random_dump() | {"obs_qc": np.arange(12) < 5})
    (row,) = csv.DictReader(io.StringIO(run("dfs", path, "--format", "csv").stdout))
    assert (row["obs_total"], row["obs_used"], row["dropped_qc"]) == ("12", "7", "5")


def test_the_distribution_has_a_column_for_each_statistic(run, tmp_path):
    path = save(tmp_path / "a.h5", random_dump(obs=4) | {"obs_coords": [0, 5, 5, 5]})
    flags = ("--localize", "boxcar:1", "--format", "csv", "--table", "distribution")
    rows = {row["key"]: row for row in csv.DictReader(io.StringIO(run("dfs", path, *flags).stdout))}
    assert [float(rows["n_obs"][name]) for name in ("min", "mean", "max")] == [1, 2.5, 3]


@pytest.mark.parametrize("table", ["summary", "analyses"])
@pytest.mark.parametrize("command", ["transform", "dpp-report"])
def test_rows_without_a_header_can_be_appended(run, tmp_path, command, table):
    plain = save(tmp_path / "a.h5", random_dump())
    with_ya = save(tmp_path / "b.h5", random_dump() | {"Ya": random_dump(1)["Yb"]})
    flags = ("--format", "csv", "--table", table)
    appended = run(command, plain, *flags).stdout
    appended += run(command, with_ya, *flags, "--no-header").stdout
    assert appended == run(command, plain, with_ya, *flags).stdout


def test_only_csv_has_a_header_to_leave_out(run, tiny):
    assert "--format csv" in run("dfs", tiny, "--no-header", status=2).stderr
