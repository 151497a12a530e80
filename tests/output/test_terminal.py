"""The summary in a terminal."""

import csv
import io
import re
import sys
import textwrap
from collections import Counter

import numpy as np
import pytest
from rich.cells import cell_len
from synthetic import random_dump, save, sphere_dump

import etmtool
from etmtool.cli.process import say
from etmtool.output.terminal import write_summary
from etmtool.report.report import Command

HOSTILE = "=[bold]\x1b[31m$x^2$"


WORDS = [
    "inspect",
    "audit --sample 20",
    "innovations",
    "innovations --pool",
    "dfs",
    "dfs --rank --localize none",
    "dfs --pool",
    "dpp-report",
    "dpp-report --localize none",
    "conditioning --sample 4",
    "transform --variant symmetric,one-sided,denkf --sample 4",
    "transform --variant one-sided --sample 4",
    *(f"sweep --over {over} --sample 20" for over in ("localization", "members", "thinning")),
    "sweep --over inflation --sample 20",
]
TAPER = "--localize gc-support:2000km --localize-vertical gaussian:0.4lnp"


OWN_FIGURES = {
    "dpp-report": ("dpp_ratio", "distance_identity", "distance_scaled_identity"),
    "dfs": ("dfs", "dfs_lower", "dfs_upper"),
    "transform": (
        "distance_identity",
        "dpp_ratio",
        "dfs",
        "dfs_lower",
        "dfs_upper",
        "cond_transform",
    ),
}


def assert_fits(result):
    """The summary and its warnings, which a terminal wraps, leave a line for the prompt."""
    lines = result.stdout.splitlines()
    wrapped = sum(len(textwrap.wrap(line, 80)) for line in result.stderr.splitlines())
    assert (len(lines) + wrapped <= 23, max(map(cell_len, lines)) <= 80) == (True, True), (
        result.output
    )
    assert not any("\x1b" in line or "…" in line for line in lines)


def assert_shows(shown, figures):
    numbers = re.findall(r"\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?", shown)
    values = [float(number.replace(",", "")) for number in numbers]
    assert [key for key, value in figures.items() if pytest.approx(value, 5e-3) not in values] == []


@pytest.mark.parametrize(
    "name",
    [
        "cycle",
        "tiny",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("sphere", "forecast", "aircraft")),
    ],
)
def test_every_summary_fits_a_screen_with_its_warnings(run, root, request, monkeypatch, name):
    monkeypatch.chdir(root)
    path, flags = f"sample_data/{name}.h5", []
    if name == "aircraft":
        monkeypatch.chdir(request.getfixturevalue("reference"))
        path, flags = "dart/aircraft.h5", TAPER.split()
    flags += ["--localize", "gc-support:1000km"] * (name == "cycle")
    lacking = {"sphere": ["audit"], "tiny": ["audit", "localization"]}.get(name, [])
    for words in [*WORDS, *["efso", "transform --variant stored"] * (name == "forecast")]:
        command, *own = words.split()
        if not any(word in words for word in lacking):
            taper = [] if "none" in own else flags
            assert_fits(run(command, path, *taper, *own))
            assert name != "tiny" or run(command, path, *own, "-v").stdout


@pytest.mark.parametrize("name", ["sphere", "cycle", "forecast", "tiny", "aircraft"])
@pytest.mark.parametrize("command", OWN_FIGURES)
@pytest.mark.parametrize("options", ["", "--localize none --filter-variant rotated"])
def test_a_command_has_its_own_figures_on_the_first_screen(
    run, run_json, root, request, name, command, options
):
    path = root / f"sample_data/{name}.h5"
    if name == "aircraft":
        path = request.getfixturevalue("reference") / "dart/aircraft.h5"
    result, report = (call(command, path, *options.split()) for call in (run, run_json))
    assert_fits(result)
    assert_shows(result.stdout, {key: report["summary"][key] for key in OWN_FIGURES[command]})
    assert result.stderr.count("warning") == len(report["warnings"])
    assert result.output.count("Ya") <= 1


def test_warnings_that_fill_the_screen_leave_the_figures_on_it(sphere):
    report, stream = etmtool.transform(sphere, sample=5), io.StringIO()
    write_summary(report, stream, [], lines_used=30)
    assert_shows(stream.getvalue(), {key: report.summary[key] for key in OWN_FIGURES["transform"]})
    assert len(stream.getvalue().splitlines()) <= 11


