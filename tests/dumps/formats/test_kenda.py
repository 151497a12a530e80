"""KENDA's feedback files, assembled as its source describes them."""

import netCDF4
import numpy as np
import pytest
from plain_filter import Settings, with_posterior
from shortcuts import figures, near
from synthetic import random_dump

import etmtool
from etmtool import InputError

DUMP = {name: random_dump(obs=8, members=5)[name] for name in ("Yb", "R", "y")}
DUMP["Ya"] = with_posterior(DUMP | {"obs_type": np.zeros(8)}, Settings())["Ya"]


def feedback(path, *, state=1, starts=(4, 1), members=True):
    """Two reports, stored out of order, in dimensions that have room to spare."""
    headers = {"i_body": starts, "l_body": [5, 3], "obstype": [5, 2], "time": [-30, 15]}
    headers |= {"lat": [50.0, 48.0], "lon": [10.0, 8.0]}
    body = {"obs": DUMP["y"], "e_o": DUMP["R"] ** 0.5, "state": state + np.zeros(8, int)}
    body |= {"varno": [2, 3, 99] + [2] * 5, "level": [7e4] * 8, "level_typ": [251] * 7 + [252]}
    body |= {"plevel": [5e4], "dlat": [47.5]}
    order = np.random.default_rng(0).permutation(11)
    runs = {
        "veri_run_type": np.array([1] * 6 + [3] * 5),
        "veri_ens_member": np.array([-1, *range(1, 6), *range(1, 6)]) * members,
    }
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts(
            {
                "n_hdr": 2,
                "n_body": 8,
                "verification_ref_date": 20260101,
                "verification_ref_time": 600,
            }
        )
        for name, length in (("d_veri", None), ("d_hdr", 4), ("d_body", 12)):
            file.createDimension(name, length)
        for dimension, columns in (("d_hdr", headers), ("d_body", body), ("d_veri", runs)):
            for name, values in columns.items():
                values = np.asarray(values)[order if dimension == "d_veri" else ...]
                kind = "f8" if values.dtype.kind == "f" else "i4"
                file.createVariable(name, kind, dimension)[: len(values)] = values
        data = np.vstack([DUMP["y"], DUMP["Yb"].T, DUMP["Ya"].T])
        file.createVariable("veri_data", "f8", ("d_veri", "d_body"))[:, :8] = data[order]
    return path


def test_a_feedback_file_gives_the_native_figures(run, tmp_path):
    path = feedback(tmp_path / "ekfTEMP.nc")
    run("convert", path, "-o", tmp_path / "native.h5")
    for source in (path, tmp_path / "native.h5"):
        assert figures(source) == near(figures(DUMP))
        report = etmtool.dfs(source)
        table = report.tables["observations"]
        assert table["type"][:4].tolist() == ["AIREP_T", "AIREP_U", "AIREP_99", "TEMP_T"]
        assert table["lat"][:4].tolist() == [47.5, 48, 48, 50]
        np.testing.assert_array_equal(table["pressure"][[0, 1, 7]], [5e4, 7e4, np.nan])
        assert report.settings["time_span"].startswith("2026-01-01T05:30:00 to 2026-01-01T06:15")
        assert (report.summary["filter_match"], report.warnings) == ("exact", [])


def test_passive_rows_and_faulty_files(tmp_path):
    path = feedback(tmp_path / "a.nc", state=np.array([0, 1, 5, 7, 1, 1, 1, 1]))
    assert etmtool.dfs(path).observations["dropped"] == {"qc": 2}
    with pytest.raises(InputError, match="point outside"):
        etmtool.dfs(feedback(path, starts=(6, 1)))
    with pytest.raises(InputError, match="no first guess of the members"):
        etmtool.dfs(feedback(path, members=False))


def test_a_wholly_passive_file_says_so(tmp_path):
    path = feedback(tmp_path / "a.nc", state=5)
    assert "state is 5 (passive: only monitored); --qc-good 5" in etmtool.dfs(path).warnings[0]
    assert figures(path, qc_good=5) == near(figures(DUMP))
