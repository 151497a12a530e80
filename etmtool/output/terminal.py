"""A report as a summary for people: the answer first, then the numbers behind it."""

from collections.abc import Iterator, Sequence
from typing import Any, TextIO

from rich.console import Console
from rich.text import Text

from etmtool.output.cells import cell, shortened
from etmtool.output.console import console_on
from etmtool.output.panels import block_of, paragraphs
from etmtool.output.screen import HEIGHT, Block, fitted, in_full
from etmtool.output.tables import named_table, rows_of
from etmtool.output.text import printable
from etmtool.report.report import Command, Figures, Need, Panel, Report, caveats_of


def write_summary(
    report: Report,
    stream: TextIO,
    tables: Sequence[str],
    *,
    verbose: bool = False,
    next_command: Command | None = None,
    lines_used: int = 0,
) -> None:
    """Write a report's summary for the terminal, and then in full the tables named in `tables`.

    Unless `verbose`, the summary is cut to fit one screen, less the `lines_used` already by
    warnings. It ends by suggesting `next_command`, if there is room.
    """
    whole_tables = {name: named_table(report, name) for name in tables}
    console = console_on(stream)

    def text(texts: Sequence[str], style: str, need: Need = Need.ALWAYS) -> Block:
        return Block(paragraphs(console, texts, style), need=need, is_joined=True)

    answer = Block(paragraphs(console, report.findings[:1], "bold"), need=Need.ALWAYS)
    answer.head += paragraphs(console, report.findings[1:])
    needs = {note: report.note_needs.get(note, Need.IF_ROOM) for note in report.notes}
    caveats = caveats_of(report)
    answer.head += paragraphs(console, caveats, "yellow")
    source, *setup = (text([line], "dim") for line in _about(report, console, verbose))
    wanted = [*report.panels, *(_the_rest(report) if verbose else ())]
    panels = [block_of(panel, report, console, verbose=verbose) for panel in wanted]
    notes = [text([note], "dim", need) for note, need in needs.items() if note not in caveats]
    hint = text(["-v shows the rest."], "dim")
    ending = text([], "")
    if next_command:
        ending.head = block_of(next_command, report, console, verbose=verbose).head
    blocks = [answer, source, *setup, *panels, *notes]
    if verbose:
        lines = in_full([*blocks, ending])
    else:
        lines = fitted(blocks, hint, ending, setup, HEIGHT - lines_used)
    console.print(Text("\n").join(lines), soft_wrap=True)
    for name, table in whole_tables.items():
        stream.write(f"\n{name}\n")
        _write_in_full(table, stream)


def _the_rest(report: Report) -> Iterator[Panel]:
    """Yield the extra parts of verbose terminal output.

    They are a panel of the summary values that no other panel shows, and a line naming the tables.
    """
    shown = {key for panel in report.panels if isinstance(panel, Figures) for key in panel.keys}
    if keys := tuple(k for k, v in report.summary.items() if k not in shown and len(str(v)) < 24):
        yield Figures(keys)
    if report.tables:
        yield f"--table prints any of these in full: {', '.join(report.tables)}."


def _about(report: Report, console: Console, verbose: bool) -> list[str]:
    account, source = report.observations, printable(report.source)
    if report.command == "compare":  # whose sides have their own counts
        return [source if verbose else shortened(source, console.width), *report.setup]
    if not (report.members or account["total"]):
        return [source if verbose else shortened(source, console.width)]
    members = f"{report.members:,} members" if report.members else "mean and spread alone"
    counts = f"{members}; {account['used']:,} of {account['total']:,} observations used"
    reasons = ", ".join(f"{count:,} {why}" for why, count in account["dropped"].items())
    whole = f"{counts} (dropped: {reasons})" if reasons else counts
    # A match says that the rest is true, so it gets a line to itself. A mismatch is a warning.
    if verbose:
        return list(filter(None, [source, whole, *report.setup, report.match_line]))
    counts = whole if len(source) + len(whole) + 2 <= console.width else counts
    first = f"{shortened(source, max(console.width - len(counts) - 2, 12))}: {counts}"
    return list(filter(None, [first, "; ".join(report.setup), report.match_line]))


def _write_in_full(table: dict[str, Any], stream: TextIO) -> None:
    """Write a whole table, unwrapped and without Rich, which is slow on a million rows."""
    texts = {name: set(cells) if cells.dtype == object else () for name, cells in table.items()}
    widths = [max(len(name), 11, *map(len, map(_plain_cell, texts[name]))) for name in table]
    stream.write(" ".join(map(str.rjust, table, widths)) + "\n")
    for row in rows_of(table):
        stream.write(" ".join(map(str.rjust, map(_plain_cell, row), widths)) + "\n")


def _plain_cell(value: Any) -> str:
    return cell(value) if isinstance(value, str) else cell(value, digits=6).replace(",", "")
