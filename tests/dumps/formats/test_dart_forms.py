"""The forms of obs_seq, against the same data as a native dump, and damaged ones."""

import resource
import subprocess
import sys
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from dart_files import records_of, write_binary, write_text
from hypothesis import given, settings
from hypothesis import strategies as st
from shortcuts import figures, near
from synthetic import sphere_dump

import etmtool
from etmtool import InputError
from etmtool.dumps.formats.dart import text
from etmtool.study.opening import open_dump

WHOLE = sphere_dump(obs=15, members=5)
DUMP = {name: WHOLE[name] for name in ("Yb", "R", "y")}
UNIT = np.random.default_rng(0).uniform(size=(15, 3))
ANGLES = np.radians(np.column_stack([WHOLE["obs_lon"] % 360, WHOLE["obs_lat"]]))
GLOBE = {name: WHOLE[name] for name in ("obs_lat", "obs_lon")}
LOCATIONS = {
    "loc1d": (UNIT[:, :1], {"obs_coords": UNIT[:, 0], "period": 1}, "gaussian:0.2"),
    "loc2D": (UNIT[:, :2], {"obs_coords": UNIT[:, :2], "period": 1}, "gaussian:0.2"),
    "loc3D": (UNIT, {"obs_coords": UNIT, "period": 1}, "gaussian:0.3"),
    "loc3Dxyz": (900 * UNIT, {"obs_coords": 900 * UNIT}, "gaussian:300"),
    "loc2s": (ANGLES, GLOBE, "gaussian:3000km"),
    "loc3d": ([[*each, 5e4, 2] for each in ANGLES.tolist()], GLOBE, "gaussian:3000km"),
}
WRITERS = {
    "text": write_text,
    "fortran": partial(write_text, number=lambda v: f"{v:.16E}".replace("E", "D"), separator=", "),
    "binary": write_binary,
    "big-endian": partial(write_binary, order=">"),
    "r4": partial(write_binary, real="f"),
    "big-endian r4": partial(write_binary, order=">", real="f"),
}
SPHERE = records_of(DUMP, "loc3d", LOCATIONS["loc3d"][0])


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("tag", LOCATIONS)
def test_every_form_and_location_gives_the_native_figures(tmp_path, tag, form):
    places, native, taper = LOCATIONS[tag]
    path = WRITERS[form](tmp_path / "seq", records_of(DUMP, tag, places))
    wanted = near(
        figures(DUMP | native, localize=taper), rel=2e-3 if "r4" in form else 1e-9, abs=1e-9
    )
    assert figures(path, localize=taper) == wanted
    report = etmtool.inspect(path)
    assert report.tables["types"]["type"].tolist() == ["NUM_OBS_1", "RADIOSONDE_TEMPERATURE"]
    is_tie = form not in ("text", "fortran") and tag not in ("loc1d", "loc3d")
    assert [tag in warning for warning in report.warnings] == [True] * is_tie


def test_repeat_counts_are_expanded(tmp_path):
    path = write_text(tmp_path / "seq", SPHERE)
    path.write_text(path.read_text().replace("-1 -1 -1", "3*-1"))
    assert figures(path) == near(figures(DUMP))


@pytest.mark.parametrize("word", ["28 1.25", "1-2", "1.5E+", "1.5 E+02", "-", ".", "1.2.3", "- 1"])
def test_the_fast_parser_refuses_what_the_slow_one_does(tmp_path, word):
    path = write_text(tmp_path / "seq", SPHERE)
    path.write_text(path.read_text().replace(repr(float(DUMP["Yb"][6, 2])), word))
    with pytest.raises(InputError, match="observation 7 has"):
        etmtool.dfs(path)


@given(st.text("0123456789.-+Ee \t", min_size=1, max_size=7))
@settings(max_examples=600)
def test_the_fast_parser_gives_a_number_only_as_python_reads_it(word):
    numbers = text._plain_numbers([f"1.5\n{word}\n-1 2 -1".encode()], 5)
    assert numbers is None or numbers.tolist() == [[1.5, float(word), -1, 2, -1]]


def test_the_fast_parser_runs_on_one_thread(tmp_path):
    code = """
import sys, etmtool, scipy.io, threadpoolctl
read = scipy.io.mmread
def spy(file):
    print([each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "scipy"])
    return read(file)
scipy.io.mmread = spy
etmtool.inspect(sys.argv[1])
"""  # noqa: E501
    command = [sys.executable, "-c", code, write_text(tmp_path / "seq", SPHERE)]
    assert subprocess.check_output(command, text=True) == "[1]\n"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-1 3 -1", "99999*1.0 " * 2000, "observation 2 repeats a value 99,999 times"),
        ("kind\n12", "kind\n12 " + "9999*1.0 " * 2000, "observation 2 repeats a value 9,999"),
        (" num_obs: 15", " num_obs: " + "9" * 5000, "num_obs in its header has 5,000 digits"),
        ("first: 1", "first: " + "9" * 5000, "first in its header has 5,000 digits"),
        (" num_obs: 15", " num_obs: 2000000000", "counts 2,000,000,000 observations"),
    ],
    ids=["values", "metadata", "long count", "long link", "large count"],
)
def test_no_count_or_repeat_is_trusted(tmp_path, old, new, message):
    path = write_text(tmp_path / "seq", SPHERE)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        etmtool.dfs(path)


