"""A report's panels as lines of text."""

import re
from collections.abc import Iterable, Sequence
from textwrap import wrap

import numpy as np
from rich.console import Console, RenderableType
from rich.text import Text

from etmtool.output.cells import aligned, cell, column_widths, narrowed, with_percentages
from etmtool.output.portrait import bar, draw_portrait
from etmtool.output.screen import HEIGHT, Block
from etmtool.output.tables import by_importance, length_of, listed_columns, rows_of
from etmtool.output.text import printable
from etmtool.report.report import Checklist, Command, Figures, Listing, Need, Panel, Report
from etmtool.report.severity import Severity
from etmtool.report.tables import Table
from etmtool.report.wording import with_error

_BAR_WIDTH = 10
_STYLES = {
    Severity.FAULT: "bold red",
    Severity.ADVICE: "yellow",
    Severity.OK: "green",
    Severity.SKIPPED: "dim",
}
_LABELS = ("index", "analysis")  # numbers that people type again, and so take no separators
_BESIDE_A_SCALE = {  # meanings that leave room for it on the line
    "distance_identity": "T from I",
    "dpp_ratio": "diagonal ratio",
    "dfs": "degrees of freedom (DFS)",
}
_PRECISE = ("cv_score",)  # whose rows differ only in later digits


def block_of(panel: Panel, report: Report, console: Console, *, verbose: bool) -> Block:
    if isinstance(panel, str):
        return Block(paragraphs(console, panel.split("\n")), need=Need.IF_ROOM)
    if isinstance(panel, Command):
        lines = shell_lines(printable(panel.words), console.width)
        return Block([*paragraphs(console, [panel.lead]), *(Text(each, "cyan") for each in lines)])
    if isinstance(panel, Figures):
        return _figures(panel, report, console.width)
    if isinstance(panel, Checklist):
        return _checklist(report, console.width)
    if isinstance(panel, Listing):
        return _listing(panel, report, console, verbose=verbose)
    return Block(
        _rendered(console, draw_portrait(panel, console.options.ascii_only)), need=panel.need
    )


def paragraphs(console: Console, texts: Iterable[str], style: str = "") -> list[Text]:
    return _rendered(console, (Text(printable(text), style) for text in texts))


def _rendered(console: Console, parts: Iterable[RenderableType]) -> list[Text]:
    """Render parts as lines, without the blanks that Rich pads them with."""
    lines = []
    for part in parts:
        for segments in console.render_lines(part, pad=False):
            lines.append(Text.assemble(*((s.text, s.style or "") for s in segments)))
            lines[-1].rstrip()
    return lines


def shell_lines(words: str, width: int) -> list[str]:
    r"""Break a command into lines that a shell reads as one, between options where possible.

    >>> shell_lines("ls --all --sort size", 16)
    ['  ls --all \\', '  --sort size']
    """
    room, lines = max(width - 2, 10), [" "]
    for option in re.split(r" (?=--)", words):
        for word in [option] if len(option) + 2 <= room or "'" in option else option.split(" "):
            if len(lines[-1]) + 1 + len(word) > room and lines[-1] != " ":
                lines[-1:] = [f"{lines[-1]} \\", " "]
            lines[-1] += f" {word}"
            while len(lines[-1]) > room and "'" not in word:  # a long path goes on with no indent
                lines[-1:] = [f"{lines[-1][: room - 1]}\\", lines[-1][room - 1 :]]
    return lines


def _checklist(report: Report, width: int) -> Block:
    """Lay out the report's checks for a terminal `width` columns wide, with the faults first.

    Checks with the same finding share a row. If room is short, those that passed are only named.
    """
    names: dict[tuple[Severity, str], list[str]] = {}
    for check in sorted(report.checks, key=lambda check: check.severity.place):
        names.setdefault((check.severity, check.finding), []).append(check.name)
    indent = " " * (1 + max(len(severity) for severity, _ in names))

    def lines(severity: Severity, label: str, finding: str) -> list[Text]:
        text = printable(f"{label.capitalize()}{finding}")
        first, *rest = wrap(text, max(width - len(indent), 20), break_on_hyphens=False)
        line = Text.assemble((severity.ljust(len(indent)), _STYLES[severity]), first)
        line.stylize("bold", len(indent), len(indent) + len(label))
        return [line, *(Text(indent + each) for each in rest)]

    labels = [", ".join(each) for each in names.values()]
    rows = [lines(s, label, f": {text}") for (s, text), label in zip(names, labels, strict=True)]
    is_ok = [severity is Severity.OK for severity, _ in names]
    order = np.argsort(is_ok, kind="stable").tolist()

    def on_cut(shown: int) -> Text:
        return lines(Severity.OK, ", ".join(labels[row] for row in sorted(order[shown:])), "")[0]

    return Block([], rows, order, fewest=is_ok.count(False), on_cut=on_cut, need=Need.ALWAYS)


