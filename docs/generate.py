"""Write the pages that follow from the code, and the output in `console` blocks.

python docs/generate.py
"""

import os
import re
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import click

from etmtool.cli import cli
from etmtool.report.glossary import SECTIONS

ROOT = Path(__file__).resolve().parent.parent
NOTICE = "<!-- Written by docs/generate.py -->"
_CONSOLE = re.compile(r"```console\n((?:\$ .*\n)+)(?s:.*?)```")


def _table(headings: tuple[str, ...], rows: list[tuple[str, ...]]) -> list[str]:
    lines = [
        "| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in [headings, *rows]
    ]
    return ["", lines[0], "|---" * len(headings) + "|", *lines[1:], ""]


def keys_page() -> str:
    lines = [
        NOTICE,
        "# Keys",
        "",
        "Every name in a summary, a table or a saved array. [Reading the numbers](reading.md)",
    ]
    lines += [
        "says what to make of them, and [Theory](theory.md) defines them and their symbols. DFS is"
    ]
    lines += [
        "the degrees of freedom for signal, T the transform, R the observations' error covariance,"
    ]
    lines += ["and G the observations' precision in the space of the k members.", ""]
    for title, keys in SECTIONS.items():
        rows = [
            (f"`{name}`", key.description + (f" ({key.units})" * (key.units not in "1")))
            for name, key in keys.items()
        ]
        lines += [f"## {title}", *_table(("key", "meaning"), rows)]
    return "\n".join(lines)


def commands_page() -> str:
    def options(command: click.Command) -> list[tuple[str, str]]:
        own = [option for option in command.params if isinstance(option, click.Option)]
        return [(f"`{o.get_help_record(click.Context(command))[0]}`", o.help) for o in own]

    shared = options(cli.commands["dpp-report"])
    lines = [
        NOTICE,
        "# Commands",
        "",
        "`etmtool COMMAND --help` prints the same. [Your filter](filter.md), [Dumps](dumps.md) and",
    ]
    lines += [
        "[Output](output.md) explain the shared options.",
        "",
        "## Shared options",
        *_table(("option", "meaning"), shared),
    ]
    for name, command in cli.commands.items():
        own = options(command)
        about = " ".join(command.help.split())
        lines += [f"## {name}", "", about, "", f"    {command.epilog}"]
        common = [record[0].split()[0].strip("`,") for record in own if record in shared]
        lacking = [record[0].split()[0].strip("`,") for record in shared if record not in own]
        if 0 < len(lacking) < len(common):
            lines += ["", f"Shared options: all but `{'`, `'.join(lacking)}`."]
        elif not lacking:
            lines += ["", "Shared options: all."]
        elif common:
            lines += ["", f"Shared options: `{'`, `'.join(common)}`."]
        special = [record for record in own if record not in shared]
        lines += _table(("option", "meaning"), special) if special else [""]
    return "\n".join(lines)


def configurations_page() -> str:
    lines = [
        NOTICE,
        "# Configurations",
        "",
        "What etmtool makes of each key in [a system's own configuration](systems.md).",
        "",
    ]
    for system in ("DART", "JEDI", "GSI"):
        rows, above = [], None
        for key in import_module(f"etmtool.dumps.formats.{system.lower()}").FORMAT.keys:
            group = "" if key.group == above else f"`{key.group}`"
            banded = re.sub(r"(\w+)sh(\w*), \1tr\2, \1nh\2", r"\1{sh,tr,nh}\2", key.names)
            names = ", ".join(f"`{name}`" for name in banded.split(", "))
            meaning = key.meaning if key.is_modelled else f"**not modelled:** {key.meaning}"
            rows.append((group, names, meaning))
            above = key.group
        lines += [f"## {system}", *_table(("in", "key", "meaning"), rows)]
    return "\n".join(lines)


def shell(script: str, folder: Path) -> str:
    """Run as a user would, in a folder with sample_data/ and with this Python first on the path."""
    if not (folder / "sample_data").exists():
        (folder / "sample_data").symlink_to(ROOT / "sample_data")
    environment = {name: value for name, value in os.environ.items() if name != "COLUMNS"}
    environment |= {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "LC_ALL": "C.UTF-8",
    }
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env=environment,
        capture_output=True,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"{script}\n{done.stderr}")
    return done.stdout


def with_fresh_output(page: str) -> str:
    def fresh(block: re.Match[str]) -> str:
        script = re.sub(r"(?m)^\$ ", "", block[1])
        return f"```console\n{block[1]}{shell(script, Path(folder))}```"

    with tempfile.TemporaryDirectory() as folder:
        return _CONSOLE.sub(fresh, page)


def pages() -> dict[Path, str]:
    written = {
        ROOT / "docs/keys.md": keys_page(),
        ROOT / "docs/commands.md": commands_page(),
        ROOT / "docs/configurations.md": configurations_page(),
    }
    for path in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        if "```console" in (page := path.read_text(encoding="utf-8")):
            written[path] = with_fresh_output(page)
    return written


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
