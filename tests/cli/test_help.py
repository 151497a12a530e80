"""The version, the help and the public names."""

import subprocess
import sys

import pytest

import etmtool
from etmtool.cli import cli


def test_version(spawn):
    assert spawn("--version").communicate()[0].decode() == f"etmtool {etmtool.__version__}\n"


@pytest.mark.parametrize("command", cli.commands)
def test_help_leads_with_an_example(run, command):
    lines = run(command, "--help").stdout.splitlines()
    assert (lines[2], lines[3].split()[:2]) == ("Example:", ["etmtool", command])
    assert max(map(len, lines)) <= 80


def test_help_lists_the_transform_s_commands_first(run):
    listed = run("--help").stdout.split("Commands:")[1].splitlines()[1:4]
    assert [line.split()[0] for line in listed] == ["transform", "dpp-report", "dfs"]


def test_help_groups_the_options(run):
    titles = [line for line in run("dfs", "--help").stdout.splitlines() if line.endswith(":")]
    assert titles[2:6] == ["Your filter:", "Where to analyse:", "Reading:", "Output:"]
    assert "stored" not in run("twin", "--help").stdout


def test_help_does_not_import_numpy():
    code = "import sys, etmtool.cli; sys.exit(bool({'numpy', 'rich', 'h5py'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "unneeded"),
    [
        ("--help", "etmtool.scheme"),
        ("dpp-report sample_data/sphere.h5", "threadpoolctl scipy etmtool.study.match.replica"),
    ],
)
def test_a_short_command_does_not_wait_for_imports_that_it_does_not_need(root, arguments, unneeded):
    command = [sys.executable, "-X", "importtime", "-m", "etmtool", *arguments.split()]
    log = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "click" in imported
    assert not imported & set(unneeded.split())


def test_the_public_names_resolve():
    assert all(callable(getattr(etmtool, name)) for name in etmtool.__all__)


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("d", ["dpp-report", "dfs"]),
        ("transform --variant gain,ra", ["gain,rank-corrected"]),
        ("dfs --localize ga", ["gaussian:"]),
    ],
)
def test_shell_completion(spawn, typed, offered):
    words = {"COMP_WORDS": f"etmtool {typed}", "COMP_CWORD": str(len(typed.split()))}
    output = spawn(env=words | {"_ETMTOOL_COMPLETE": "bash_complete"}).communicate()[0]
    assert output.decode().split() == [f"plain,{word}" for word in offered]


@pytest.mark.parametrize("command", ["dfs", "checkup", "compare"])
def test_only_a_command_with_several_reports_offers_names_for_them(run, command):
    text = run(command, "--help").stdout
    assert ["{time}" in text, "{stem}" in text] == [command == "dfs"] * 2
