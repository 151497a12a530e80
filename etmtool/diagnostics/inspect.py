"""`etmtool inspect`: what a file holds, what was made of it, and what it can feed."""

from typing import Unpack, cast

from etmtool.diagnostics.common.account import case_account
from etmtool.diagnostics.common.analyses import type_counts
from etmtool.diagnostics.common.findings import start_report
from etmtool.diagnostics.common.next_steps import after_inspect
from etmtool.dumps.assembly.sources import Source, name_of
from etmtool.dumps.dump import Dump, MeansAndSpreads
from etmtool.dumps.moments import Moments
from etmtool.dumps.proposal import Lack, Uninterpreted, as_options, describe
from etmtool.dumps.table import DATASETS
from etmtool.errors import first_few
from etmtool.report.glossary import KEYS
from etmtool.report.report import Listing, NextStep, Report
from etmtool.report.statistics import table_of
from etmtool.report.tables import Scalar, Table
from etmtool.report.wording import counted_noun
from etmtool.scheme.scheme import Scheme
from etmtool.study.forecast import lacking_for_efso
from etmtool.study.opening import open_dump
from etmtool.study.options import DumpOptions, Options, check_keywords

_MOST_REMARKS = 3
_TYPE_HEADINGS = {"type": "type", "n_obs_total": "total", "n_obs": "used", "error_std": "error"}
_TYPE_HEADINGS |= {"spread": "spread", "innovation_mean": "d mean", "innovation_rms": "d rms"}
BY_TYPE = Listing(
    "types", "Observations (error, spread: root mean square)", _TYPE_HEADINGS, most_rows=8
)


def inspect(source: Source, **options: Unpack[DumpOptions]) -> Report:
    """Describe what a dump holds, how its datasets were understood, and which commands can run.

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it. To be readable it needs `Yb` (m, k) and `R`, for
        m observations and k members, or a system's own files. A file that opens but cannot be taken
        for a dump gives a report, and not an error.
    **options
        Those shared options of `help(etmtool)` that say how to read the dump and what its filter
        does. No analysis is made, so the others are refused.

    Returns
    -------
    Report
        The summary has `readable`, `layout` and `n_types`. The tables are `datasets`, `types` (the
        counts, and the root mean square of errors, spreads and innovations) and `commands` (what
        each lacks). If `readable` is False, `datasets` lists what the file holds, and the summary's
        `proposed_map` gives any `--map` options that the names suggest.

    Examples
    --------
    >>> report = inspect({"Yb": [[-1, 0, 1]], "R": 4})
    >>> report.summary["readable"], report.members, report.tables["types"]["error_std"].tolist()
    (True, 3, [2.0])
    """
    check_keywords(options, DumpOptions)
    try:
        return _inspect(source, cast(Options, options))
    except Uninterpreted as error:
        return _unreadable(name_of(source).text, error)


def _inspect(source: Source, options: Options) -> Report:
    with open_dump(source, options, Moments.ALLOWED) as opened:
        case = opened.case(holds_ensemble=False)
        report = start_report("inspect", case_account(case))
        if case.scheme == Scheme() and not case.dump.has("r_factor"):
            del report.setup[0]  # which would say only that nothing is set
        _describe(report, case.dump)
        report.next_step = after_inspect(case.dump)
        report.warn(*case.dump.late_warnings)
    return report


