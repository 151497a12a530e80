"""A dump that stores each analysis' rows. Its analyses are points 0, 1, 2… on a line.

Each row lies at the point of its analysis, and a boxcar lets an analysis see only its own. So the
engine, the match and a field of inflation treat them as any other local analyses.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from etmtool.dumps.dump import Dump
from etmtool.dumps.positions import Positions
from etmtool.dumps.screening.screen import Unscreened
from etmtool.errors import UsageError
from etmtool.local.localization import Localization, Places
from etmtool.local.observations import Observations
from etmtool.local.problem import Problem
from etmtool.local.tapers import Taper
from etmtool.scheme.parsing import parse_options
from etmtool.study.analysis_points import AnalysisPoints, At
from etmtool.study.options import Options


def stored_analyses(
    dump: Dump, observations: Observations
) -> tuple[AnalysisPoints, Problem] | None:
    """Set up the local analyses of a dump that stores separate, localized inputs for each.

    Return where they are centred, and the problem to solve, in which each analysis sees only its
    own observations. Return None for a dump that does not store such inputs.
    """
    count, padded = dump.file.local_matrices or (0, 0)
    if count == 0:
        return None
    state, positions, of_row = dump.ensemble("Xb"), dump.positions_of("state", None), None
    if state and state.grid and state.grid.shape[0] == count:
        of_row = np.repeat(np.arange(count), state.shape[0] // count)
    analysis_points = AnalysisPoints(
        At.MATRICES, positions if positions.count == count else Positions(), of_row
    )
    places = Places.on_line(dump.file_index // max(padded, 1))
    observations = replace(observations.loaded(), places=places)
    localization = Localization(horizontal=Taper("boxcar", 0.5))
    return analysis_points, Problem(observations, localization, Places.on_line(np.arange(count)))


def positions_of_field(dump: Dump, size: int) -> Positions | None:
    """Return stand-in positions for `size` inflation factors that are stored per local analysis.

    They are 0, 1, 2… on a line, or empty if `size` is not the number of analyses. Return None
    unless the dump stores separate, localized inputs for each analysis.
    """
    if dump.file.local_matrices is None:
        return None
    is_by_analysis = dump.file.local_matrices[0] == size
    return Positions(np.arange(float(size))[:, None]) if is_by_analysis else Positions()


def settings_in_force(unscreened: Unscreened, options: Options) -> dict[str, Any]:
    """Return the filter settings recorded in the input file, by name.

    If the file's data are localized already, the localization settings are left out, and `options`
    that ask for localization raise UsageError.
    """
    if not unscreened.is_localized:
        return unscreened.settings
    if any(value for name, value in parse_options(options).items() if "localize" in name):
        raise UsageError("this dump's local matrices are localized already; drop --localize")
    return {name: text for name, text in unscreened.settings.items() if "localize" not in name}
