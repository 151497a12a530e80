"""What a page explains to a reader who has never run etmtool."""

import re
from collections.abc import Iterable

# Each term, the words that call for it, and its meaning.
_TERMS = (
    (
        "Members",
        r"[Mm]embers?",
        "The forecasts of the ensemble, whose differences stand for the forecast's error.",
    ),
    (
        "Analysis",
        r"analys[ie]s",
        "The correction of the ensemble by observations. A local filter makes one for each place.",
    ),
    (
        "T",
        r"T|transforms?",
        "The transform: the matrix that makes the new members from the old ones.",
    ),
    (
        "Distance from I",
        r"distance",
        "How far T is from the identity, which would change nothing. A symmetric T stays under "
        "sqrt(rank), the root of the number of directions that are observed.",
    ),
    (
        "Diagonal ratio",
        r"diagonal|diagonally|dpp_ratio",
        "T's diagonal over a typical other entry. From 10 on, each member stays mostly itself.",
    ),
    (
        "DFS",
        r"DFS|dfs|draws?",
        "Degrees of freedom for signal: how many independent facts the observations teach. Its cap "
        "is their number, or the members less one if that is smaller.",
    ),
    (
        "Condition number",
        r"[Cc]ondition",
        "That of T is the largest factor by which the analysis narrows one direction. That of "
        "I + G, the matrix that an analysis inverts, is its square, and may magnify rounding.",
    ),
    (
        "Spread",
        r"[Ss]pread",
        "The scatter of the members, which the filter takes for the forecast's error.",
    ),
    ("R", r"R", "The error variances that the filter assumes for the observations."),
    (
        "Innovation",
        r"innovations?|O-B",
        "An observed value minus its forecast (O-B). O-A is the same after the analysis.",
    ),
    (
        "Consistency",
        r"consistency",
        "The size of the innovations, over the size that spread and R predict. It should be 1.",
    ),
    (
        "Taper",
        r"tapers?|localization",
        "The weight of localization, which falls with distance and keeps far observations out.",
    ),
    (
        "gc-support, gc-half-width",
        r"gc2?-support|gc-half-width",
        "Gaspari and Cohn's taper, by the length at which it reaches zero, or by half of that.",
    ),
    ("lnp", r"[\d.]*lnp", "A vertical distance in the natural logarithm of pressure."),
    (
        "Inflation",
        r"inflation",
        "A factor on the ensemble's covariance, which keeps the spread from shrinking.",
    ),
    (
        "RTPS, RTPP",
        r"RTP[SP]",
        "Relaxation of the new members towards the old spread, or the old perturbations.",
    ),
    (
        "Misfit",
        r"misfit \d[\d.e-]*|a misfit|[Tt]he misfit|Misfit",
        "How far the modelled update is from the filter's own, as a share of its size.",
    ),
    (
        "Xa, Ya",
        r"[XY][ab]",
        "The new members, on the model's grid and at the observations. Xb and Yb are the old ones.",
    ),
    (
        "Desroziers' method",
        r"Desroziers",
        "An estimate of the observations' errors from O-B and O-A together.",
    ),
    (
        "Held-out observations",
        r"[Hh]eld-out",
        "Observations that are left out of an analysis, to see how well it predicts them.",
    ),
    (
        "Single precision",
        r"[Ss]ingle precision",
        "Arithmetic with 32-bit numbers. An error in T under 0.001 counts as safe.",
    ),
    (
        "Impact",
        r"impacts?",
        "The change in forecast error that an observation causes. A negative one helps.",
    ),
)


class Terms:
    """The glossary of an HTML page, which explains each term only where it first appears."""

    def __init__(self) -> None:
        self._left = list(_TERMS)

    def new_in(self, texts: Iterable[str]) -> dict[str, str]:
        """Return the definitions, by term, of the glossary terms that occur in `texts`.

        A term is returned only once: later calls leave it out.
        """
        whole = " ".join(texts)
        found = [term for term in self._left if re.search(rf"\b({term[1]})\b", whole)]
        self._left = [term for term in self._left if term not in found]
        return {name: meaning for name, _, meaning in found}
