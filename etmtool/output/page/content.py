"""Arrange a report into the sections of a page."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import isnan
from pathlib import Path

from etmtool.output.cells import cell
from etmtool.output.charts import history_of
from etmtool.output.page.grids import Grid, grid_of, listing_of
from etmtool.output.page.history import MOST_TYPES, DrawnHistory, drawn
from etmtool.output.page.images import Image, image_of, images_of_check
from etmtool.output.page.terms import Terms
from etmtool.report.report import CheckResult, Command, Figures, Listing, Report, caveats_of

_MOST_LINES = 200  # of warnings, so that a page stays small
_CARDS = {
    "distance_identity": "distance of T from I",
    "dpp_ratio": "diagonal ratio",
    "dfs": "DFS",
}
_OF_CYCLES = {"dump": "cycle", "obs_used": "used", "filter_match": "match", "fit": "fit"}
_OF_CYCLES |= {"dfs": "DFS", "dpp_ratio": "ratio", "distance_identity": "distance"}


@dataclass
class Section:
    title: str
    question: str = ""
    severity: str = ""
    lead: str = ""
    advice: str = ""
    paragraphs: list[str] = field(default_factory=list)
    images: list[Image] = field(default_factory=list)
    history: DrawnHistory | None = None
    grids: list[Grid] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)
    terms: dict[str, str] = field(default_factory=dict)  # that first appear here

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")

    @property
    def words(self) -> list[str]:
        titles = [text for grid in self.grids for text in (grid.title, *grid.legend.values())]
        captions = [image.caption for image in self.images]
        captions += self.history.titles if self.history else []
        return [self.question, self.lead, *self.paragraphs, *captions, *titles]


@dataclass(frozen=True)
class Page:
    title: str
    about: str
    answer: Section
    cards: list[tuple[str, str, str]]  # a figure, its name and a remark
    history: list[Section]  # one or none
    checks: list[Section]
    sections: list[Section]  # which follow the checks
    setup: list[str]
    settings: dict[str, str]
    warnings: list[str]


def page_of(report: Report) -> Page:
    caveats = caveats_of(report)
    answer = Section("Answer", lead=report.findings[0], paragraphs=[*report.findings[1:], *caveats])
    in_order = sorted(enumerate(report.checks), key=lambda pair: pair[1].severity.place)
    checks = [_of_check(report, row, check) for row, check in in_order]
    sections = list(_of_run(report) if checks else _of_report(report))
    if notes := [note for note in report.notes if note not in caveats]:
        sections.append(Section("Notes", paragraphs=notes))
    cards, terms = _cards(report) if checks else [], Terms()
    answer.terms = terms.new_in([*answer.words, *(f"{c.lead} {c.advice}" for c in checks)])
    history = list(_of_history(report))
    for section in (*history, *checks, *sections):
        section.terms = terms.new_in(section.words)
    return Page(
        _title(report),
        _about(report),
        answer,
        cards,
        history,
        checks,
        sections,
        list(filter(None, [*report.setup, report.match_line])),
        {name: cell(value, 10) for name, value in report.settings.items() if value is not None},
        _first_lines(report.warnings),
    )


def _title(report: Report) -> str:
    if report.command == "compare":
        return "A trial against its control"
    return f"{report.command.capitalize()} of {Path(report.source).name}"


def _about(report: Report) -> str:
    if report.command == "compare":
        return f"{report.source} · {report.setup[0]}"
    account, parts = report.observations, [report.source]
    if report.members:
        parts.append(f"{report.members:,} members")
    if account["total"]:
        parts.append(f"{account['used']:,} of {account['total']:,} observations used")
    return " · ".join(parts)


def _first_lines(lines: Sequence[str]) -> list[str]:
    more = [f"and {len(lines) - _MOST_LINES:,} more"] if len(lines) > _MOST_LINES else []
    return [*lines[:_MOST_LINES], *more]


def _condition_number(report: Report) -> dict[str, str]:
    """Return the key and name of T's, or of that of I + G if a serial filter's T has none."""
    if isnan(float(report.summary["cond_transform"])):
        return {"cond_analysis": "condition number of I + G"}
    return {"cond_transform": "condition number of T"}


def _cards(report: Report) -> list[tuple[str, str, str]]:
    values = {key: cell(value, 3) for key, value in report.summary.items()}
    remarks = dict(report.scales)
    bounds = f"within {values['dfs_lower']} to {values['dfs_upper']}"
    remarks["dfs"] = "; ".join(filter(None, [bounds, remarks.get("dfs")]))
    return [
        (values[key], name, remarks.get(key, ""))
        for key, name in (_CARDS | _condition_number(report)).items()
        if values[key] != "-"
    ]


def _of_check(report: Report, row: int, check: CheckResult) -> Section:
    section = Section(check.name.capitalize(), check.question, check.severity, check.finding)
    section.advice = check.advice
    section.paragraphs += filter(None, [check.advice, *check.remarks])
    section.images = images_of_check(report, check)
    for part in check.parts:
        section.grids += _main_grids(part)
        section.commands += [panel for panel in part.panels if isinstance(panel, Command)]
    if check.parts or check.severity.needs_attention:
        section.commands.append(Command("To see more:", report.tables["checks"]["command"][row]))
    return section


def _main_grids(part: Report) -> list[Grid]:
    """Return a list of at most one table, to sum up a report in its section of the HTML page."""
    panels = [panel for panel in part.panels if isinstance(panel, Figures | Listing)]
    if part.command == "conditioning":
        panels = [panel for panel in panels if isinstance(panel, Listing)]
    return [grid_of(panel, part) for panel in panels[:1]]


def _of_history(report: Report) -> Iterator[Section]:
    if charts := history_of(report, MOST_TYPES):
        history = drawn(charts)
        grids = [history.faults] if history.faults else []
        yield Section("History", lead=history.lead, history=history, grids=grids)


def _of_run(report: Report) -> Iterator[Section]:
    if "cycles" in report.tables:
        listing = Listing(
            "cycles", "The medians of each cycle", _OF_CYCLES | _condition_number(report)
        )
        yield Section("Cycles", grids=[listing_of(listing, report)])


def _of_report(report: Report) -> Iterator[Section]:
    if image := image_of(report):
        yield Section("Figure", images=[image])
    numbers = Section("Numbers")
    for panel in report.panels:
        if isinstance(panel, Figures | Listing):
            numbers.grids.append(grid_of(panel, report))
        elif isinstance(panel, Command):
            numbers.commands.append(panel)
        elif isinstance(panel, str):
            numbers.paragraphs += panel.split("\n")
    if report.panels:
        yield numbers
