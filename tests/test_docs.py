"""The manual runs, and shows what the product prints today."""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import h5py
import pytest
from histories import FULL, stored

from etmtool.history.lines import line_of

ROOT = Path(__file__).parent.parent
GENERATE = runpy.run_path(str(ROOT / "docs/generate.py"))
PAGES = [ROOT / "README.md", ROOT / "sample_data/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"```(sh|python)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page) and page.stem != "operations"],  # which has its own
    ids=lambda page: page.name,
)
@pytest.mark.slow
def test_the_commands_run(page, tmp_path):
    ran = 0
    for language, code in blocks(page):
        # Installing is left to .ci/run, which takes these lines from the README.
        if "pip install" in code or ("jq " in code and not shutil.which("jq")):
            continue
        GENERATE["shell"](code if language == "sh" else f"python -c {shlex.quote(code)}", tmp_path)
        ran += 1
    assert ran


@pytest.mark.slow
def test_the_reference_and_the_output_shown_are_current():
    def words(text):
        """Versions of Rich pad a column differently, and processors round differently."""
        return re.sub(r"[\d.]+e-1[4-9]", "0", text).split()

    for path, text in GENERATE["pages"]().items():
        assert words(path.read_text(encoding="utf-8")) == words(text), "run docs/generate.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text(encoding="utf-8")
    ):
        text = (page.parent / target).read_text(encoding="utf-8", errors="replace")
        headings = [
            line.lstrip("# ").lower().replace(" ", "-")
            for line in text.splitlines()
            if line.startswith("#")
        ]
        assert not anchor or anchor in headings


@pytest.mark.slow
def test_the_cycling_script_runs_for_several_cycles_and_stops_at_a_fault(tmp_path):
    (_, twin), (_, script) = blocks(ROOT / "docs/operations.md")
    GENERATE["shell"](twin, tmp_path)
    last = max(tmp_path.glob("cycles/*.h5"))
    with h5py.File(last, "a") as dump:  # sound in itself, but with another taper than the others
        del dump["T"], dump["Xa"], dump["Ya"]
        dump.attrs["localize"] = "gc-half-width:3"
    (tmp_path / "fault.html").write_text("of an earlier fault")
    with pytest.raises(RuntimeError, match=f"a fault in cycles/{last.name}"):
        GENERATE["shell"](script, tmp_path)
    assert list(map(bool, stored(tmp_path / "history.jsonl", "faults"))) == [False] * 6 + [True]
    assert "gc-half-width:3" in (tmp_path / "fault.html").read_text(encoding="utf-8")


def test_every_key_of_a_history_is_documented():
    line = json.loads(line_of(FULL))
    section = (ROOT / "docs/output.md").read_text(encoding="utf-8").split("## The history")[1]
    documented = re.findall(r"`(\w+)`", section.partition("\n## ")[0])
    assert {*line, *line["types"]["T"], *line["changes"][0]} <= set(documented)
