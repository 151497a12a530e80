"""Each summary's last command, pasted into a shell, leads on to a decision."""

import subprocess

import pytest
from synthetic import line_dump, random_dump, save


def pasted(shown):
    """The arguments as a shell splits them, or None."""
    if "Next, to" not in shown:
        return None
    command = shown.rpartition("Next, to")[2].partition("\n")[2]
    script = f"etmtool() {{ printf '%s\\0' \"$@\"; }}\n{command}"
    return subprocess.run(["bash", "-c", script], capture_output=True, text=True).stdout.split(
        "\0"
    )[:-1]


def follow(run, *arguments):
    steps = []
    while arguments and len(steps) < 7:
        result = run(*arguments)
        steps.append(list(map(str, arguments)))
        arguments = pasted(result.stdout)
    return steps, result


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dart/l96/obs_seq.final", "enkfc/tuned/enkf.prm"])
def test_from_a_real_run_to_a_length(run, reference, name):
    steps, last = follow(run, "audit", reference / name, *["--time", "3600s"] * ("l96" in name))
    assert [step[0] for step in steps][:4] == ["audit", "innovations", "dfs", "sweep"]
    assert last.stdout.startswith(("Keep your present", "Shorten the", "Lengthen the"))
    assert last.stderr == ""
    assert ("--pool" in steps[-1]) == ("increments" in steps[-1]) == ("l96" in name)


@pytest.mark.slow
def test_a_failed_audit_is_not_returned_to(run, reference):
    steps, _ = follow(run, "audit", reference / "dart/obs_seq.final.1000", "--sample", 20)
    assert [step[0] for step in steps][:4] == ["audit", "innovations", "dfs", "sweep"]


def test_a_file_of_means_and_spreads_leads_to_the_checkup(run, reference):
    shown = run("inspect", reference / "dart/obs_seq.final.ascii.medium").stdout
    assert pasted(shown)[0] == "checkup"


def test_a_file_of_many_cycles_leads_to_the_checkup_of_its_run(run, reference):
    path = str(reference / "dart/l96/obs_seq.final")
    assert pasted(run("inspect", path).stdout) == ["checkup", path, "--split", "time"]


@pytest.mark.parametrize("name", ["it's a $(dump).h5", "long" * 50])
def test_it_keeps_how_the_dump_was_read_and_described(run, tmp_path, name):
    dump = line_dump() | {"obs_type": ["A B", "C"] * 10}
    path = save(tmp_path / name, {"hx": dump.pop("Yb")} | dump)
    given = ["--localize", "gaussian:2", "--r-factor", "A B=2", "--map", "Yb=hx", "--rtps", "0.5"]
    command, dump, *options = pasted(run("dfs", path, *given, "--sample", 5).stdout)
    assert (command, dump) == ("sweep", str(path))
    assert sorted(options) == sorted([*given, "--over", "localization"])


def test_pooled_dumps_are_named_by_a_pattern_only_if_it_matches_no_other(run, tmp_path):
    paths = [save(tmp_path / f"cycle_{i}.h5", random_dump(i)) for i in range(4)]
    assert pasted(run("innovations", *paths, "--pool").stdout) == [
        "dfs",
        *map(str, paths),
        "--pool",
    ]
    assert pasted(run("innovations", *paths[:3], "--pool").stdout) == ["dfs", "DUMP...", "--pool"]


def test_settings_that_miss_the_filter_lead_to_the_audit(run, root):
    assert pasted(run("dfs", root / "sample_data/cycle.h5").stdout)[0] == "audit"


def test_an_unreadable_file_leads_to_the_proposed_map(run, tmp_path):
    dump = random_dump()
    path = save(tmp_path / "a.h5", {"ens/hx": dump["Yb"], "obs/variance": dump["R"]})
    assert pasted(run(*pasted(run("inspect", path, status=1).stdout)).stdout)[0] == "checkup"


def test_the_command_to_see_t_draws_it_however_full_the_screen_is(run, tmp_path):
    dump = line_dump(members=30)
    path = save(tmp_path / "a.h5", dump | {"localize": "gaussian:2"})
    command = pasted(run("dpp-report", path).stdout)
    warned = ("--units", "obs_lat=deg", "--units", "obs_height=m", "--qc-good", "1")
    assert "Each 3x3 block" in run(*command, *warned, "--filter-variant", "rotated").stdout