def _describe(report: Report, dump: Dump) -> None:
    report.summary |= {"readable": True, "layout": dump.file.layout}
    report.summary["n_types"] = len(dump.types.names)
    dropped = ", ".join(f"{count:,} for {why}" for why, count in dump.dropped.items())
    dropped = dropped and f" Dropped: {dropped}."
    members = counted_noun(dump.members, "member")
    if isinstance(dump, MeansAndSpreads):
        members = "the ensemble's mean and spread, but not its members,"
    report.findings.append(
        f"Read as {dump.file.layout}: {members} and "
        f"{counted_noun(dump.used, 'usable observation')} of "
        f"{counted_noun(len(dump.types.names), 'type')}.{dropped}"
    )
    report.findings += dump.file.remarks[:_MOST_REMARKS]
    rows: dict[str, dict[str, Scalar]] = {}
    for name, ensemble in dump.file.ensembles.items():
        precision = "single" if ensemble.is_single else "double"
        shape = f"{ensemble.shape[0]} x {ensemble.members} members"
        shape = (
            f"{ensemble.shape[0]} means and spreads" if isinstance(dump, MeansAndSpreads) else shape
        )
        rows[name] = {"path": ensemble.name, "shape": shape, "dtype": precision}
    for name, found in dump.file.fields.items():
        rows[name] = dict(describe(found))
    report.tables["datasets"] = table_of([{"name": n} | rows[n] for n in DATASETS if n in rows])
    report.warn(*dump.unit_warnings())
    report.tables["types"] = type_counts(dump)
    report.tables["commands"] = commands = _commands(dump)
    able = [name for name in commands["command"][commands["possible"]] if name[0].islower()]
    needs = zip(commands["command"], commands["needs"], strict=True)
    lacking = [f"{command} needs {what}." for command, what in needs if what]
    headings = {"name": "taken for", "path": "dataset", "shape": "shape"}
    report.panels.append(Listing("datasets", "Datasets", headings, most_rows=3))
    if dump.file.unused:
        report.panels.append(f"Not used: {first_few(dump.file.unused, 12)}")
    report.panels += [
        BY_TYPE,
        " ".join([f"Commands that can run: {', '.join(able)}.", *lacking]),
    ]


def _commands(dump: Dump) -> Table:
    has, positions = dump.has, dump.positions
    needs = dict.fromkeys(
        ("checkup", "transform", "dpp-report", "dfs", "conditioning", "sweep"), ""
    )
    needs["innovations"] = "y or d" if dump.innovations is None else ""
    needs["efso"] = ", ".join(lacking_for_efso(dump))
    needs["--localize"] = (
        "" if positions.horizontal is not None else "obs_lat and obs_lon, or obs_coords"
    )
    needs["Xa"] = "" if has("Xb") else "Xb"
    needs["--variant stored"] = "" if has("T") or has("Ya") else "T or Ya"
    needs["audit"] = "" if has("Xa", "T", "Ya") else "Xa, T or Ya"
    if isinstance(dump, MeansAndSpreads):
        needs = {
            "checkup": "",
            "innovations": needs["innovations"],
            "Any other command": "the members",
        }
    if dump.file.has_only_transforms:
        needs = {"dpp-report": "", "Any other command": "the run's enkf.prm"}
    return table_of([{"command": c, "possible": not n, "needs": n} for c, n in needs.items()])


def _unreadable(source: str, error: Uninterpreted) -> Report:
    account = {"total": 0, "used": 0, "dropped": {}}
    report = Report("inspect", source, 0, 0, account, {}, [], keys=dict(KEYS), failure=error.reason)
    report.summary["readable"] = False
    report.findings.append("This file cannot be taken for a dump as it is.")
    if error.datasets:
        report.tables["datasets"] = table_of([dict(row) for row in error.datasets])
        headings = {key: key for key in ("path", "shape", "dtype")}
        report.panels.append(Listing("datasets", "Datasets", headings, most_rows=24))
    if candidates := error.proposal.candidates:
        rows: list[dict[str, Scalar]] = [
            {"name": name, "path": path} for name, paths in candidates.items() for path in paths
        ]
        report.tables["candidates"] = table_of(rows)
        headings = {"name": "may be", "path": "dataset"}
        report.panels.append(Listing("candidates", "Only you can tell which to --map", headings))
    if proposal := as_options(error.proposal.paths):
        report.summary["proposed_map"] = proposal
    if error.lack is Lack.OBSERVATIONS:
        report.findings.append(f"It holds a state. Give the observations' file, with {proposal}.")
    elif proposal:
        report.findings.append(
            "The names suggest a --map. R is a variance, and obs_std a deviation."
        )
        report.next_step = NextStep(
            "try what the names suggest", "inspect", maps=error.proposal.pairs
        )
    return report