def test_variants_stand_side_by_side_and_their_faults_are_said_once(run, run_json, sphere):
    words = ("transform", sphere, "--variant", "all", "--sample", 4)
    result, report = run(*words), run_json(*words)
    rows = {row["variant"]: row for row in report["tables"]["variants"]}
    assert [line.split()[0] for line in result.stdout.splitlines() if " yes " in line] == [*rows]
    (line,) = (line for line in result.stdout.splitlines() if line.startswith("one-sided"))
    assert_shows(line, {key: rows["one-sided"][key] for key in OWN_FIGURES["transform"][:2]})
    assert_shows(result.stdout, {key: report["summary"][key] for key in OWN_FIGURES["transform"]})
    assert "biases" not in result.output
    assert "biases" in run(*words, "--format", "csv").stderr


@pytest.mark.parametrize(
    ("words", "caveat"),
    [
        ("transform sphere --sample 9 --filter-variant denkf", "--variant denkf"),
        ("transform forecast --variant stored", "are of the symmetric"),
        ("dfs cycle --localize gc-support:1000km --by level --by type", "rough"),
        (
            "sweep cycle --over localization --localize gc-support:1000km --sample 40",
            "a longer taper",
        ),
        ("sweep forecast --over inflation --sample 40", "compounds over cycles"),
        ("efso forecast", "noisy"),
    ],
)
@pytest.mark.slow
def test_a_caveat_is_on_the_first_screen(run, root, words, caveat):
    command, name, *options = words.split()
    result = run(command, root / f"sample_data/{name}.h5", *options)
    assert caveat in " ".join(result.stdout.split())


def test_dfs_shows_one_estimate_and_verbose_the_others(run, run_json, root):
    path = root / "sample_data/cycle.h5"
    (row, *_), short = run_json("dfs", path)["tables"]["types"], run("dfs", path).stdout
    (line,) = (line for line in short.splitlines() if line.startswith(row["type"]))
    assert len(re.findall(r"[\d.,]+", line)) == 3  # the count, DFS, and DFS for each observation
    assert_shows(line, {"dfs_self": row["dfs_self"]})
    others = {key: row[key] for key in ("dfs_stored", "dfs_residual", "dfs_residual_desroziers")}
    assert_shows(run("dfs", path, "-v").stdout, others)


def test_a_twin_and_long_names_fit_too(run, tmp_path):
    assert_fits(run("twin", "--variant", "all", "--cycles", 3))
    dump = random_dump(obs=300) | {"obs_type": [f"{'観測' * 30}_{i % 99}" for i in range(300)]}
    path = save(tmp_path / f"{'long' * 40}.h5", dump)
    for command in ("inspect", "innovations", "dfs"):
        assert_fits(run(command, path))


def test_a_cut_table_counts_the_rest_and_verbose_shows_them(run, tmp_path):
    path = save(
        tmp_path / "a.h5", random_dump(obs=40) | {"obs_type": [f"ch_{i}" for i in range(40)]}
    )
    short, whole = (run("dfs", path, *flags).stdout for flags in ([], ["-v"]))
    assert f"and {40 - short.count('ch_')} more: --table types" in short
    assert (whole.count("ch_"), "entropy" in whole, "shows the rest" in whole) == (80, True, False)