def _figures(panel: Figures, report: Report, width: int) -> Block:
    has_spread = report.analyses > 1 and any(key in report.distribution for key in panel.keys)
    quantiles = ("p05", "p95") if has_spread else ()
    cells = [["", "median", *quantiles]] if has_spread else []
    for key in panel.keys:
        spread = report.distribution.get(key)
        extremes = (cell(spread[name], digits=3) if spread else "" for name in quantiles)
        cells.append([key, cell(report.summary[key]), *extremes])
    widths, is_text = [max(each, 7) for each in column_widths(cells)], [True, *[False] * 3]
    lines = [Text(aligned(row, widths, is_text[: len(widths)])) for row in cells]
    rows, indent = [], sum(widths) + len(widths) + 1
    for key, line in zip(panel.keys, lines[has_spread:], strict=True):
        line.stylize("cyan", widths[0], widths[0] + widths[1] + 1)
        meaning = report.key(key).description
        if key in report.scales:
            meaning = f"{_BESIDE_A_SCALE[key]}; {report.scales[key]}"
        first, *rest = wrap(meaning, max(width - indent, 20))
        rows.append(
            [line.append(f"  {first}", "dim"), *(Text(" " * indent + r, "dim") for r in rest)]
        )
    head = [Text(line.plain, "bold") for line in lines[:has_spread]]
    return Block(head, rows, fewest=panel.fewest_rows, brief=panel.brief, need=panel.need)


def _with_errors(columns: Table) -> Table:
    """Return the `columns` with each `KEY_stderr` written beside its `KEY`, as text."""
    joined = {name: values for name, values in columns.items() if not name.endswith("_stderr")}
    for name in joined:
        if (errors := columns.get(f"{name}_stderr")) is not None:
            joined[name] = np.array(list(map(with_error, joined[name], errors)), dtype=object)
    return joined


def _listing(panel: Listing, report: Report, console: Console, *, verbose: bool) -> Block:
    source, ascii_only = report.tables[panel.table], console.options.ascii_only
    total, sizes = length_of(source), None
    if panel.bars in source:
        sizes = np.nan_to_num(np.abs(source[panel.bars]))
        sizes = sizes / (sizes.max(initial=0) or 1)
    order = by_importance(panel, source)[: None if verbose or panel.need is Need.ASKED else HEIGHT]
    kept = np.sort(order)
    columns = with_percentages(_with_errors(listed_columns(panel, source, kept)))
    is_text = [source[name].dtype.kind in "OU" for name in columns]
    columns |= {name: columns[name].astype(str) for name in _LABELS if name in columns}
    digits = [5 if name in _PRECISE else 3 for name in columns]
    cells = [list(map(cell, row, digits)) for row in rows_of(columns)]
    if ascii_only:
        cells = [[c.encode("ascii", "backslashreplace").decode() for c in row] for row in cells]
    headings = [panel.headings[name].rpartition("\n")[::2] for name in columns]
    head = [list(row) for row in zip(*headings, strict=True) if any(row)]
    widths = column_widths([*head, *cells])
    if sum(widths) + 2 * len(widths) + _BAR_WIDTH < console.width:  # there is room for some air
        widths = [width + 1 for width in widths]
    has_bars = sizes is not None and sum(widths) + len(widths) + _BAR_WIDTH <= console.width
    widths = widths if verbose else narrowed(widths, is_text, console.width)
    # A bar stands right beside the number that it draws.
    split = list(columns).index(panel.bars) + 1 if has_bars and panel.bars else len(columns)

    def line(row: Sequence[str], size: float = 0) -> Text:
        text = Text(aligned(row[:split], widths[:split], is_text[:split]))
        if has_bars:
            text.append(f" {bar(size, _BAR_WIDTH, ascii_only):{_BAR_WIDTH}}", "cyan")
        text.append(f" {aligned(row[split:], widths[split:], is_text[split:])}")
        text.rstrip()
        return text

    rows = list(map(line, cells, np.zeros(len(kept)) if sizes is None else sizes[kept]))
    titles = paragraphs(console, [panel.title] if panel.title else [], "bold")

    def on_cut(shown: int) -> Text:
        return Text(f"and {total - shown:,} more: --table {panel.table}", "dim")

    return Block(
        [*titles, *map(line, head)],
        [[row] for row in rows],
        by_importance=np.searchsorted(kept, order).tolist(),
        brief=panel.most_rows,
        fewest=panel.fewest_rows,
        on_cut=on_cut,
        beyond=total - len(kept),
        need=panel.need,
    )
