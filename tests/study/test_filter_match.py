"""Whether the settings reproduce what the filter stored, and what they predict of it."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from hypothesis import given
from plain_filter import Settings, analyse, observed_globe, random_settings, with_posterior
from synthetic import line_dump, random_dump, save, seeds

import etmtool
from etmtool import arrays
from etmtool.dumps.datasets.ensembles import Ensemble

RELAXED = Settings(("gc-support", 5000), inflation=1.1, rtps=0.9)
DUMP = with_posterior(observed_globe(), RELAXED)


def match(dump, **options):
    return etmtool.dfs(dump, **options).summary.get("filter_match")


@given(seeds)
def test_a_plain_filter_matches_its_settings_and_their_prediction(seed):
    settings = random_settings(seed)
    report = etmtool.dfs(
        with_posterior(observed_globe(seed, obs=30), settings), **settings.options()
    )
    assert (report.summary["filter_match"], report.warnings) == ("exact", [])
    table = report.tables["observations"]
    assert table["dfs_stored_predicted"] == pytest.approx(table["dfs_stored"])


@pytest.mark.parametrize(
    ("change", "grade"),
    [({"taper": None}, "no"), ({"rtps": 0}, "no"), ({"taper": ("gc-support", 5300)}, "close")],
)
def test_wrong_settings_do_not_match(change, grade):
    report = etmtool.dpp_report(DUMP, **replace(RELAXED, **change).options())
    assert report.summary["filter_match"] == grade
    assert any("etmtool audit" in warning for warning in report.warnings) == (grade == "no")


@pytest.mark.parametrize(
    "command", ["transform", "dpp-report", "conditioning", "sweep --over members"]
)
def test_every_command_checks(run_json, tmp_path, command):
    path = save(tmp_path / "a.h5", DUMP | {"localize": "gc-support:5000km", "inflation": 1.1})
    for flags, grade in (((), "no"), (("--rtps", 0.9, "--point", "0,0"), "exact")):
        assert run_json(*command.split(), path, *flags)["summary"]["filter_match"] == grade


def test_a_subset_or_a_dump_without_a_posterior_has_no_match():
    assert {match(DUMP, types="T"), match(DUMP, members=4), match(DUMP | {"Ya": None})} == {None}


def test_one_rare_type_that_was_not_updated_is_noticed():
    dump = with_posterior(observed_globe(obs=400), Settings())
    dump["obs_type"][123], dump["Ya"][123] = "X", dump["Yb"][123]
    assert match(dump) == "no"


def test_single_precision_and_packing_explain_their_rounding(tmp_path):
    single = DUMP | {name: DUMP[name].astype("f4") for name in ("Yb", "Ya")}
    assert match(single, **RELAXED.options()) == "exact"
    dump = random_dump(obs=30)
    packed = np.round(100 * with_posterior(dump, Settings())["Ya"]).astype("i2")
    path = save(tmp_path / "a.h5", dump | {"Ya": packed}, Ya={"scale_factor": 0.01})
    assert (match(path), match(path, rtps=0.5)) == ("exact", "no")


def test_rows_of_ya_that_are_missing_are_passed_over():
    posterior = np.where(np.arange(70)[:, None] < 60, np.nan, DUMP["Ya"])
    assert match(DUMP | {"Ya": posterior}, **RELAXED.options()) == "exact"


def test_a_very_precise_observation_does_not_spoil_the_match():
    dump = random_dump()
    dump["R"][3], dump["Xb"] = 1e-14, dump["Yb"]
    made = etmtool.transform(dump).arrays
    assert match(dump | {"Ya": made["xa_mean"][:, None] + made["symmetric/Xa"]}) == "exact"


@pytest.mark.parametrize("scale", [1, 1.1])
def test_a_stored_t_is_compared_at_its_own_points(scale):
    dump, options = line_dump(obs=30), {"localize": "gaussian:2", "inflation": 1.21}
    stored = scale * etmtool.transform(dump, save_matrices=True, **options).arrays["symmetric/T"]
    assert match(dump | {"T": stored}, **options) == "exact"
    assert match(dump | {"T": stored}, inflation=1.21) == "no"
    assert "T holds 7 analyses" in etmtool.dfs(dump | {"T": stored[:7]}, **options).warnings[0]


def test_a_field_of_inflation_is_matched_and_predicted():
    field, settings = np.linspace(1, 1.8, 70), replace(RELAXED, relax_to="background")
    dump = DUMP | {"Ya": analyse(DUMP, settings, inflation=field)[0], "inflation": field}
    summary = etmtool.dfs(dump, **settings.options() | {"inflation": None}).summary
    assert summary["filter_match"] == "exact"
    assert summary["dfs_stored_predicted"] == pytest.approx(summary["dfs_stored"])


@pytest.mark.parametrize("localize", ["none", "gaussian:3"])
def test_the_prediction_holds_with_a_full_r_and_with_thinning(localize):
    dump = line_dump(correlated=True) | {"obs_coords": np.arange(20)}
    dump["Xb"] = dump["Yb"]
    for options in ({"rtps": 0.5}, {"max_obs": 3, "select": "dfs"}):
        options |= {"localize": localize}
        made = etmtool.transform(dump, **options).arrays
        posterior = made["xa_mean"][:, None] + made["symmetric/Xa"]
        summary = etmtool.dfs(dump | {"Ya": posterior}, **options).summary
        assert summary["filter_match"] == "exact"
        assert summary["dfs_stored_predicted"] == pytest.approx(summary["dfs_stored"])


def test_a_getkf_matches_only_with_its_modulated_members():
    dump = line_dump() | {"obs_coords": np.arange(20), "localize": "gaussian:4"}
    y = oracle.perturbations(dump["Yb"])
    modulated = np.hstack([y * mode(np.arange(20) / 7)[:, None] for mode in (np.cos, np.sin)])
    dump |= {"Xb": dump["Yb"], "Yb_mod": modulated, "Xb_mod": modulated}
    made = etmtool.transform(dump, modulated=True, rtps=0.5).arrays
    dump["Ya"] = made["xa_mean"][:, None] + made["gain/Xa"]
    assert match(dump, modulated=True, rtps=0.5) == "exact"
    assert "--modulated" in etmtool.dfs(dump, rtps=0.5).warnings[0]
    found = etmtool.audit(dump, modulated=True).summary
    assert (found["grade"], found["rtps"]) == ("exact", 0.5)


def test_the_match_of_a_global_analysis_reads_yb_no_further_time(monkeypatch):
    dump, rows = with_posterior(random_dump(obs=600), Settings()), []
    values = Ensemble.values
    monkeypatch.setattr(arrays, "BLOCK_VALUES", 600)
    monkeypatch.setattr(Ensemble, "values", lambda e, s: rows.append(len(v := values(e, s))) or v)
    etmtool.dpp_report(dump | {"Ya": None})
    without = sum(rows)
    assert etmtool.dpp_report(dump).summary["filter_match"] == "exact"
    assert sum(rows) - 2 * without < 600


def test_the_audit_and_other_commands_have_one_misfit():
    dump = with_posterior(observed_globe(obs=130, members=5), Settings(rtps=0.5))
    dump = {name: dump[name] for name in ("Yb", "Ya", "R", "y", "obs_type")}
    commands = (etmtool.dfs, etmtool.conditioning, etmtool.audit)
    misfits = [command(dump).summary["filter_misfit"] for command in commands]
    assert misfits[0] > 0.01
    assert misfits == pytest.approx([misfits[0]] * 3, 1e-9)


def test_a_ya_that_may_be_interpolated_is_not_called_another_filter_s():
    for change, is_refuted in (({"taper": None}, True), ({"taper": ("gc-support", 3500)}, False)):
        (warning,) = etmtool.dfs(DUMP, **replace(RELAXED, **change).options()).warnings
        assert ("another filter" in warning) == is_refuted != ("cannot refute" in warning)
