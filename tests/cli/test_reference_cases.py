"""The commands of the reference data's faults/cases.jsonl, which earlier releases got wrong."""

import json
import os
from pathlib import Path

import pytest
from shortcuts import near

TOPICS = ("filter", "runs", "forms", "card", "column", "virtual", "together", "pairing")
TOPICS += ("serial", "audit", "rounding", "innovations", "diverged", "lengths")
TOPICS += ("layouts", "channels", "names", "statements")
TOPICS += ("broken", "healthy", "causes", "cycling", "settings", "ordinary", "containers")
IN_REAL_PROCESSES = ("column", "virtual")  # they crashed, or read beyond an array
LISTED = Path(os.environ.get("ETMTOOL_REFERENCE_DATA", "absent"), "faults/cases.jsonl")
CASES = list(map(json.loads, LISTED.read_text().splitlines())) if LISTED.exists() else []


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [case for case in CASES if case["topic"] in TOPICS],
    ids=lambda case: "_".join(case["run"])[:50],
)
def test_a_case_holds(run, spawn, reference, monkeypatch, case):
    monkeypatch.chdir(reference / "faults")
    if case["topic"] in IN_REAL_PROCESSES:
        process = spawn(*case["run"], "--format", "json", env=case.get("env"))
        output, errors = process.communicate(timeout=300)
        assert process.returncode == 0, errors
    else:
        output = run(*case["run"], "--format", "json").stdout
    reports = list(map(json.loads, output.splitlines()))
    first, tolerance = reports[0], case.get("tolerance", 1e-6)
    for key, value in case.get("summary", {}).items():
        wanted = near({key: value}, rel=tolerance, abs=0 if value else tolerance)
        assert {key: first["summary"][key]} == wanted
    for key, values in case.get("each", {}).items():
        assert [report["summary"][key] for report in reports] == pytest.approx(values, tolerance)
    for key, (low, high) in case.get("between", {}).items():
        assert low <= first["summary"][key] <= high
    for key, value in case.get("means", {}).items():
        assert first["distribution"][key]["mean"] == pytest.approx(value, tolerance)
    assert first["observations"]["used"] == case.get("used", first["observations"]["used"])
    for key in case.keys() & {"members", "analyses"}:
        assert first[key] == case[key]
    for name, columns in case.get("column", {}).items():
        for key, values in columns.items():
            assert [row[key] for row in first["tables"][name]] == pytest.approx(values, tolerance)
    assert case.get("warning", "").lower() in " ".join(first["warnings"]).lower()
    checks = {row["check"]: row for row in first["tables"].get("checks", ())}
    for check, allowed in case.get("severity", {}).items():
        assert checks[check]["severity"] in allowed
    of_checks = [row["finding"] for row in checks.values()]
    said = " ".join(first["findings"] + of_checks + first["notes"] + first["warnings"]).lower()
    assert case.get("says", "").lower() in said
    assert "never" not in case or case["never"].lower() not in said
