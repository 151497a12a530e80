"""What users may rely on, as names. Run this file to print the record of a release."""

import csv
import dataclasses
import inspect
import io
import json
import shutil
import tempfile
import tomllib
from pathlib import Path

import click
import h5py
from click.testing import CliRunner

import etmtool
from etmtool.cli import cli
from etmtool.report.glossary import KEYS

RELEASED = Path(__file__).parent / "released"
CYCLE, FORECAST = RELEASED / "dump-0.3.0.h5", RELEASED / "forecast-0.3.0.h5"
# A word in capitals stands for one of the dumps above, or for two cycles.
RUNS = (
    "inspect CYCLE",
    "transform FORECAST --variant all --table analyses",
    "dpp-report CYCLE --table analyses --table observations",
    "dpp-report CYCLE --localize none",
    "dfs CYCLE --by level --by latitude --rank --table observations --table shares",
    "dfs CYCLE --sample 3",
    "dfs CYCLES --pool",
    "dfs CYCLES --pool --sample 3",
    "conditioning CYCLE --table route_errors",
    "audit CYCLE",
    "innovations CYCLE --by level --by latitude --table observations",
    "innovations CYCLES --pool",
    *(f"sweep CYCLE --over {over}" for over in ("localization", "members", "inflation")),
    "sweep CYCLE --over thinning --taper-on weights",
    "sweep CYCLES --over localization --pool",
    "efso FORECAST --table observations",
    "efso FORECASTS --pool",
    "checkup CYCLE",
    "checkup CYCLES",
    "twin --cycles 5 --table history",
    "transform CYCLES --pool",
    "dpp-report CYCLES --pool",
    "compare CYCLES",
)


def names():
    """The commands with their options and choices, the Python names, the extras and the keys."""
    project = tomllib.loads((Path(etmtool.__file__).parent.parent / "pyproject.toml").read_text())
    found = {"python": etmtool.__all__, "keys": list(KEYS)}
    found["extras"] = list(project["project"]["optional-dependencies"])
    found["Report"] = [field.name for field in dataclasses.fields(etmtool.Report)][:13]
    found["Report.save()"] = list(inspect.signature(etmtool.Report.save).parameters)[1:]
    for name, command in cli.commands.items():
        found[name] = [o for param in command.params for o in param.opts + param.secondary_opts]
        for param in command.params:
            if isinstance(param.type, click.Choice):
                found[f"{name} {param.opts[-1]}"] = list(param.type.choices)
    for name in etmtool.__all__:
        if inspect.isfunction(function := getattr(etmtool, name)):
            own = inspect.signature(function).parameters
            found[f"{name}()"] = [each for each in own if each != "options"]
    return found


def outputs(line):
    """The names in what one of `RUNS` prints: its JSON, and the header of its CSV summary."""
    with tempfile.TemporaryDirectory() as folder:
        dumps = {"CYCLE": [CYCLE], "FORECAST": [FORECAST]}
        for word, (dump,) in list(dumps.items()):
            other = shutil.copy(dump, folder)
            with h5py.File(other, "a") as file:  # or it would count as the same cycle
                file["Yb"][...] *= 1 + 1e-9
            dumps[f"{word}S"] = [dump, other]
        return printed([str(each) for word in line.split() for each in dumps.get(word, [word])])


def printed(words):
    report = json.loads(CliRunner().invoke(cli, [*words, "--format", "json"]).stdout)
    found = [*report]
    for part in ("observations", "settings", "summary", "distribution"):
        found += [f"{part}.{key}" for key in report[part]]
    found += [
        f"{name}.{key}" for name, rows in report["tables"].items() for key in (rows or [[]])[0]
    ]
    plain = words[: words.index("--table")] if "--table" in words else words
    text = CliRunner().invoke(cli, [*plain, "--format", "csv"]).stdout
    return found + [f"csv.{column}" for column in next(csv.reader(io.StringIO(text)))]


if __name__ == "__main__":
    record = names() | {f"$ {line}": outputs(line) for line in RUNS}
    print(json.dumps({part: " ".join(each) for part, each in record.items()}, indent=2))
