"""What only Python reads as a number is no number in a file."""

import re

import numpy as np
import pytest
from clean_dump import DUMP
from dart_files import records_of, write_text

import etmtool
from etmtool import InputError
from etmtool.dumps.containers.namelist import Namelist
from etmtool.dumps.containers.yaml_text import read_yaml
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.formats.enkfc.prm import ParameterBlock

FOREIGN = "\N{ARABIC-INDIC DIGIT ONE}\N{FULLWIDTH DIGIT ZERO}"
PLACED = DUMP | {"obs_lat": np.arange(12.0), "obs_lon": np.zeros(12)}
READERS = {
    "prm": lambda word: ParameterBlock("enkf.prm", {"A": [word]}).number("A", 1),
    "namelist": lambda word: Namelist(f"&g a={word} /").group("g").number("a"),
    "integer": lambda word: Namelist(f"&g a={word} /").group("g").integer("a"),
    "repeat": lambda word: len(Namelist(f"&g a={word}*2 /").group("g").numbers("a")),
    "yaml": lambda word: read_yaml(f"a: '{word}'")["a"].number(),
    "text": lambda word: Field("y", None, {"a": word}).number_attribute("a")[0],
    "bytes": lambda word: Field("y", None, {"a": word.encode()}).number_attribute("a")[0],
}


@pytest.mark.parametrize("reader", READERS)
def test_a_reader_takes_only_plain_digits(reader):
    assert READERS[reader]("10") == 10
    for word in ("1_0", FOREIGN):
        with pytest.raises(InputError):
            READERS[reader](word)


@pytest.mark.parametrize(
    ("name", "form"),
    [("inflation", "{}"), ("r_factor", "all={}"), ("max_obs", "{}"), ("localize", "boxcar:{}km")],
)
def test_a_stored_setting_takes_only_plain_digits(name, form):
    dump = PLACED | {"localize": "boxcar:900km"}
    etmtool.dfs(dump | {name: form.format(10)})
    for word in ("1_0", FOREIGN):
        with pytest.raises(InputError, match=name):
            etmtool.dfs(dump | {name: form.format(word)})


def test_yaml_groups_digits_as_jedi_does():
    assert read_yaml("a: 1_250.0e3")["a"].number() == 1.25e6
    with pytest.raises(InputError, match="takes a number"):
        read_yaml(f"a: {FOREIGN}")["a"].number()


def test_no_number_that_is_read_from_an_obs_seq_may_have_an_underscore(tmp_path):
    path = write_text(tmp_path / "seq", records_of(DUMP, "loc1d", np.full((12, 1), 0.25)))
    lines = path.read_text().splitlines()
    start = next(i for i, line in enumerate(lines) if re.match(r"\s*OBS\s+2\b", line))
    kind = next(i for i, line in enumerate(lines) if line.strip() == "kind")
    chosen = {3, *range(start, 2 * start - kind), *range(kind - 4, kind + 2), start - 2, start - 1}
    for i in sorted(chosen):
        for number in re.finditer(r"(?<![\w.])\d+(?![a-z])", lines[i]):
            changed = f"{lines[i][: number.start()]}0_{lines[i][number.start() :]}"
            path.write_text("\n".join([*lines[:i], changed, *lines[i + 1 :]]) + "\n")
            with pytest.raises(InputError):
                etmtool.inspect(path)
