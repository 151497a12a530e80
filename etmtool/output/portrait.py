"""A transform matrix in a few lines of text: a heat map and a histogram."""

from math import ceil

import numpy as np
from rich.table import Table
from rich.text import Text

from etmtool.arrays import Floats
from etmtool.report.report import Portrait

_MOST_CELLS = 10
_SHADE_FROM = (0.01, 0.03, 0.1, 0.3)  # size over the mean of the diagonal
_SHADES = {False: "·░▒▓█", True: ".-+*#"}
_BAR_WIDTH = 20


def bar(share: float, width: int, ascii_only: bool) -> str:
    """Return a bar of text that fills this share of `width` columns.

    >>> bar(0.55, 10, False), bar(0.55, 10, True)
    ('█████▌', '######')
    """
    eighths = round(8 * width * share) if share > 0 else 0
    if ascii_only:
        return "#" * ((eighths + 4) // 8)
    return ("█" * (eighths // 8) + " ▏▎▍▌▋▊▉"[eighths % 8]).rstrip()


def draw_portrait(portrait: Portrait, ascii_only: bool) -> list[Table | Text]:
    shades = _SHADES[ascii_only]
    pooled = ceil(len(portrait.matrix) / _MOST_CELLS)
    grid = Table.grid(padding=(0, 3))
    grid.add_row(
        Text(portrait.title, "bold"),
        Text("Sizes in T - lambda_mean I, standardized" if portrait.histogram else "", "bold"),
    )
    grid.add_row(_heat_map(portrait.matrix, pooled, shades), _histogram(portrait, ascii_only))
    steps = " ".join(
        f"{shade} {start:g}" for shade, start in zip(shades[1:], _SHADE_FROM, strict=True)
    )
    cell = f"Each {pooled}x{pooled} block" if pooled > 1 else "Each entry"
    return [grid, Text(f"{cell}, relative to the diagonal, is from: {steps}", "dim")]


def _heat_map(matrix: Floats, pooled: int, shades: str) -> Text:
    """Draw a square matrix as text, with one shaded cell for each `pooled` × `pooled` block.

    A cell shows the block's root mean square (of diagonal entries only, on the diagonal), relative
    to the mean of the matrix's diagonal. `shades` holds the characters, from faint to dark.
    """
    starts = np.arange(0, len(matrix), pooled)
    counts = np.diff(starts, append=len(matrix))
    squares = (matrix / matrix.diagonal().mean()) ** 2
    cells = np.add.reduceat(np.add.reduceat(squares, starts), starts, axis=1)
    cells /= np.outer(counts, counts)
    np.fill_diagonal(cells, np.add.reduceat(squares.diagonal(), starts) / counts)
    cells = np.sqrt(cells)
    levels = np.digitize(cells, _SHADE_FROM)
    return Text("\n".join("".join(2 * shades[level] for level in row) for row in levels), "cyan")


def _histogram(portrait: Portrait, ascii_only: bool) -> Text:
    lines = []
    for centre, share in (portrait.histogram or {}).items():
        line = Text(f"{centre:+d} sd {share:6.1%} ".replace("+0", " 0"))
        line.append(bar(share, _BAR_WIDTH, ascii_only), "cyan")
        if portrait.estimate is not None and centre == round(portrait.estimate):
            line.append(" < predicted")
        lines.append(line)
    return Text("\n").join(lines)
