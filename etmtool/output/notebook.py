"""A report as a notebook shows it: plain HTML with no figure, which needs no extra."""

from collections.abc import Iterator, Sequence
from html import escape

from etmtool.output.page.grids import Grid, grid_of
from etmtool.output.text import printable
from etmtool.report.report import Command, Figures, Listing, Need, Report, caveats_of

_MOST_ROWS = 20
_MOST_WARNINGS = 10
_CELL = "padding-inline: 0.5em; text-align: "


def html_of(report: Report) -> str:
    about = [f"{report.command} of {report.source}", *report.setup, report.match_line]
    warnings = [f"Warning: {warning}" for warning in report.warnings[:_MOST_WARNINGS]]
    if (more := len(report.warnings) - len(warnings)) > 0:
        warnings.append(f"The report's warnings have {more:,} more.")
    parts = [_element("p", " · ".join(filter(None, about)), "font-weight: bold")]
    parts += [_element("p", text) for text in (*report.findings, *caveats_of(report))]
    parts += _panels(report)
    parts += [_element("p", text) for text in warnings]
    # These classes keep MathJax from reading a user's $...$ as a formula.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _panels(report: Report) -> Iterator[str]:
    if report.checks:
        checks = sorted(report.checks, key=lambda check: check.severity.place)
        rows = [[check.name, str(check.severity), check.finding] for check in checks]
        yield _table(Grid("", ["check", "severity", "finding"], [True] * 3, rows, {}))
    for panel in report.panels:
        if isinstance(panel, Figures | Listing) and panel.need is not Need.IF_VERBOSE:
            yield _table(grid_of(panel, report, _MOST_ROWS))
        elif isinstance(panel, Command):
            yield _element("p", panel.lead) + _element("pre", panel.words)
        elif isinstance(panel, str):
            yield from (_element("p", line) for line in panel.split("\n"))


def _table(grid: Grid) -> str:
    def row(tag: str, texts: Sequence[str]) -> str:
        cells = [
            _element(tag, text, _CELL + ("left" if is_text else "right"))
            for text, is_text in zip(texts, grid.is_text, strict=True)
        ]
        return f"<tr>{''.join(cells)}</tr>"

    caption = _element("caption", grid.title) if grid.title else ""
    body = "\n".join(row("td", texts) for texts in grid.rows)
    table = (
        f"<table>{caption}<thead>{row('th', grid.headings)}</thead><tbody>{body}</tbody></table>"
    )
    if grid.rows_left_out:
        table += _element("p", f"{grid.rows_left_out:,} more rows are in tables[{grid.name!r}].")
    return table


def _element(tag: str, text: str, style: str = "") -> str:
    attribute = f' style="{style}"' if style else ""
    return f"<{tag}{attribute}>{escape(printable(text))}</{tag}>"
