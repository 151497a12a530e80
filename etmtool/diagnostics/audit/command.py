"""`etmtool audit`: what did my filter do?"""

from typing import Unpack

from etmtool.diagnostics.audit.findings import word
from etmtool.diagnostics.audit.numbers import measure
from etmtool.dumps.assembly.sources import Source
from etmtool.report.report import Report
from etmtool.study.analysis_points import At
from etmtool.study.modulated import ModulatedOptions, take_modulation
from etmtool.study.opening import open_dump, study_of


def audit(source: Source, **options: Unpack[ModulatedOptions]) -> Report:
    """Find the variant, the tapers, the inflation and the relaxation behind a filter's output.

    The fit is to a seeded sample of the dump's `Xa`, `T` or `Ya`, the first of them that serves.
    Settings that the options or the dump state are held fixed, unless they fail to fit. The models
    are the LETKF of Hunt, Kostelich and Szunyogh in several variants, the serial filter of Anderson
    (2003) and Whitaker and Hamill (2002), and the stochastic filter of Burgers et al. (1998).

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it. For m observations, k members and n state rows,
        it needs `Yb` (m, k), `R`, and one of: `Xa` with `Xb`, both (n, k); `T` (k, k) or
        (analyses, k, k); `Ya` (m, k). Tapers are tried only if it has positions, and the mean is
        checked only if it has `y` or `d` (m,).
    **options
        The shared options of `help(etmtool)`, with those of modulation. `sample` is about how many
        rows are compared (100 by default).

    Returns
    -------
    Report
        In the summary, `grade` is "exact", "close" or "no", and `misfit` is the relative error of
        the modelled update for the worst type. `variant`, `taper`, `length`, `inflation`, `rtpp`,
        `rtps` and `posterior_inflation` are the settings found, `options` gives them as for the
        command line, and `undetermined` names those that the dump does not fix. The tables are
        `settings` (each number with its range), `types`, `candidates` (the models tried) and, for
        an `Xa` with levels, `levels`.

    Examples
    --------
    A variance of 4 with R = 9 is inflated to 16, and analysed to 16 × 9 / (16 + 9) = 2.4². The
    second observation is there to tell inflation from relaxation.

    >>> yb, ya = [[-2.0, 0, 2], [1, -2, 1]], [[-2.4, 0, 2.4], [1, -2, 1]]
    >>> summary = audit({"Yb": yb, "R": [9, 4], "Ya": ya}).summary
    >>> summary["grade"], summary["inflation"]
    ('exact', 4.0)
    """
    modulation = take_modulation(options)
    with open_dump(source, options) as opened:
        case = opened.case(modulation=modulation, any_taper=True)
        return word(measure(study_of(case, At.OBS, passes=0, sampled=False, matched=False)))
