"""Print the tables on size and length of docs/evidence.md.

python benchmarks/tuning_study.py [members] [single]
"""

import sys

import numpy as np
from measuring import row
from scipy.optimize import brentq

import etmtool

VARIANCE = 0.5  # of an observation's error; that of the background is 1
SHAPES = {"smooth": lambda x: np.exp(-(x**2)), "rough": lambda x: 1 / (1 + x**2)}


def spectrum(shape: str, length: float, size: int) -> np.ndarray:
    """Eigenvalues of a correlation on a ring: Gaussian if smooth, about exponential if rough."""
    values = SHAPES[shape](2 * np.pi * np.fft.fftfreq(size) * length / 2**0.5)
    return values / values.mean()


def fields(values: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    noise = np.fft.fft(rng.normal(size=(len(values), count)), axis=0)
    return np.fft.ifft(noise * np.sqrt(values)[:, None], axis=0).real


def members() -> None:
    columns = ("dfs", "dfs_unlimited", "full", "members_needed", "which draw")
    row("covariance", "true DFS", "members", *columns, is_header=True)
    cases = [("smooth", *pair) for pair in ((4, 20), (15, 20), (38, 20), (38, 50), (80, 100))]
    for shape, dfs, k in [*cases, ("rough", 38, 50), ("uneven", 15, 50)]:
        row(shape, dfs, k, *_prediction(shape, dfs, k))


def _prediction(shape: str, dfs: float, size: int) -> list[str]:
    """`uneven` members are smooth, but each has an amplitude of its own, and so is not Gaussian."""
    base, rng = shape.replace("uneven", "smooth"), np.random.default_rng(0)
    length = brentq(
        lambda x: (1 - VARIANCE / (spectrum(base, x, 300) + VARIANCE)).sum() - dfs, 0.1, 3000
    )

    def summary(count: int) -> dict:
        amplitudes = np.sqrt(rng.exponential(size=count)) if shape == "uneven" else 1
        drawn = amplitudes * fields(spectrum(base, length, 300), count, rng)
        return etmtool.dfs({"Yb": drawn, "R": VARIANCE}).summary

    found = [summary(size) for _ in range(20)]
    drawn, unlimited, needed = (
        np.array([each[key] for each in found])
        for key in ("dfs", "dfs_unlimited", "members_needed")
    )
    cells = [f"{drawn.mean():.1f}", "", f"{np.isnan(unlimited).sum()} of 20", "", ""]
    if np.isfinite(unlimited).sum() > 1:
        count = round(np.nanmedian(needed))
        share = np.mean([summary(count)["dfs"] for _ in range(20)]) / dfs
        cells[1] = f"{np.nanmean(unlimited):.1f} ± {np.nanstd(unlimited, ddof=1):.1f}"
        cells[3:] = str(count), f"{share:.0%}"
    return cells


def single() -> None:
    columns = ("least error at", "recommended_length", "its cost", "cv_length", "its cost")
    row("covariance", "members", *columns, is_header=True)
    cases = [(shape, k, 0) for shape in SHAPES for k in (10, 20, 40)]
    for shape, size, error_length in [*cases, *(("smooth", k, 2) for k in (10, 20, 40))]:
        found = np.array([_one_analysis(shape, size, error_length, seed) for seed in range(5)])
        best, chosen, held_out = np.median(found[:, :3], axis=0)
        costs = [f"{cost:.1%}" for cost in found[:, 3:].mean(axis=0)]
        label = shape + ", correlated errors" * bool(error_length)
        row(label, size, f"{best:g}", f"{chosen:g}", costs[0], f"{held_out:g}", costs[1])


def _one_analysis(shape: str, size: int, error_length: float, seed: int) -> list[float]:
    """The three lengths, and how far the errors at the last two exceed that at the first."""
    rng, count = np.random.default_rng(seed), 2000
    drawn = 5 + fields(spectrum(shape, 10, count), size + 1, rng)
    truth, ensemble, where = drawn[:, 0], drawn[:, 1:], np.arange(float(count))
    noise = fields(spectrum("smooth", error_length, count), 1, rng)[:, 0] * VARIANCE**0.5
    dump = {"Yb": ensemble, "Xb": ensemble, "y": truth + noise, "R": VARIANCE, "period": count}
    dump |= {"obs_coords": where, "state_coords": where}
    lengths = [round(4 * 2 ** (step / 2)) for step in range(15)]

    def error(length: float) -> float:
        report = etmtool.transform(dump, localize=f"gc-support:{length}", workers=1)
        return np.sqrt(np.mean((report.arrays["xa_mean"] - truth) ** 2))

    found = {length: error(length) for length in lengths}
    options = {"over": "localization", "localize": "gc-support:9", "workers": 1}
    summary = etmtool.sweep(dump, values=lengths, **options).summary
    picks = [min(found, key=found.get), summary["recommended_length"], summary["cv_length"]]
    return [*picks, *(found[pick] / found[picks[0]] - 1 for pick in picks[1:])]


if __name__ == "__main__":
    for name in sys.argv[1:] or ("members", "single"):
        {"members": members, "single": single}[name]()
