"""Run a command and take one part of its report."""

from dataclasses import replace

import pytest

import etmtool


def by_obs(dump, key, **options):
    return etmtool.dfs(dump, tables=["observations"], **options).tables["observations"][key]


def column(dump, key, **options):
    return etmtool.efso(dump, **options).tables["observations"][key]


def near(summary, **tolerances):
    """`pytest.approx` for a summary, which has words among its numbers."""
    return {
        key: value
        if isinstance(value, str | None)
        else pytest.approx(value, nan_ok=True, **tolerances)
        for key, value in summary.items()
    }


def figures(source, **options):
    """The summary, less what depends on how the observations are typed and ordered."""
    report, apart = etmtool.dfs(source, **options), ("dfs_residual_desroziers", "filter_misfit")
    return {key: value for key, value in report.summary.items() if key not in apart}


def dfs(source, **options):
    return etmtool.dfs(source, **options).summary["dfs"]


COMMANDS = ["transform", "dpp-report", "dfs"]


def matrices(dump, variant, **options):
    report = etmtool.transform(dump, variant=variant, save_matrices=True, **options)
    return {name[:-2]: values for name, values in report.arrays.items() if name.endswith("/T")}


def matrix(dump, variant, **options):
    return matrices(dump, variant, **options)[variant][0]


def pooled_with_twin(report):
    """Pool a report with that of another cycle, whose figures are all the same."""
    account = replace(report.numbers.account, digest="of another cycle")
    twin = replace(report, numbers=replace(report.numbers, account=account))
    return etmtool.pool([report, twin])