@pytest.mark.parametrize(
    ("name", "word"), [("repeats", b"observation 1"), ("long_count", b"num_obs")]
)
def test_absurd_counts_under_a_cap_on_memory(spawn, reference, name, word):
    cap = partial(resource.setrlimit, resource.RLIMIT_AS, (2 * 10**9,) * 2)
    process = spawn("dfs", reference / f"faults/messages/obs_seq.{name}", preexec_fn=cap)
    (line,) = process.communicate(timeout=60)[1].splitlines()
    assert (process.returncode, word in line) == (1, True)


@pytest.mark.parametrize("form", ["text", "binary"])
def test_deleted_observations_are_left_out(tmp_path, form):
    following = [2, 4, -1, *range(5, 16), -1]
    records = records_of(DUMP, "loc1d", UNIT[:, :1], following=following)
    report = etmtool.dfs(WRITERS[form](tmp_path / "seq", records))
    rest = {name: np.delete(values, 2, axis=0) for name, values in DUMP.items()}
    assert report.summary["dfs"] == pytest.approx(figures(rest)["dfs"])
    assert report.tables["observations"]["id"][:3].tolist() == [1, 2, 4]
    assert "1 observation(s) were deleted" in report.warnings[0]


@pytest.mark.parametrize("form", ["text", "binary"])
def test_a_serial_filter_follows_the_links(tmp_path, form):
    chain = [1, 9, 4, 12, 2, 3, 14, 5, 7, 6, 8, 13, 11, 10, 15]
    following = [dict(pairwise([*chain, -1]))[key] for key in range(1, 16)]
    path = WRITERS[form](
        tmp_path / "seq", records_of(DUMP, "loc1d", UNIT[:, :1], following=following)
    )
    serial = {"taper_on": "increments", "localize": "gc-support:0.4"}
    native = DUMP | {"obs_coords": UNIT[:, 0]}
    in_turn = {name: values[np.subtract(chain, 1)] for name, values in native.items()}
    totals = [
        etmtool.dfs(each, **serial).summary["dfs_total"]
        for each in (path, in_turn | {"period": 1}, native | {"period": 1})
    ]
    assert totals[0] == pytest.approx(totals[1], 1e-12) != totals[2]


def test_missing_members_are_named_with_their_setting(tmp_path):
    some = DUMP | {"Yb": DUMP["Yb"][:, :3], "mean": DUMP["Yb"].mean(axis=1)}
    path = write_text(tmp_path / "seq", records_of(some, "loc1d", UNIT[:, :1]))
    assert "num_output_obs_members" in etmtool.dfs(path).warnings[0]
    path.write_text(path.read_text().replace("prior ensemble", "true"))
    with pytest.raises(InputError, match=r"obs_seq\.out, it is a filter's input"):
        etmtool.dfs(path)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["text", "binary", "big-endian r4"])
def test_a_damaged_file_ends_in_a_result_or_a_clear_error(tmp_path, form):
    rng, path = np.random.default_rng(1), tmp_path / "damaged"
    whole = WRITERS[form](tmp_path / "seq", SPHERE).read_bytes()
    for end in rng.integers(1, len(whole) - 25, 120):  # a number cut at its end is still one
        path.write_bytes(whole[:end])
        with pytest.raises(InputError):
            etmtool.inspect(path)
    for _ in range(300):
        changed = np.frombuffer(whole, np.uint8).copy()
        changed[rng.integers(0, len(whole), 2)] = rng.choice([*b"09*-,\n \0", rng.integers(256)], 2)
        path.write_bytes(changed.tobytes())
        with suppress(InputError):
            assert etmtool.inspect(path).observations["total"] <= 15


@pytest.mark.parametrize("name", ["final.1000", "final.binary.small", "1d.final"])
def test_pydartdiags_reads_the_same(reference, name):
    from pydartdiags.obs_sequence.obs_sequence import ObsSequence

    path = reference / f"dart/obs_seq.{name}"
    theirs = ObsSequence(str(path)).df
    with open_dump(path, {}) as opened:
        case = opened.case()
        contents = case.dump.contents
        members = theirs.filter(regex="^prior_ensemble_member").to_numpy(float)
        members[members == -888888] = np.nan
        np.testing.assert_array_equal(contents.ensembles["Yb"].values(np.s_[:]), members)
        np.testing.assert_array_equal(contents.vector("R"), theirs["obs_err_var"])
        assert contents.types().texts().tolist() == theirs["type"].tolist()
        np.testing.assert_array_equal(contents.vector("obs_time") % 86400, theirs["seconds"])
        ours, own = ("obs_lat", "latitude") if "latitude" in theirs else ("obs_coords", "location")
        np.testing.assert_allclose(contents.vector(ours), theirs[own])


def test_a_gap_in_the_members_is_a_warning_if_both_ensembles_have_it(tmp_path):
    dump = DUMP | {"Ya": DUMP["Yb"] / 2}
    path = write_text(tmp_path / "seq", records_of(dump, "loc1d", UNIT[:, :1]))
    whole, last, later = path.read_text(), "member      5", "member      7"
    path.write_text(whole.replace(last, later))
    assert "number 5 to 6 is missing" in etmtool.dfs(path).warnings[0]
    path.write_text(whole.replace(last, later, 1))
    with pytest.raises(InputError, match="does not have the same gap"):
        etmtool.dfs(path)
