"""However a run is divided among files and cycles, each cycle's report is that of one tidy file."""

import json

import numpy as np
import pytest
from foreign_files import netcdf
from plain_filter import Settings, observed_globe, with_posterior
from shortcuts import near

HOURS = np.array([0.0, 6, 12])
MEMBERS, ROWS, NODES = 6, 18, 4
LOCAL = ("--localize", "gaussian:4000km")
COMMANDS = {
    "dfs": ("--by", "type", "--by", "level", *LOCAL),
    "innovations": ("--by", "level", "--by", "time", *LOCAL),
    "transform": ("--variant", "all", "--span-fraction", 1, *LOCAL),
    "efso": LOCAL,
    "sweep": ("--over", "members", "--values", "3"),
}
OF_GRID = {"Xb": "member", "Xf": "member", "inflation": None, "e_new": None, "e_old": None}


def cycle(rng, hour):
    """The observations' datasets and the others', with every optional one."""
    dump = observed_globe(rng.integers(1000), obs=ROWS, members=MEMBERS)
    dump = with_posterior(dump, Settings(taper=("gaussian", 4000)))
    rows = {name: values for name, values in dump.items() if not name.startswith(("X", "state"))}
    rows |= {"obs_time": hour + rng.uniform(-2.9, 2.9, ROWS).round(1), "obs_id": np.arange(ROWS)}
    rows |= {"obs_qc": (rng.random(ROWS) < 0.1).astype("i1"), "H": rng.normal(size=(ROWS, NODES))}
    rows["Yb_mod"] = rng.normal(size=(ROWS, 2 * MEMBERS))
    rows["obs_pressure"][rng.integers(ROWS)] = np.nan
    rows["R"][rng.integers(ROWS)] *= rng.choice([1, 0])
    rows["Yb"] = rows["Yb"].copy()
    rows["Yb"][rng.integers(ROWS), -1] += rng.choice([0, np.nan])
    grid = {
        name: rng.uniform(1, 2, (NODES, MEMBERS)[: 2 if axis else 1])
        for name, axis in OF_GRID.items()
    }
    return rows, grid | {"T": rng.normal(size=(NODES, MEMBERS, MEMBERS))}


def of_rows(rows, rng=None):
    """As netCDF's variables. With `rng`, each is given in one of its ways."""
    rows, attributes = dict(rows), {"obs_time": {"units": "hours since 2026-01-01"}}
    way = [False] * 5 if rng is None else rng.random(5) < 0.4
    if way[0]:
        rows["obs_std"] = np.sqrt(rows.pop("R"))
    if way[1]:
        rows["obs_pressure"], attributes["obs_pressure"] = (
            rows["obs_pressure"] / 100,
            {"units": "hPa"},
        )
    if way[2]:
        rows["obs_time"] = 60 * (rows["obs_time"] + 24)
        attributes["obs_time"] = {"units": "minutes since 2025-12-31"}
    if way[3]:
        rows["yb_mean"] = np.nanmean(rows["Yb"], axis=1)
        rows["Yb"] = rows["Yb"] - rows["yb_mean"][:, None]
    rows["obs_type"] = rows["obs_type"].astype(object)
    axes = {"Yb": "member", "Ya": "member", "H": "node", "Yb_mod": "modulated"}
    variables = {
        name: (["obs", axes.get(name)][: values.ndim], values, attributes.get(name, {}))
        for name, values in rows.items()
    }
    if way[4]:
        variables["Yb"] = (["member", "obs"], rows["Yb"].T)
    return variables


def of_grids(grids, hours):
    """Along a time axis, unless there is only one."""
    places = {"lat": [0.0, 20, 40, -20], "lon": [0.0, 30, -30, 10]}
    variables = {
        f"{of}_{n}": (["node"], v) for of in ("state", "forecast") for n, v in places.items()
    }
    for name in grids[0]:
        axes = (
            ["node", "old", "new"] if name == "T" else list(filter(None, ["node", OF_GRID[name]]))
        )
        steps = [grid[name] for grid in grids]
        variables[name] = (["time", *axes], steps) if len(grids) > 1 else (axes, steps[0])
    time = {"time": (["time"], hours / 24, {"units": "days since 2026-01-01"})}
    return variables | time if len(grids) > 1 else variables