def test_a_warning_wraps_on_a_terminal_and_not_in_a_log(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")
    for is_terminal, lines in ((False, 1), (True, 3)):
        monkeypatch.setattr(sys.stderr, "isatty", lambda answer=is_terminal: answer)
        say("warning", "word " * 36)
        assert capsys.readouterr().err.count("\n") == lines


def test_an_ascii_locale_gets_ascii(spawn, sphere):
    output, _ = spawn("dpp-report", sphere, "--point", "45,15", env={"LC_ALL": "C"}).communicate()
    assert output.isascii()
    assert b"##" in output


def test_users_text_stays_text(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = save(f"{HOSTILE}.h5", sphere_dump(obs=3) | {"obs_type": [HOSTILE] * 3})
    shown = run("dfs", path, "--table", "observations").output
    assert "\x1b" not in shown
    assert shown.count(r"=[bold]\x1b[31m$x^2$") >= 4
    output = run("dfs", path, "--table", "observations", "--format", "csv").stdout
    row = next(csv.DictReader(io.StringIO(output)))
    assert row["source"].startswith("'=")
    assert row["type"].startswith("'=")
    assert "\x1b" not in run("dfs", path + "x", status=1).output


def test_of_many_types_the_largest_are_shown(run, tmp_path):
    dump = random_dump() | {"obs_type": [f"channel_{i}" for i in range(12)]}
    dump["R"][11] = 1e-3
    assert "channel_11" in run("dfs", save(tmp_path / "a.h5", dump)).stdout


def test_the_portrait_shades_each_entry_by_its_size_over_the_diagonal(run, tmp_path):
    # With gamma = 1.25, T has 5/6 on its diagonal and 1/6 off it: a fifth, in the shade from 0.1.
    path = save(tmp_path / "a.h5", {"Yb": [[-1, 1]], "R": 1.6})
    shown = run("dpp-report", path).stdout
    assert "██▓▓" in shown
    assert "▓▓██" in shown


LONG = ["--localize", "gaussian:3000km", "--localize-vertical", "gaussian:1lnp", "--rtps", "0.5"]


@pytest.fixture
def long_named(tmp_path):
    """A dump with 16 layers, whose name and warnings leave little room on the screen."""
    dump = sphere_dump(obs=300) | {"obs_pressure": np.geomspace(1e3, 1e5, 300)}
    return save(tmp_path / f"{'cycle_' * 15}.h5", dump | {"Ya": dump["Yb"][::-1]})


@pytest.mark.parametrize("command", ["dfs", "innovations"])
@pytest.mark.parametrize("pooling", [(), ("--pool",)])
def test_a_table_that_was_asked_for_is_whole(run, run_json, long_named, command, pooling):
    words = (command, long_named, *LONG, "--by", "level", "--by", "latitude", *pooling)
    shown, tables = run(*words).stdout, run_json(*words)["tables"]
    for table, key in (("levels", "level"), ("latitudes", "latitude")):
        for name, rows in Counter(row[key] for row in tables[table]).items():
            assert len(re.findall(rf"(?m)^(\w+ +)?{name}  ", shown)) == rows
    assert "members; 300 of 300" in shown


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("transform", OWN_FIGURES["transform"]),
        ("dpp-report", ("dpp_ratio", "distance_identity")),
        ("dfs", OWN_FIGURES["dfs"]),
        ("conditioning", ("cond_analysis", "cond_transform")),
    ],
)
def test_each_point_has_a_row_with_the_figures_that_it_has_alone(
    run, run_json, long_named, command, keys
):
    points = {f"{lat}N 20E 500 hPa": f"--point={lat},20,500hPa" for lat in (5, 25, 45, 65, 85)}
    shown = run(command, long_named, *LONG, *points.values()).stdout
    assert "p95" not in shown
    for place, point in points.items():
        alone = run_json(command, long_named, *LONG, point)["summary"]
        row = next(line for line in shown.splitlines() if line.startswith(place))
        assert_shows(row, {key: alone[key] for key in keys})
        assert command != "dpp-report" or f"T at {place}" in shown


def test_each_variant_has_a_row_at_each_point(run, run_json, long_named):
    words = ("transform", long_named, *LONG, "--variant", "gain,denkf")
    shown = run(*words, "--point=5,20", "--point=45,20").stdout
    alone = run_json(*words, "--point=45,20")["tables"]["variants"][1]
    (row,) = re.findall(r"(?m)^45N 20E +denkf.*", shown)
    assert_shows(row, {key: alone[key] for key in ("distance_identity", "dpp_ratio")})


@pytest.mark.parametrize("lines_used", range(0, 10, 2))
def test_the_next_command_takes_no_row_from_a_table(long_named, lines_used):
    report = etmtool.dpp_report(long_named, localize="gaussian:3000km", at="obs")
    screens = []
    for command in (None, Command("Next:", "etmtool " + "--option value " * 15)):
        screens.append(io.StringIO())
        write_summary(report, screens[-1], [], next_command=command, lines_used=lines_used)
    without, beside = (screen.getvalue().count(" hPa  ") for screen in screens)
    assert without == beside > 0
    assert lines_used or "Next:" in screens[1].getvalue()


def test_a_bar_draws_the_number_beside_it(run, tmp_path):
    dump = random_dump(obs=30) | {"obs_type": ["many"] * 26 + ["few"] * 3 + ["one"]}
    dump["R"][-4:] /= 5
    rows = re.findall(r"([\d.]+) ([█▏▎▍▌▋▊▉]+) ", run("dfs", save(tmp_path / "a.h5", dump)).stdout)
    numbers = np.array([float(number) for number, _ in rows])
    lengths = [len(bar) - 1 + " ▏▎▍▌▋▊▉█".index(bar[-1]) / 8 for _, bar in rows]
    assert len(rows) == 3
    assert lengths == pytest.approx(10 * numbers / numbers.max(), abs=0.15)
