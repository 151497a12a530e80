import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import Phase, settings

from etmtool.cli import cli

# A seed has no simpler form, so a failure is not shrunk.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")
# The workers of pytest-xdist inherit this. With a thread for each core, they slow each other down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parent.parent
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".pytest_cache"))


@pytest.fixture
def engine(monkeypatch):
    """Force the path, here and in the processes that a test starts."""
    return lambda name: monkeypatch.setenv("ETMTOOL_ENGINE", name)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def sphere():
    return ROOT / "sample_data" / "sphere.h5"


@pytest.fixture(scope="session")
def tiny():
    return ROOT / "sample_data" / "tiny.h5"


@pytest.fixture(scope="session")
def reference():
    """Files that other systems wrote. They are not ours to ship."""
    folder = os.environ.get("ETMTOOL_REFERENCE_DATA")
    if not folder:
        pytest.skip("ETMTOOL_REFERENCE_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture
def run(monkeypatch):
    """Call the command line in this process, and insist on an exit status."""
    monkeypatch.setenv("ETMTOOL_DEBUG", "1")
    monkeypatch.delenv("COLUMNS", raising=False)

    def call(*arguments, status=0, stdin=None):
        result = CliRunner().invoke(cli, list(map(str, arguments)), stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return call


@pytest.fixture
def run_json(run):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    def call(*arguments, **options):
        output = run(*arguments, "--format", "json", **options).stdout
        return json.loads(output, parse_constant=refuse)

    return call


@pytest.fixture
def spawn():
    """Start the command line as a process of its own."""
    started = []

    def start(*arguments, env=None, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        command = [sys.executable, "-m", "etmtool", *map(str, arguments)]
        started.append(subprocess.Popen(command, env=os.environ | (env or {}), **options))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()
