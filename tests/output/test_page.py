"""--html, as text and in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from plain_filter import Settings, observed_globe, with_posterior
from synthetic import save

pytest.importorskip("jinja2")

NAME = "<script>x</script>"
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync --virtual-time-budget=20000 --dump-dom"
# Frames give each page the exact width of a phone and of a laptop.
PROBE = """<!DOCTYPE html><link rel="icon" href="data:,"><body>FRAMES<pre id="found"></pre><script>
onload = () => found.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(f => {
  const page = f.contentDocument, all = [...page.querySelectorAll("body *")];
  return {
    width: +f.width,
    right: Math.max(page.documentElement.scrollWidth, ...all.map(e => e.getBoundingClientRect().right)),
    images: [...page.images].map(i => i.complete ? i.naturalWidth : 0),
    addresses: [...page.querySelectorAll("[src], [href]")].map(e => (e.getAttribute("src") ?? e.getAttribute("href")).slice(0, 5)),
    scripts: page.scripts.length,
    text: page.body.innerText,
  };
}));
</script>"""  # noqa: E501


def cycle(folder, seed=0):
    dump = observed_globe(seed, obs=80)
    dump["obs_type"] = [NAME, "A_VERY_LONG_NAME_" * 4] * 40
    truth = Settings(("gc-support", 5000), inflation=1.2)
    return save(folder / f"<b>{seed}.h5", with_posterior(dump, truth))


def test_a_page_holds_the_report_and_takes_names_for_text(run, tmp_path):
    path, page = cycle(tmp_path), tmp_path / "page.html"
    run("inspect", path, "--html", page)
    text = page.read_text()
    assert html.escape(NAME) in text
    assert "<script" not in text
    assert "<b>0" not in text
    assert "etmtool inspect" in text
    assert "exists; add --force" in run("inspect", path, "--html", page, status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        *("transform --variant all", "dpp-report", "dfs", "conditioning", "innovations", "efso"),
        *("sweep --over members", "audit", "checkup --sample 20", "twin --cycles 20"),
    ],
)
def test_every_command_that_reports_writes_a_page(run, run_json, root, tmp_path, words):
    command, *own = words.split()
    dumps = {"twin": [], "efso": [root / "sample_data/forecast.h5"]}.get(command, [cycle(tmp_path)])
    shown = run(command, *dumps, *own, "--html", tmp_path / "page.html").stdout
    text = html.unescape((tmp_path / "page.html").read_text())
    assert shown.splitlines()[0] in re.sub(r"</?span[^>]*>", "", text)
    assert "data:image/png" in text
    assert len(text) < 5e6
    terms = re.findall(r"<dt>(.*?)</dt>", text.partition('id="settings"')[0])
    assert 0 < len(set(terms)) == len(terms)


def test_without_the_extra_one_line_says_what_to_install(run, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("etmtool.output.page.find_spec", lambda name: None)
    (line,) = run("checkup", tiny, "--html", tmp_path / "page.html", status=1).stderr.splitlines()
    assert "pip install '.[plot]'" in line


def test_a_page_that_fails_leaves_the_earlier_one(run, tiny, tmp_path, monkeypatch):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr("etmtool.output.page.content.images_of_check", fail)
    (page := tmp_path / "page.html").write_text("earlier")
    run("checkup", tiny, "--html", page, "--force", status=1)
    assert (page.read_text(), os.listdir(tmp_path)) == ("earlier", ["page.html"])


def flags_for(folder):
    flags = [*FLAGS.split(), f"--user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    return flags


def in_chromium(folder, pages):
    """Return what each frame of the probe holds, and the paths that were requested."""
    frames = [f'<iframe src="{p}" width="{w}"></iframe>' for p in pages for w in (400, 1280)]
    (folder / "probe.html").write_text(PROBE.replace("FRAMES", "".join(frames)))
    requested = set()

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            requested.add(self.path)

    flags = flags_for(folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/probe.html"
        shown = subprocess.run(["chromium", *flags, address], capture_output=True, timeout=180)
        server.shutdown()
    found = re.search(r'<pre id="found">(.*?)</pre>', shown.stdout.decode(), re.S)[1]
    return json.loads(html.unescape(found)), requested


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("pdftotext")), reason="needs Chromium, Poppler"
)
def test_on_paper_no_name_is_broken(run, tmp_path):
    names = ["RADIOSONDE_SPECIFIC_HUMIDITY", "LAND_SFC_U_WIND_COMPONENT"]
    dump = save(tmp_path / "dump.h5", observed_globe(0, obs=80) | {"obs_type": names * 40})
    page, paper = tmp_path / "page.html", tmp_path / "page.pdf"
    run("innovations", dump, "--localize", "gc-support:5000km", "--html", page)
    flags = [*flags_for(tmp_path), "--no-pdf-header-footer", f"--print-to-pdf={paper}"]
    flags.remove("--dump-dom")
    subprocess.run(["chromium", *flags, page.as_uri()], capture_output=True, timeout=180)
    printed = subprocess.check_output(["pdftotext", "-raw", paper, "-"], text=True)
    shown = re.sub(r"<head>.*</head>|<[^>]*>", " ", page.read_text(), flags=re.S)
    for word in (*names, "gc-support:5000km", "--localize", "--html"):
        assert printed.count(word) == shown.count(word) > 0, word


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_in_a_browser(run, tmp_path):
    paths = [cycle(tmp_path, seed) for seed in range(3)]
    pages = {"cycle.html": ["checkup", paths[0]], "run.html": ["checkup", *paths]}
    pages["innovations.html"] = ["innovations", paths[0]]
    for page, words in pages.items():
        run(*words, "--html", tmp_path / page)
    frames, requested = in_chromium(tmp_path, pages)
    assert requested == {f"/{page}" for page in ["probe.html", *pages]}
    assert len(frames) == 6
    for frame in frames:
        assert frame["right"] <= frame["width"]
        assert min(frame["images"]) > 300
        assert all(address.startswith(("data:", "#")) for address in frame["addresses"])
        assert (frame["scripts"], NAME in frame["text"]) == (0, True)
