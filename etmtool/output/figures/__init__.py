"""A report as a figure. Matplotlib is imported only when one is drawn, and needs no display."""

import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from etmtool.errors import EtmtoolError, UsageError, missing_extra
from etmtool.output.figures.style import STYLE
from etmtool.report.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
_DRAWN_AS_POOLED = ("transform", "dpp-report", "dfs", "efso")


def figure_writer(path: Path) -> Callable[[Report, BinaryIO], None]:
    """Return a function that plots a report into a file, in the format of `path`'s suffix.

    Raise at once if the format is unknown or Matplotlib is missing, so that no work is wasted.
    """
    format = path.suffix.lower().lstrip(".")
    if format not in FORMATS:
        raise UsageError(f"--plot takes a name that ends in .{', .'.join(FORMATS)}, not {path}")
    if find_spec("matplotlib") is None:
        raise EtmtoolError(missing_extra("plot", "--plot"))

    def write(report: Report, file: BinaryIO) -> None:
        with styled():
            draw(report).savefig(file, format=format)

    return write


@contextmanager
def styled() -> Iterator[None]:
    """Apply the project's style to the figures that are drawn and saved in this context."""
    from matplotlib import rc_context

    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def draw(report: Report) -> "Figure":
    from matplotlib.figure import Figure

    from etmtool.output.figures.parts import literal

    is_pooled = report.settings.get("pooled") and report.command in _DRAWN_AS_POOLED
    name = "pooled" if is_pooled else report.command.replace("-", "_")
    figure = Figure(layout="constrained")
    import_module(f"{__name__}.{name}").draw(figure, report)
    lines = textwrap.wrap(_title(report), int(10 * figure.get_figwidth()))
    figure.suptitle("\n".join(map(literal, lines)))
    return figure


def _title(report: Report) -> str:
    if report.command == "compare":
        control, trial = report.plot_data["names"]
        return f"{trial} against {control}: {report.setup[0]}"
    source = Path(report.source).name
    setup = [f"{report.members} members" if report.members else "mean and spread alone"]
    setup += [f"graded {report.summary['grade']}"] if report.command == "audit" else []
    setup += [str(report.settings.get(key, "none")) for key in ("localize", "localize_vertical")]
    setup += [f"sample of {report.analyses:,} analyses"] if "sample" in report.settings else []
    title = "Lorenz-96 twin" if report.command == "twin" else source
    return f"{title}: " + ", ".join(part for part in setup if part != "none")
