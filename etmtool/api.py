"""What the public functions add to the diagnostics: `plot=`, and a report that can be saved."""

import os
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial, wraps
from inspect import signature
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

import etmtool
from etmtool.dumps.assembly.sources import Part, recording_inputs
from etmtool.errors import InputError, UsageError
from etmtool.output.saving import check_figure_target
from etmtool.report.origin import Origin
from etmtool.report.report import Report

_NEED_NO_PLOT_DATA = ("compare", "conditioning", "inspect", "sweep")
_POOL_PLOT_DATA = ("innovations",)  # the other pooled figures show only the report's tables
_SOURCES = ("source", "control", "trial")
_NAME_FILES = ("config", "history", "scheduler")
_ADVICE = "pass plot=True when you make the report"
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 300


def public(function: Callable[..., Report]) -> Callable[..., Report]:
    """Return a diagnostic, or `pool`, as it is offered in `etmtool`."""
    run = _pool if function.__name__ == "pool" else _diagnose

    @wraps(function)
    def offered(*arguments: Any, **options: Any) -> Report:
        return run(function, *arguments, **options)

    offered.__module__ = "etmtool"  # where pickle looks for it
    return offered


def _diagnose(function: Callable[..., Report], /, *arguments: Any, **options: Any) -> Report:
    if arguments and isinstance(arguments[0], Part):  # the command line writes its own files
        return function(*arguments, **options)
    name = function.__name__
    plot = options.get("plot")
    target = Path(plot).expanduser() if plot and isinstance(plot, str | os.PathLike) else None
    if target:
        check_figure_target(target)
        options["plot"] = True
    with recording_inputs() as read:
        report = function(*arguments, **options)

    given = dict(zip(signature(function).parameters, arguments, strict=False)) | options
    sources = [given.pop(each) for each in _SOURCES if each in given]
    files = {file for files in read for file in files}
    files |= {os.fspath(given[each]) for each in _NAME_FILES if _is_path(given.get(each))}
    given = _kept(given)
    report.origin = Origin(
        _call_in_words(name, sources, given),
        given,
        frozenset(map(os.path.realpath, files)),
        has_plot_data=bool(plot) or name in _NEED_NO_PLOT_DATA,
        with_plot_data=_repeater(name, sources, given, files),
    )
    if target:
        report.save(target)
    return report


def _pool(function: Callable[..., Report], /, reports: Sequence[Report]) -> Report:
    report = function(reports)
    origins = [each.origin for each in reports]
    shared = {
        name: value
        for name, value in origins[0].options.items()
        if name != "after" and all(repr(each.options.get(name)) == repr(value) for each in origins)
    }
    lacks = report.command in _POOL_PLOT_DATA and not all(each.has_plot_data for each in origins)
    report.origin = Origin(
        f"etmtool.pool([{origins[0].call}{', ...' if len(origins) > 1 else ''}])",
        shared,
        frozenset().union(*(each.inputs for each in origins)),
        has_plot_data=not lacks,
        with_plot_data=partial(_pool_again, origins) if lacks else None,
    )
    return report


def _kept(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options in a form that the caller cannot change, and that holds little memory."""
    kept: dict[str, Any] = {
        name: deepcopy(value) if isinstance(value, list | dict | np.ndarray) else value
        for name, value in options.items()
    }
    if kept.get("after"):  # or else a report would hold on to all those before it
        kept["after"] = replace(kept["after"], origin=Origin())
    return kept


def _repeater(
    name: str, sources: list[Any], options: Mapping[str, Any], files: Iterable[str]
) -> Callable[[], Report]:
    """Return what makes a report again with its plot data, which is too costly to gather always."""
    if options.get("history"):
        return partial(_refuse, "a second checkup would write to the history")
    if not _is_on_disk(sources):  # to keep the arrays of every cycle would fill the memory
        return partial(_refuse, "the report does not keep arrays or standard input")
    return partial(_repeat, name, deepcopy(sources), options, _stamps(files))


def _repeat(
    name: str, sources: list[Any], options: Mapping[str, Any], stamps: Mapping[str, object]
) -> Report:
    for file, stamp in _stamps(stamps).items():
        if stamp != stamps[file]:
            raise InputError(f"{file} has changed or gone since the report was made; {_ADVICE}")
    report: Report = getattr(etmtool, name)(*sources, **{**options, "plot": True, "arrays": False})
    return report


def _pool_again(origins: Sequence[Origin]) -> Report:
    return etmtool.pool([each.with_plot_data() for each in origins if each.with_plot_data])


def _refuse(reason: str) -> NoReturn:
    raise UsageError(f"this figure needs the dump once more, but {reason}; {_ADVICE}")


def _stamps(files: Iterable[str]) -> dict[str, object]:
    """Return, for each of these names, what changes if its file is rewritten or replaced."""
    stamps: dict[str, object] = dict.fromkeys(files)
    for file in filter(os.path.exists, stamps):
        found = os.stat(file)
        stamps[file] = (os.path.realpath(file), found.st_size, found.st_mtime_ns)
    return stamps


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_on_disk(source: Any) -> bool:
    if isinstance(source, list | tuple):
        return all(map(_is_on_disk, source))
    return _is_path(source) and os.fspath(source).partition(":/")[0] != "-"


def _call_in_words(name: str, sources: Sequence[Any], options: Mapping[str, Any]) -> str:
    """Return a call as a page quotes it.

    >>> _call_in_words("dfs", [{"Yb": [[1, 2]]}], {"grid": 5, "config": Path("enkf.prm")})
    "etmtool.dfs(..., grid=5, config='enkf.prm')"
    """
    words = [_in_words(source) if _is_on_disk(source) else "..." for source in sources]
    words += [f"{keyword}={_in_words(value)}" for keyword, value in options.items()]
    return f"etmtool.{name}({', '.join(words)})"


def _in_words(value: Any) -> str:
    if isinstance(value, Report):
        return "..."
    return _SHORT.repr(os.fspath(value) if _is_path(value) else value)
