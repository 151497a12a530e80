"""No kernel reads beyond an array. CI runs this folder under NUMBA_BOUNDSCHECK=1 too."""

import os
import subprocess
import sys

import numpy as np
import pytest
from synthetic import random_dump

import etmtool

pytest.importorskip("numba")


def test_bounds_checking_covers_whole_vectors(tmp_path):
    (tmp_path / "own.py").write_text("""
import numpy as np
from etmtool.compiled.arguments import INT
from etmtool.compiled.building import given, kernel
from etmtool.compiled.lanes import WIDTH, lane_sum, load

@kernel(given(1), INT)
def total(values, index):
    return int(lane_sum(load(values, index)))

print(total(np.ones(2 * WIDTH), 1) / WIDTH)
total(np.ones(2 * WIDTH - 1), 1)
""")
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, tmp_path / "own.py"], env=environment, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr.splitlines()[-1][:10]) == ("1.0\n", "IndexError")


def test_callers_refuse_shapes_that_do_not_fit():
    from etmtool.compiled import carriers, cholesky, eigen, judging, low_rank, products

    square, oblong, rows = np.zeros((4, 3, 3)), np.zeros((4, 3, 2)), np.zeros((5, 3))
    obs, weights, one, two = np.arange(5), np.ones(5), np.zeros(1, int), np.zeros(2, int)
    for call in (
        lambda: eigen.eigen(oblong, eigen.VALUES),
        lambda: cholesky.solve(square, np.zeros((4, 4))),
        lambda: judging.root_errors(oblong, square),
        lambda: low_rank.measure_low_rank(np.zeros((4, 2, 3)), square, square, square, one),
        lambda: carriers.carriers(rows, obs, one, one, square),
        lambda: products.grams(rows, obs, weights[:4], one, one),
        lambda: products.outers(rows, obs, weights[:4], one, 2),
        lambda: products.projected_innovations(rows, weights[:4], obs, weights, one, one),
        lambda: products.weights_of(one, obs, weights, two, two),
    ):
        with pytest.raises(ValueError, match="a kernel needs"):
            call()


@pytest.mark.parametrize("placed", ["obs", "state", "neither"])
def test_a_column_in_which_only_some_have_a_horizontal_position(engine, placed):
    dump = random_dump(obs=30, state=9)
    for prefix, count in (("obs", 30), ("state", 9)):
        dump[f"{prefix}_pressure"] = np.geomspace(1e4, 1e5, count)
        if prefix == placed:
            dump[f"{prefix}_lat"], dump[f"{prefix}_lon"] = np.linspace([0, 0], [50, 90], count).T
    found = {}
    for path in ("numpy", "compiled"):
        engine(path)
        report = etmtool.dfs(dump, at="state", localize_vertical="gaussian:0.3lnp")
        found[report.settings["engine"]] = report.tables["analyses"]["dfs"]
    np.testing.assert_allclose(found["compiled"], found["numpy"], rtol=1e-9)
