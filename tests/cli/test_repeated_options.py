"""An option that takes a list, given more than once."""

import pytest
from linear_cycle import cycle
from synthetic import random_dump, save


@pytest.mark.parametrize(
    ("command", "option", "first", "second"),
    [
        ("transform", "--variant", "denkf", "gain,serial"),
        ("dfs", "--qc-good", "0", "2"),
        ("sweep --over inflation", "--values", "1,1.5", "2"),
        ("sweep --over inflation --values 1", "--alphas", "0.3", "0.6"),
    ],
)
def test_repeats_add_up(run_json, tmp_path, command, option, first, second):
    words = [*command.split(), save(tmp_path / "a.h5", random_dump() | {"obs_qc": [0, 1, 2] * 4})]
    repeated = run_json(*words, option, first, option, second)
    assert repeated == run_json(*words, option, f"{first},{second}")
    assert repeated != run_json(*words, option, second)


@pytest.mark.parametrize(
    ("command", "option", "first", "last"),
    [("dfs", "--members", 3, 4), ("efso", "--region", "0,3", "2,9")],
)
def test_repeats_that_cannot_add_up_get_a_warning(run, tmp_path, command, option, first, last):
    words = [command, save(tmp_path / "a.h5", cycle())]
    alone, repeated = run(*words, option, last), run(*words, option, first, option, last)
    assert repeated.stdout.splitlines()[:5] == alone.stdout.splitlines()[:5]
    assert f"{option} is repeated" in repeated.stderr
    assert "repeated" not in alone.stderr
