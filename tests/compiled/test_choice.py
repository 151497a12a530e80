"""Which path runs, and what the user is told of it."""

import json
import os
import subprocess
import sys

import pytest
from synthetic import line_dump

import etmtool
from etmtool.local import engine_choice

pytest.importorskip("numba")


@pytest.fixture
def always_long(monkeypatch, engine):
    engine("auto")
    monkeypatch.setattr(engine_choice, "_LONG_FROM_SECONDS", 0)


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize(
    ("asked", "expected"), [("", ["numpy"]), ("compiled", ["compiled", "llvmlite"])]
)
def test_a_small_job_imports_no_llvm_and_kept_code_no_numba(sphere, engine, asked, expected):
    engine(asked)
    etmtool.transform(sphere)  # which fills the cache
    code = f"import sys, etmtool; print(etmtool.transform({str(sphere)!r}).settings['engine'])"
    assert python(f"{code}; print(*sys.modules.keys() & {{'numba', 'llvmlite'}})") == expected


def test_a_long_job_is_compiled(sphere, engine):
    engine("auto")
    assert etmtool.dfs(sphere, grid=0.5, localize="boxcar:99km").settings["engine"] == "compiled"


@pytest.mark.parametrize(
    ("command", "dump", "options"),
    [
        (etmtool.dfs, line_dump(correlated=True), {}),
        (etmtool.dfs, line_dump(), {"max_obs": 2, "select": "dfs"}),
        (etmtool.dfs, line_dump(), {"localize": "none"}),
        (etmtool.transform, line_dump(), {"variant": "symmetric,one-sided"}),
    ],
)
def test_the_rest_takes_the_numpy_path_even_when_forced(engine, command, dump, options):
    engine("compiled")
    assert command(dump, **{"localize": "gaussian:2"} | options).settings["engine"] == "numpy"


def test_without_the_extra_a_long_job_mentions_it_once(
    always_long, engine, monkeypatch, run, sphere
):
    monkeypatch.setattr(engine_choice, "find_spec", lambda name: None)
    (line,) = run("dpp-report", sphere, sphere).stderr.splitlines()
    assert "pip install '.[fast]'" in line
    assert run("dpp-report", sphere, "--quiet").stderr == ""
    engine("compiled")
    assert "needs the fast extra" in run("dfs", sphere, status=1).stderr
    engine("fastest")
    assert "ETMTOOL_ENGINE takes" in run("dfs", sphere, status=2).stderr


BROKEN = {
    "a library that does not load": "raise OSError('libllvmlite.so: no such file')",
    "other internals": "import numba.extending; del numba.extending.lower_builtin",
}


@pytest.mark.parametrize("fault", [*BROKEN, "no compiler"])
@pytest.mark.slow
def test_a_numba_that_does_not_work_gives_way_to_numpy(spawn, sphere, tmp_path, fault):
    environment = {"PYTHONPATH": str(tmp_path), "NUMBA_DISABLE_JIT": str(int(fault not in BROKEN))}
    environment["NUMBA_CACHE_DIR"] = str(tmp_path)  # as code that is kept needs no Numba
    if fault in BROKEN:
        name = "numba.py" if "raise" in BROKEN[fault] else "sitecustomize.py"
        (tmp_path / name).write_text(BROKEN[fault])
    long_job = "dfs", sphere, "--grid", 0.5, "--localize", "boxcar:99km", "--format", "json"
    free, forced = (
        spawn(*long_job, env=environment | {"ETMTOOL_ENGINE": engine})
        for engine in ("auto", "compiled")
    )
    output, errors = free.communicate(timeout=120)
    assert (free.returncode, json.loads(output)["settings"]["engine"]) == (0, "numpy")
    assert [b"note: taking the slower path" in line for line in errors.splitlines()] == [True]
    (line,) = forced.communicate(timeout=120)[1].splitlines()
    assert (forced.returncode, b"needs a Numba that works" in line) == (1, True)


def test_transform_gives_way_if_only_its_own_kernels_fail(always_long, monkeypatch, sphere):
    faults = {"judging": "an intrinsic no longer fits"}
    monkeypatch.setattr(engine_choice, "_fault_in_loading", faults.get)
    assert etmtool.transform(sphere).settings["engine"] == "numpy"
