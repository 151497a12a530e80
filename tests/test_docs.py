"""The manual runs, and shows what the product prints today."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
GENERATE = runpy.run_path(str(ROOT / "docs/generate.py"))
PAGES = [ROOT / "README.md", ROOT / "sample_data/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"```(sh|python)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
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