def divided(folder, cycles, rng):
    """The files of the run, and the options that put them together."""
    groups = [[0], [1], [2]] if rng.random() < 0.5 else [[0, 1, 2]]
    ranks, first, width = rng.integers(1, 4), rng.integers(2), rng.integers(1, 4)
    borrows_y, borrows_state = rng.random(2) < 0.4
    paths, options = [], ["--merge"]
    for group in groups:
        cuts = [np.split(np.arange(ROWS), np.sort(rng.integers(0, ROWS, ranks - 1))) for _ in group]
        for rank in range(ranks):
            rows = {
                name: np.concatenate(
                    [cycles[i][0][name][cut[rank]] for i, cut in zip(group, cuts, strict=True)]
                )
                for name in cycles[0][0]
            }
            if not (count := len(rows["y"])):
                rows, count = {name: values[:1] for name, values in cycles[group[0]][0].items()}, 1
                rows["obs_time"] = np.array([np.nan])
            factor = rng.choice([1, 1, 4])
            variables = of_rows(rows | {"R": rows["R"] / factor}, rng)
            variables |= {"r_factor": ((), 4.0)} if factor != 1 else {}
            variables |= of_grids([cycles[i][1] for i in group], HOURS[group])
            stem = f"{2026010100 + 6 * group[0]}_{first + rank:0{width}}"
            if borrows_y:
                order, labels = rng.permutation(count), 7 * np.arange(count)
                values = variables.pop("y")[1][order]
                netcdf(folder / f"{stem}.y", y=(["obs"], values), obs=(["obs"], labels[order]))
                variables["obs"] = (["obs"], labels)
            if borrows_state:
                del variables["Xb"]
            paths.append(netcdf(folder / f"{stem}.nc", **variables))
    if borrows_y:
        options += ["--map", f"y={folder}/{{stem}}.y:y"]
    if borrows_state:
        netcdf(folder / "state", **of_grids([grid for _, grid in cycles], HOURS))
        options += ["--map", f"Xb={folder}/state:Xb"]
    return [*paths, *options]


def essence(report):
    """The figures, without the counts of rows that were left out."""
    tables = {
        name: table
        for name, table in report["tables"].items()
        if name not in ("cycles", "detrimental")
    }
    rows = [row for table in tables.values() for row in table]
    return [report["summary"], {"used": report["observations"]["used"]}, *rows]


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=pytest.mark.slow if seed > 1 else ()) for seed in range(12)]
)
def test_a_divided_run_gives_the_reports_of_tidy_files(run, tmp_path, seed):
    rng = np.random.default_rng(seed)
    cycles = [cycle(rng, hour) for hour in HOURS]
    tidy = [
        netcdf(tmp_path / f"tidy{i}.nc", **of_rows(rows), **of_grids([grid], HOURS))
        for i, (rows, grid) in enumerate(cycles)
    ]
    files, command = divided(tmp_path, cycles, rng), list(COMMANDS)[seed % len(COMMANDS)]
    chosen = [(), ("--members", "1-5"), ("--types", "T,PS")][rng.integers(2) and rng.integers(3)]

    def reports(*arguments):
        printed = run(command, *arguments, *COMMANDS[command], "--format", "json").stdout
        return [essence(json.loads(line)) for line in printed.splitlines()]

    def nearly(*arguments):
        return [[near(row, rel=1e-6, abs=1e-7) for row in each] for each in reports(*arguments)]

    wanted = nearly(*tidy, *chosen)
    assert reports(*files, *chosen, "--split", "6h") == wanted
    assert reports(*files, *chosen, "--time", "2026010103,2026010109") == wanted[1:2]
    run("convert", *files, "--split", "6h", "-o", tmp_path / "{time}.h5")
    assert reports(*sorted(tmp_path.glob("*.h5")), *chosen) == wanted
    if command != "transform" and not (command == "efso" and chosen):
        assert reports(*files, *chosen, "--split", "6h", "--pool") == nearly(
            *tidy, *chosen, "--pool"
        )
