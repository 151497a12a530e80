"""Print the tables of docs/evidence.md (about half an hour).

python benchmarks/tuning_study.py [members] [single] [cycled]
"""

import sys
from dataclasses import replace

import numpy as np
from measuring import row
from scipy.optimize import brentq
from twin_study import errors

import etmtool
from etmtool.local.tapers import Taper
from etmtool.twin.lorenz96 import Experiment

VARIANCE = 0.5  # of an observation's error; that of the background is 1
SHAPES = {"smooth": lambda x: np.exp(-(x**2)), "rough": lambda x: 1 / (1 + x**2)}
HALF_WIDTHS = (2, 3, 4, 6, 8, 11, 16, 22, 32)
INFLATIONS = (1.02, 1.05, 1.1, 1.2)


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


def cycled() -> None:
    row("members", *HALF_WIDTHS, is_header=True)
    picks = []
    for size in (5, 10, 20):
        runs = [
            ("--ensemble-size", size, "--localize", f"gc-half-width:{length}", "--inflation", rho)
            for length in HALF_WIDTHS
            for rho in INFLATIONS
        ]
        found = errors(runs).reshape(len(HALF_WIDTHS), -1)
        least = dict(zip(HALF_WIDTHS, found.min(axis=1), strict=True))
        inflation = dict(zip(HALF_WIDTHS, np.take(INFLATIONS, found.argmin(axis=1)), strict=True))
        row(size, *(f"{error:.3f}" for error in least.values()))
        path, best = [4], min(least, key=least.get)
        while path[-1] not in path[:-1]:
            path.append(round(_recommended_length(size, path[-1], inflation[path[-1]])))
        steps = " → ".join(map(str, path))
        picks.append((size, best, steps, f"{least[path[-1]] / least[best] - 1:.0%}"))
    row(
        "members", "least error at", "recommended_length, run after run", "its cost", is_header=True
    )
    for cells in picks:
        row(*cells)


def _recommended_length(size: int, length: float, inflation: float) -> float:
    """Over 2,500 cycles, laid side by side in one dump, out of each other's reach."""
    experiment = Experiment(cycles=2900, ensemble_size=size)
    scheme = replace(
        experiment.scheme, localize=Taper("gc-half-width", length), inflation=inflation
    )
    cycles = list(replace(experiment, scheme=scheme).run())[400:]
    dump = {
        "Yb": np.vstack([cycle.background for cycle in cycles]),
        "y": np.concatenate([cycle.observed for cycle in cycles]),
        "R": experiment.obs_error**2,
        "obs_coords": np.indices((len(cycles), 40)).reshape(2, -1).T * [100.0, 1.0],
        "period": [0, 40],
    }
    options = {"localize": f"gc-half-width:{length}", "inflation": inflation, "sample": 10**6}
    report = etmtool.sweep(dump, over="localization", values=HALF_WIDTHS, **options)
    return report.summary["recommended_length"]


if __name__ == "__main__":
    for name in sys.argv[1:] or ("members", "single", "cycled"):
        {"members": members, "single": single, "cycled": cycled}[name]()
