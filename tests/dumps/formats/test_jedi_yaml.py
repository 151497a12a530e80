"""The YAML of JEDI's ensemble filter, as the dump and as --config."""

import shlex
from pathlib import Path

import numpy as np
import oracle
import pytest
from foreign_files import ioda, radiances
from synthetic import sphere_dump

import etmtool
from etmtool.errors import InputError

YAML = """# As people write it.
_taper: &taper {localization method: Horizontal Box car, lengthscale: 1}
_again: &taper
  localization method: Horizontal Gaspari-Cohn
  lengthscale: 1
background: {pattern: %mem%, file: mem%mem%.nc}
observations:
  observers:
  - obs space:
      name: AMSU-A n19
      obsdataout: {engine: {obsfile: out/amsua.nc4}}
    obs localizations:
    - <<: *taper
      LengthScale:\t6000e3
  - obs space:
      name: mhs
      obsdataout: {obsfile: out/mhs.nc4}
    obs localizations:
    - localization method: Horizontal SOAR
      soar horizontal decay: '5e-7'
      lengthscale: 7000.0e3
local ensemble DA:
  solver: Deterministic LETKF
  inflation: {mult: 3, mult: 1.2, rtpp: 0.4, rtps: 1.5}
""".replace("\\t", "\t")
FILES = ["out/amsua.nc4", "out/mhs_0000.nc4", "out/mhs_0001.nc4"]
DUMPS = [radiances(seed) for seed in range(3)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jedi")
    (folder / "out").mkdir()
    for name, dump in zip(FILES, DUMPS, strict=True):
        ioda(folder / name, dump)
    return folder


@pytest.fixture
def written(folder, monkeypatch):
    monkeypatch.chdir(folder)

    def write(old="", new="", **saving):
        assert old in YAML
        Path("letkf.yaml").write_text(YAML.replace(old, new), **saving)
        return "letkf.yaml"

    return write


def plain_dfs(most=None):
    """Of an analysis at each observation, with the `most` nearest locations of the second space."""
    joined = {name: np.concatenate([dump[name] for dump in DUMPS]) for name in DUMPS[0]}
    lat, lon, first = joined["obs_lat"], joined["obs_lon"], len(DUMPS[0]["y"])
    spread = oracle.perturbations(joined["Yb"])
    found = []
    for place in zip(lat, lon, strict=True):
        arcs = oracle.haversine_km(*place, lat, lon)
        chords = 2 * 6371 * np.sin(arcs / 2 / 6371)
        reach = min(7000, np.unique(arcs[first:])[most - 1]) if most else 7000
        weights = (1 + chords / 2000) * np.exp(-chords / 2000) * (arcs <= reach)
        weights[:first] = oracle.taper("gc-support", chords[:first], 6000)
        gamma = np.linalg.eigvalsh(1.2 / 10 * (spread.T * weights / joined["R"]) @ spread)
        found.append((gamma / (1 + gamma)).sum())
    return np.mean(found)


def mean_dfs(*source, **options):
    return etmtool.transform(*source, **options).distribution["dfs"]["mean"]


def test_it_names_the_files_and_gives_each_space_its_taper(written, folder, monkeypatch):
    written(encoding="utf-8-sig", newline="\r\n")
    monkeypatch.chdir(folder.parent)
    report = etmtool.transform(folder / "letkf.yaml")
    assert report.distribution["dfs"]["mean"] == pytest.approx(plain_dfs())
    assert [report.settings[name] for name in ("rtpp", "rtps")] == [0.4, 0]
    assert report.settings["relax_to"] == "background"
    assert not [warning for warning in report.warnings if "not modelled" in warning]


def test_max_nobs_counts_locations_and_not_channels(written):
    path = written("7000.0e3", "7000.0e3\n      max nobs: 3")
    assert mean_dfs(path) == pytest.approx(plain_dfs(most=3))


@pytest.mark.parametrize("rejected", [0, 1])
def test_max_nobs_is_not_modelled_only_if_some_are_rejected(written, rejected):
    path = written("7000.0e3", "7000.0e3\n      max nobs: 3")
    dump = DUMPS[1] | {"obs_type": ["mhs/t"] * 24, "obs_qc": rejected * (np.arange(24) == 5)}
    warnings = etmtool.dfs(dump, config=path).warnings
    assert sum("max nobs" in warning for warning in warnings) == rejected


def test_config_takes_only_the_scheme_and_an_option_overrides_it(written):
    path = written("out/", "elsewhere/")
    assert mean_dfs(FILES, config=path) == pytest.approx(plain_dfs())
    path = written("mult: 1.2", "mult: 2")
    assert mean_dfs(FILES, config=path, inflation=1.2) == pytest.approx(plain_dfs())
    with pytest.raises(
        InputError, match="is of none; give the files the names of their obsdataout"
    ):
        etmtool.dfs(DUMPS[0], config=path)


def test_a_suggested_command_carries_the_config(written, run):
    screen = run("inspect", FILES[0], "--config", written()).stdout
    assert "--config letkf.yaml" in " ".join(screen.split())


@pytest.mark.parametrize(
    "command",
    [
        "dfs letkf.yaml -o out/mhs_0001.nc4",
        "dfs letkf.yaml -o letkf.yaml",
        "dfs out/amsua.nc4 --config letkf.yaml -o letkf.yaml",
    ],
)
def test_no_output_replaces_an_input(written, run, command):
    written()
    before = (target := Path(command.split()[-1])).read_bytes()
    assert "input" in run(*shlex.split(command), "--force", status=2).stderr
    assert target.read_bytes() == before


@pytest.mark.parametrize(
    ("keys", "taper"),
    [
        ("pressure, apply log transformation: 'true'", "gc-support:2lnp"),
        ("height, localization function: Box Car", "boxcar:2m"),
        ("modelLevel", "none"),
    ],
)
def test_vertical_tapers(written, keys, taper):
    block = "    - {localization method: Vertical localization, vertical lengthscale: 2,\n"
    block += f"       ioda vertical coordinate: {keys}}}\n"
    path = written("    - <<", block + "    - <<")
    levels = {"obs_pressure": np.full(24, 5e4), "obs_height": np.full(24, 5e3)}
    report = etmtool.dfs(DUMPS[0] | levels | {"obs_type": ["AMSU-A_n19/t"] * 24}, config=path)
    assert report.settings["localize_vertical"] == taper
    assert any("not modelled" in warning for warning in report.warnings) == (taper == "none")


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("Horizontal SOAR", "Rossby", "Rossby"),
        ("Deterministic LETKF", "GSI LETKF", "the solver GSI LETKF"),
        ("Deterministic LETKF", "GETKF", "GETKF's own form of mult"),
        (
            "  solver",
            "  cross validation: {number of subensembles: 2}\n  solver",
            "cross validation",
        ),
        ("7000.0e3", "7000.0e3\n      distance type: cartesian", "distance type"),
    ],
)
def test_what_is_not_modelled_is_named(written, old, new, named):
    warnings = etmtool.inspect(written(old, new)).warnings
    assert [warning for warning in warnings if named in warning and "not modelled" in warning]


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("6000e3", "wide", "line 14: LengthScale takes a number, not 'wide'"),
        ("6000e3", "-4", "line 14: LengthScale takes a positive number"),
        ("6000e3", "{{ length }}", "line 14: this is a template; give the rendered file"),
        ("6000e3", "$(LENGTH)", "line 14: this is a template"),
        ("%mem%,", "!ENV x,", "line 6: this is a template"),
        ("  observers:", "{% for each in spaces %}", "line 8: this is a template"),
        ("      name: mhs", "     name: mhs", "line 17: not valid YAML"),
        ("*taper", "*absent", "line 13: not valid YAML: found undefined alias"),
        ("obsdataout: {obsfile", "obsdatain: {obsfile", "line 15: .* mhs has no obsdataout"),
        ("out/mhs", "out/gone", "there is no file out/gone.nc4"),
        ("out/mhs.nc4", "letkf.yaml", "it names itself"),
        ("# As people write it.", LAUGHS, "aliases expand this to more than 5,000,000"),
        ("# As people write it.", "a: &a [*a]", "an alias holds itself"),
    ],
    ids=lambda text: text[:20],
)
def test_a_broken_file_is_refused_with_its_line(written, old, new, said):
    with pytest.raises(InputError, match=said):
        etmtool.dfs(written(old, new))


def test_config_refuses_a_dump_and_a_merge_refuses_a_configuration(written):
    with pytest.raises(InputError, match=r"--config out/amsua\.nc4: this is not"):
        etmtool.dfs(FILES[1], config=FILES[0])
    with pytest.raises(InputError, match="cannot be merged"):
        etmtool.dfs([written(), FILES[0]])


@pytest.mark.parametrize(("mult", "is_warned"), [("1.2", True), ("1", False)])
def test_an_xa_that_is_inflated_everywhere_gets_a_warning(written, mult, is_warned):
    dump = sphere_dump(obs=20) | {"obs_type": np.resize(["mhs/1", "AMSU-A_n19/1"], 20)}
    report = etmtool.transform(dump, config=written("mult: 1.2", f"mult: {mult}"))
    assert any("inflated by mult" in warning for warning in report.warnings) == is_warned
