"""When no observation is left, the warning says what the flags mean, and gives a way out."""

import re

import numpy as np
import pytest
from dart_files import records_of, write_text
from foreign_files import ioda, radiances
from gsi_files import CONVENTIONAL, DUMP, ONES, ROWS, diag

import etmtool


def follow_advice(source, clean, words, **options):
    warning = etmtool.dfs(source, **options).warnings[0]
    assert words in warning
    flags = re.search(r"--qc-good (\S+) uses", warning)[1]
    found = etmtool.dfs(source, qc_good=flags, **options).summary["dfs"]
    assert found == pytest.approx(etmtool.dfs(clean).summary["dfs"], 1e-5)


def sequence(path, flags, dump=DUMP):
    return write_text(path, records_of(dump | {"obs_qc": flags}, "loc1d", np.zeros((12, 1))))


def rows_of(chosen):
    return {name: values[chosen] for name, values in DUMP.items()}


def test_dart_s_flags_are_named_with_the_commonest_first(tmp_path):
    path = sequence(tmp_path / "seq", np.where(ROWS < 3, 1, 7))
    follow_advice(path, DUMP, "7 (rejected as an outlier), DART quality control is 1 (evaluated")


def test_a_selected_type_that_was_only_evaluated(tmp_path):
    path = sequence(tmp_path / "seq", 1 * (ROWS % 3 == 1))
    words = "4 observation(s) fail QC: DART quality control is 1 (evaluated only);"
    follow_advice(path, rows_of(ROWS % 3 == 1), words, types="NUM_OBS_1")
    assert etmtool.dfs(path).warnings == []


def test_no_flag_is_proposed_whose_observations_have_no_members(tmp_path):
    failed = DUMP | {"Yb": np.where(ROWS[:, None] < 4, -888888, DUMP["Yb"])}
    path = sequence(tmp_path / "seq", np.where(ROWS < 4, 4, 1), failed)
    follow_advice(path, rows_of(ROWS >= 4), "--qc-good 1 uses")
    path = sequence(path, 5 * ONES, DUMP | {"Yb": np.full((12, 4), -888888.0)})
    assert "--qc-good cannot" in etmtool.dfs(path).warnings[0]


def test_jedi_s_passive_observations(tmp_path):
    dump = radiances()
    follow_advice(ioda(tmp_path / "a.nc4", dump | {"obs_qc": np.ones(24)}), dump, "1 (passive")


def test_flags_that_are_not_the_system_s_get_none_of_its_meanings(tmp_path):
    path = ioda(tmp_path / "a.nc4", radiances())
    assert "(" not in etmtool.dfs(path, map="obs_qc=ObsError", qc_good=1).warnings[0]
    other = ioda(tmp_path / "b.nc4", radiances() | {"obs_qc": np.ones(24)}, channels=(7,))
    mapped = f"obs_qc={other}:EffectiveQC0/brightnessTemperature"
    assert "passive" not in etmtool.dfs(path, map=mapped).warnings[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"Analysis_Use_Flag": -ONES}, "QC: Analysis_Use_Flag is negative (not used by GSI);"),
        ({"Pressure": 1300 * ONES}, "QC: the pressure is not from 0.001 to 1200 hPa;"),
    ],
)
def test_gsi_names_the_check_that_fails(tmp_path, change, words):
    follow_advice(diag(tmp_path, "conv_t", CONVENTIONAL | change), DUMP, words)


def test_gsi_s_namelist_names_its_own_check(tmp_path):
    path, config = diag(tmp_path, "conv_t", CONVENTIONAL), tmp_path / "enkf.nml"
    config.write_text("&nam_enkf\n sprd_tol=1e-9, letkf_flag=.true.\n/\n")
    options = {"config": config, "localize": "none", "localize_vertical": "none"}
    follow_advice(path, DUMP, "exceeds sprd_tol", **options)


def test_each_file_of_a_merge_keeps_its_meanings(tmp_path):
    other = DUMP | {"Yb": DUMP["Yb"][::-1]}
    files = [sequence(tmp_path / "seq", 7 * ONES), {n: other[n] for n in ("Yb", "R", "y")}]
    files[1]["obs_qc"] = np.full(12, "bad")
    warning = next(text for text in etmtool.dfs(files).warnings if "QC" in text)
    assert warning.endswith("an outlier), obs_qc is bad; --qc-good 7,bad uses them anyway")
