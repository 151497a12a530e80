"""Random filters on a globe, each with one planted fault or none."""

from dataclasses import replace

import numpy as np
from plain_filter import analyse, gridded_globe, random_filter


def perturbations(members):
    return members - members.mean(axis=1, keepdims=True)


def analysed(dump, settings, **changes):
    return analyse(dump, settings, of="state", **changes)[0]


def in_the_east(dump, settings, other):
    """The eastern third of the state takes the members `other`."""
    is_east = dump["state_lon"] > np.quantile(dump["state_lon"], 2 / 3)
    return dump | {"Xa": np.where(is_east[:, None], other, analysed(dump, settings))}


def from_background(change):
    """A right filter, which is given a broken background or broken observations."""

    def plant(dump, settings):
        dump = dump | change(dump)
        return dump | {"Xa": analysed(dump, settings)}

    return plant


def from_analysis(change):
    """A filter whose right analysis is spoilt afterwards."""
    return lambda dump, settings: dump | {"Xa": change(dump["Xb"], analysed(dump, settings))}


def from_other_input(change):
    """A filter that worked from other data than it dumped."""
    return lambda dump, settings: dump | {"Xa": analysed(dump | change(dump), settings)}


def on_both_ensembles(change):
    return from_background(lambda dump: {name: change(dump[name]) for name in ("Yb", "Xb")})


def with_column(members, values):
    return np.column_stack([members[:, :-1], values])


def scaled(members, factor):
    return members + (factor - 1) * perturbations(members)


def without_a_halo(dump, settings):
    is_own = dump["obs_lon"] > np.quantile(dump["state_lon"], 2 / 3)
    errors = np.where(is_own, dump["R"], 1e12 * dump["R"])
    return in_the_east(dump, settings, analysed(dump, settings, taken_errors=errors))


def in_celsius(dump):
    return {"y": np.where(dump["obs_type"] == "T", dump["y"] - 273.15, dump["y"])}


def far_from_the_truth(dump):
    signs = np.random.default_rng(0).choice([-1, 1], len(dump["y"]))
    return {"y": dump["y"] + 9 * signs * np.sqrt(dump["R"])}


def with_another_length(dump, settings):
    kind, length = settings.taper
    return dump | {"Xa": analysed(dump, replace(settings, taper=(kind, 0.6 * length)))}


# Those that show whether or not the settings are stated.
FAULTS = {
    "a region is not analysed": lambda dump, s: in_the_east(dump, s, dump["Xb"]),
    "a region is only inflated": lambda dump, s: in_the_east(dump, s, scaled(dump["Xb"], 1.05)),
    "a region is missing": lambda dump, s: in_the_east(dump, s, np.nan),
    "a region's members are reversed": lambda dump, s: in_the_east(
        dump, s, analysed(dump, s)[:, ::-1]
    ),
    "a member is stale": from_analysis(lambda xb, xa: with_column(xa, xb[:, -1])),
    "a member is written twice": from_analysis(lambda xb, xa: with_column(xa, xa[:, 0])),
    "perturbations are added twice": from_analysis(lambda xb, xa: xa + perturbations(xb)),
    "the mean is not updated": from_analysis(
        lambda xb, xa: xb - perturbations(xb) + perturbations(xa)
    ),
    "the increment is subtracted": from_analysis(
        lambda xb, xa: xa - 2 * (xa - xb).mean(1, keepdims=True)
    ),
    "the background repeats a member": on_both_ensembles(lambda x: with_column(x, x[:, 0])),
    "a member has blown up": on_both_ensembles(lambda x: with_column(x, scaled(x, 100)[:, -1])),
    "the ensemble has collapsed": on_both_ensembles(lambda x: scaled(x, 1e-3)),
    "the filter has diverged": from_background(far_from_the_truth),
    "a type is in other units": from_background(in_celsius),
}
# Those that may pass for some other filter, unless the settings are stated.
AGAINST_SETTINGS = {
    "a region has no halo": without_a_halo,
    "the length is not the stated one": with_another_length,
    "latitudes are upside down": from_other_input(lambda dump: {"obs_lat": 20 - dump["obs_lat"]}),
    "errors are taken for variances": from_other_input(lambda dump: {"R": np.sqrt(dump["R"])}),
    "the observations are others": from_other_input(lambda dump: {"y": np.roll(dump["y"], 3)}),
}


def drawn(seed, fault=None):
    """A dump of a random LETKF or serial filter with this `fault`, and the options to give."""
    rng = np.random.default_rng([seed, 31])
    settings = random_filter(seed, str(rng.choice(["letkf", "letkf", "serial"])))
    settings = replace(settings, taper=settings.taper or ("gc-support", 6000))
    # A filter that widens the spread by over a fifth is not healthy.
    most = max(1, round(1.3 / settings.inflation, 2))
    settings = replace(settings, posterior_inflation=min(settings.posterior_inflation, most))
    dump = gridded_globe(
        seed, obs=int(rng.integers(60, 150)), members=int(rng.integers(8, 20)), columns=30
    )
    plant = (FAULTS | AGAINST_SETTINGS).get(fault, from_background(lambda dump: {}))
    dump = plant(dump, settings)
    if rng.random() < 0.5:  # as most models store it
        dump |= {name: dump[name].astype(np.float32) for name in ("Xb", "Xa")}
    is_stated = fault in AGAINST_SETTINGS or rng.random() < 0.5
    return dump, settings.options() if is_stated else {}
