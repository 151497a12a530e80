"""Figures as pictures that live inside a page."""

from base64 import b64encode
from dataclasses import dataclass
from io import BytesIO

from matplotlib.figure import Figure

from etmtool import progress
from etmtool.output.figures import checkup, draw, styled
from etmtool.report.report import CheckResult, Report

_DOTS_PER_INCH = 150
_MOST_BYTES = 300_000  # of a panel; a page has at most 14 of them, or one figure ten times as large


@dataclass(frozen=True)
class Image:
    caption: str
    address: str  # which holds the picture itself


def image_of(report: Report) -> Image | None:
    """Return the report's plot as an image to embed in HTML.

    Return None for a failed report, and for the command `inspect`, which has no plot.
    """
    if report.command == "inspect" or report.failure:
        return None
    with styled():
        return Image(
            f"The figure of etmtool {report.command}.", _address(draw(report), 10 * _MOST_BYTES)
        )


def images_of_check(report: Report, check: CheckResult) -> list[Image]:
    progress.advance("Drawing", report.checks.index(check), len(report.checks))
    images = []
    with styled():
        for panel in checkup.panels_of(report, check):
            figure = Figure(checkup.SIZE, layout="constrained")
            panel.draw(figure.subplots())
            images.append(Image(panel.caption, _address(figure, _MOST_BYTES)))
    return images


def _address(figure: Figure, most_bytes: int, dpi: float = _DOTS_PER_INCH) -> str:
    """Encode a figure as a PNG data URL, lowering the resolution until it fits in `most_bytes`."""
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=dpi, metadata={"Software": None})
    text = b64encode(picture.getvalue()).decode()
    if len(text) > most_bytes:
        return _address(figure, most_bytes, 0.8 * dpi)
    return f"data:image/png;base64,{text}"
