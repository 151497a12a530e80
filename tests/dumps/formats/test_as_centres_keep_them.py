"""Assembled files of the reference data in the layouts that centres keep, and mixed levels."""

import numpy as np
import pytest
from dart_files import records_of, write_text
from shortcuts import dfs
from synthetic import random_dump, sphere_dump

import etmtool
from etmtool import InputError


def types_of(source, **options):
    return etmtool.dfs(source, **options).tables["types"]["type"].tolist()


def test_kenda_s_channels_are_types_and_their_former_names_still_select(run, reference, tmp_path):
    folder = reference / "faults/messages"
    radiances = folder / "ekfRAD.nc"
    run("convert", radiances, "-o", tmp_path / "native.h5")
    for source in (radiances, tmp_path / "native.h5"):
        assert len(types_of(source)) == 3
        assert types_of(source, types="RAD_RAWBT") == [f"RAD_RAWBT_inst21_ch{n}" for n in (5, 6)]
        assert (
            types_of(source, types="*_118")
            == types_of(source, types="*_ch1")
            == ["RAD_REFL_inst21_ch1"]
        )
    assert types_of(folder / "ekfSYNOP.nc", types="SYNOP_1") == ["SYNOP_GEOPOT"]
    (tmp_path / "list.csv").write_text("index,type\n0,RAD_RAWBT\n")
    assert etmtool.dfs(radiances, exclude_obs=tmp_path / "list.csv").observations["used"] == 5
    assert "h_loc 50 and v_loc 0.3" in etmtool.inspect(radiances).findings[1]


def test_gdas_s_mean_and_spread(reference):
    path = reference / "faults/gdas/diag_conv_q_ges.2026010100_ensmean.nc4"
    assert etmtool.innovations(path).observations["used"] == 6


def test_an_absent_instrument_is_noted_and_modulated_members_keep_their_origin(
    run, reference, tmp_path
):
    folder = reference / "faults"
    assert "absent.nc4" in etmtool.dfs([folder / "sondes.nc4", folder / "absent.nc4"]).notes[0]
    with pytest.raises(InputError, match="no observations"):
        etmtool.dfs(folder / "absent.nc4")
    run("convert", folder / "getkf.nc4", "-o", tmp_path / "native.h5")
    assert dfs(tmp_path / "native.h5", modulated=True) == pytest.approx(3.295539875, 1e-5)


@pytest.mark.parametrize("error", [1, 1e-5])
@pytest.mark.parametrize("obs", [5, 40])
def test_modulated_members_about_another_origin_give_the_dense_filter_s_dfs(obs, error):
    dump = {name: random_dump(obs=obs, members=4)[name] for name in ("Yb", "R")}
    dump["R"] = dump["R"] * np.append(error**2, np.ones(obs - 1))
    origins, modulated = dump["Yb"].mean(axis=1), np.random.default_rng(0).normal(1, 1, (obs, 8))
    dump |= {"Yb_mod": origins[:, None] + modulated, "yb_mod_mean": origins}
    gamma = np.linalg.svd(modulated / np.sqrt(3 * dump["R"])[:, None], compute_uv=False) ** 2
    assert dfs(dump, modulated=True) == pytest.approx((gamma / (1 + gamma)).sum(), 1e-8)


def test_dart_s_state_is_proposed_as_xb_and_moments_can_be_inspected(run_json, reference):
    state = reference / "dart/l96/preassim.nc"
    assert etmtool.inspect(state).summary["proposed_map"] == f"--map Xb={state}:state"
    report = run_json("inspect", reference / "dart/obs_seq.final.ascii.medium")
    assert (report["summary"]["readable"], report["members"]) == (True, 0)


def test_dart_s_precomputed_members_are_named(tmp_path):
    dump = random_dump(obs=3)
    path = write_text(tmp_path / "seq", records_of(dump, "loc1d", np.zeros((3, 1))))
    text = path.read_text().replace("prior ensemble", "other")
    path.write_text(text + "external_FO 6 1\n")
    with pytest.raises(InputError, match="external_FO blocks are not read"):
        etmtool.dfs(path)


@pytest.mark.parametrize("taper", ["gc-support:0.8lnp", "gc-support:6km"])
def test_heights_beside_pressures_take_one_taper(taper):
    """The pairs are those of the standard atmosphere's table."""
    table = np.array([[0, 101325], [3000, 70109], [9000, 30742], [15000, 12045]])
    heights, pressures = np.tile(table, (6, 1)).T.astype(float)
    dump = {name: sphere_dump(obs=24)[name] for name in ("Yb", "R", "obs_lat", "obs_lon")}
    whole = etmtool.dfs(
        dump | {"obs_height": heights, "obs_pressure": pressures}, localize_vertical=taper
    )
    is_sonde = np.arange(24) % 3 == 0
    mixed = {"obs_height": np.where(is_sonde, np.nan, heights)}
    mixed["obs_pressure"] = np.where(is_sonde, pressures, np.nan)
    report = etmtool.dfs(dump | mixed, localize_vertical=taper)
    assert report.summary["dfs_total"] == pytest.approx(whole.summary["dfs_total"], 1e-4)
    assert ("standard atmosphere" in report.notes[0], report.warnings) == (True, [])


def test_depths_are_not_converted():
    dump = random_dump() | {"obs_depth": np.linspace(0, 300, 12)}
    with pytest.raises(InputError, match="no dataset obs_pressure"):
        etmtool.dfs(dump, localize_vertical="gc-support:1lnp")
