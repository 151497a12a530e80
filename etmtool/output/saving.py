"""A report as a file, in the format that the file's ending names."""

import io
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

from etmtool.errors import UsageError
from etmtool.output import figures
from etmtool.output.csv_table import CsvWriter, setting_columns
from etmtool.output.files import check_target, whole_file
from etmtool.output.hdf5 import check_storable, write_hdf5
from etmtool.output.json_lines import write_json
from etmtool.output.page import page_writer
from etmtool.report.report import Report

_FIGURES = tuple(f".{format}" for format in figures.FORMATS)
_TEXTS = (".json", ".csv")
_DRAWN = (*_FIGURES, ".html")
_ENDINGS = (".h5", ".nc", *_TEXTS, *_DRAWN)


def check_figure_target(path: Path) -> None:
    """Raise if no figure can be written to `path`, so that no work is wasted."""
    if path.suffix.lower() not in _FIGURES:
        raise UsageError(f"plot takes True or a name that ends in {', '.join(_FIGURES)}: {path}")
    figures.figure_writer(path)
    check_target(path, force=True)


def save(report: Report, path: Path, tables: Sequence[str]) -> None:
    write = _writer(report, path, tables)
    origin = report.origin
    check_target(path, force=True, inputs=origin.inputs)
    if path.suffix.lower() in _DRAWN and not origin.has_plot_data and origin.with_plot_data:
        report = origin.with_plot_data()
    with whole_file(path) as file:
        write(report, file)


def _writer(
    report: Report, path: Path, tables: Sequence[str]
) -> Callable[[Report, BinaryIO], None]:
    ending = path.suffix.lower()
    if ending not in _ENDINGS:
        raise UsageError(f"save takes a name that ends in {', '.join(_ENDINGS)}: {path}")
    if isinstance(tables, str):
        raise UsageError(f"tables takes a list, as in tables=[{tables!r}]")
    if tables and ending not in _TEXTS:
        raise UsageError(f"tables goes with {' and '.join(_TEXTS)}, and not with {ending}")
    if ending == ".csv" and len(tables) > 1:
        raise UsageError("CSV holds one table; name only one, or save as .json")
    if ending in _TEXTS:
        return partial(_write_text, ending, tables)
    if ending == ".html":
        return page_writer(report.origin.call)
    if ending in _FIGURES:
        if report.command == "inspect":
            raise UsageError("inspect has no figure; save its report as .html, or use checkup")
        return figures.figure_writer(path)
    check_storable(report.origin.options)
    return write_hdf5


def _write_text(ending: str, tables: Sequence[str], report: Report, file: BinaryIO) -> None:
    stream = io.TextIOWrapper(file, "utf-8", newline="")
    try:
        if ending == ".json":
            write_json(report, stream, tables)
        else:
            given = setting_columns(report.origin.options)
            writer = CsvWriter(stream, tables[0] if tables else "summary", given=given)
            writer.add(report)
            writer.close()
    finally:
        stream.detach()  # which flushes it, and leaves the file open
