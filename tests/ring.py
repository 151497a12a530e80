"""Dumps on a ring whose truth is drawn like a member, so that spread and R are right."""

import numpy as np


def healthy(seed, *, obs=100, members=20, modes=None, decades=0, factor=1.0):
    """Background errors are independent, or have so many `modes`. Errors span so many `decades`.

    The innovations are `factor` times what they should be.
    """
    rng = np.random.default_rng(seed)
    states = rng.normal(size=(modes or obs, members + 1))
    states = rng.normal(size=(obs, modes)) @ states / modes**0.5 if modes else states
    errors = 10 ** rng.uniform(-decades / 2, decades / 2, obs) * rng.uniform(0.7, 1.4, obs)
    mean = states[:, 1:].mean(axis=1)
    d = states[:, 0] + errors * rng.normal(size=obs) - mean
    return {"Yb": 280 + states[:, 1:], "R": errors**2, "y": 280 + mean + factor * d}


def smooth_fields(rng, size, length, count):
    """Of variance 1, with a Gaussian correlation of this length."""
    spectrum = np.exp(-((2 * np.pi * np.fft.fftfreq(size) * length) ** 2) / 2)
    noise = np.fft.fft(rng.normal(size=(size, count)), axis=0)
    return np.fft.ifft(noise * np.sqrt(spectrum / spectrum.mean())[:, None], axis=0).real


def observed_ring(seed, *, size=1500, members=15, error_length=0):
    """The dump and its truth. The errors are uneven, and correlated over `error_length`."""
    rng = np.random.default_rng(seed)
    states, where = 5 + smooth_fields(rng, size, 10, members + 1), np.arange(float(size))
    errors = 0.7 + 0.2 * np.sin(where / 50)
    y = states[:, 0] + errors * smooth_fields(rng, size, error_length, 1)[:, 0]
    dump = {"Yb": states[:, 1:], "Xb": states[:, 1:], "y": y, "R": errors**2, "period": size}
    return dump | {"obs_coords": where, "state_coords": where}, states[:, 0]
