"""Seeded dumps for tests. Errors are never 1, so a variance cannot pass for a deviation."""

import zlib

import h5py
import numpy as np
import oracle
from hypothesis import strategies as st

# Among integers, Hypothesis also draws the constants of whichever modules are loaded. Those would
# make the examples depend on the order of the tests.
seeds = st.binary(min_size=23, max_size=23).map(zlib.crc32)


def random_dump(seed=0, *, obs=12, members=6, state=5, correlated=False):
    rng = np.random.default_rng(seed)
    errors = rng.uniform(2, 9, obs) / 4.5**2
    if correlated:
        mixing = rng.standard_normal((obs, obs))
        errors = np.diag(errors) + 0.3 * mixing @ mixing.T / max(obs, 1)
    return {
        "Yb": 10 + rng.standard_normal((obs, members)),
        "R": errors,
        "y": 10 + rng.standard_normal(obs),
        "Xb": 5 + rng.standard_normal((state, members)),
    }


def sphere_dump(seed=0, *, obs=200, state=12, **kinds):
    dump = random_dump(seed, obs=obs, state=state, **kinds)
    rng = np.random.default_rng([seed, 1])
    for prefix, count in (("obs", obs), ("state", state)):
        dump[f"{prefix}_lat"] = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
        dump[f"{prefix}_lon"] = rng.uniform(-180, 360, count)
        dump[f"{prefix}_pressure"] = rng.uniform(1e4, 1e5, count)
        dump[f"{prefix}_height"] = rng.uniform(0, 1e4, count)
    return dump | {"obs_type": rng.choice(["sonde", "aircraft", "buoy"], obs)}


def line_dump(seed=0, *, obs=20, state=20, **kinds):
    """Observations and state at whole positions of a ring of length `state`."""
    dump = random_dump(seed, obs=obs, state=state, **kinds)
    where = np.random.default_rng([seed, 2]).integers(0, state, obs)
    return dump | {"obs_coords": where, "state_coords": np.arange(state), "period": state}


def dump_with_spectrum(gamma, seed=0):
    """k − 1 observations whose G has exactly these eigenvalues, in random directions."""
    k = len(gamma) + 1
    columns = np.column_stack([np.ones(k), np.random.default_rng(seed).normal(size=(k, k - 1))])
    directions = np.linalg.qr(columns)[0][:, 1:].T
    return {"Yb": directions * np.sqrt(np.asarray(gamma) * (k - 1) * 4)[:, None], "R": 4.0}


def save(path, dump, **attributes):
    """Write a dump with plain h5py. `Yb={"units": "K"}` sets attributes of a dataset."""
    with h5py.File(path, "w") as file:
        for name, values in dump.items():
            values = np.asarray(values)
            if name in ("localize", "localize_vertical", "inflation", "period"):
                file.attrs[name] = values.item() if values.ndim == 0 else values
            else:
                file[name] = np.char.encode(values) if values.dtype.kind == "U" else values
                file[name].attrs.update(attributes.get(name, {}))
    return path


def observed_line(seed=0, **kinds):
    """The state is the observed values, so the analysis at an observation is a row of xa_mean."""
    dump = random_dump(seed, obs=15, **kinds) | {"obs_coords": np.arange(15.0)}
    return dump | {
        "Xb": dump["Yb"],
        "state_coords": dump["obs_coords"],
        "obs_type": np.arange(15) % 3,
    }


def ring_weights(dump, centre, length):
    return oracle.taper("gaussian", np.abs(dump["obs_coords"] - centre), length)
