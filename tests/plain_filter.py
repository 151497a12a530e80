"""LETKF, serial and stochastic filters by the textbook. They share no code with the product."""

from dataclasses import dataclass, field, replace

import numpy as np
import oracle


@dataclass(frozen=True)
class Local:
    """What else localizes on the sphere. Bands are factors: south, tropics and north."""

    tapers: dict = field(default_factory=dict)  # by type; None for no taper
    verticals: dict = field(default_factory=dict)
    bands: tuple | None = None
    vertical_bands: tuple | None = None
    is_approximate: bool = False
    nearest: int | None = None
    locations: tuple[tuple[str, ...], int] | None = None  # types that count together, and a limit

    def attributes(self):
        """The settings that have no option."""
        found = {"approximate_distance": self.is_approximate}
        if self.nearest:
            found["nearest_obs"] = self.nearest
        if self.locations:
            found["nearest_locations"] = f"{','.join(self.locations[0])}={self.locations[1]}"
        return found


def _words(general, by_type, bands, unit=""):
    def word(taper):
        if not taper:
            return "none"
        kind, length, own_unit = (*taper, unit)[:3]
        cut = f",{oracle.SOAR_CUT * length}{own_unit}" if kind == "soar" else ""
        return f"{kind}:{length}{own_unit}{cut}" + ("@{},{},{}".format(*bands) if bands else "")

    return [word(general), *(f"{name}={word(taper)}" for name, taper in by_type.items())]


@dataclass(frozen=True)
class Settings:
    """Lengths are in km on the sphere. `vertical` is a kind, a length and its unit."""

    taper: tuple[str, float] | None = None
    vertical: tuple[str, float, str] | None = None
    distance: str = "arc"
    combine: str = "product"
    r_factor: dict[str, float] = field(default_factory=dict)
    inflation: float = 1.0
    filter_variant: str = "symmetric"
    rtpp: float = 0.0
    rtps: float = 0.0
    relax_to: str = "inflated"
    posterior_inflation: float = 1.0
    cap_inflation: bool = False
    taper_on: str = "weights"

    local: Local | None = None

    def options(self, unit="km"):
        """The same as keywords of etmtool."""
        options = dict(vars(self))
        taper, vertical = options.pop("taper"), options.pop("vertical")
        if local := options.pop("local"):
            options["localize"] = _words(taper, local.tapers, local.bands, unit)
            options["localize_vertical"] = _words(vertical, local.verticals, local.vertical_bands)
            return options
        options["localize"] = f"{taper[0]}:{taper[1]}{unit}" if taper else "none"
        options["localize_vertical"] = "{}:{}{}".format(*vertical) if vertical else "none"
        return options


def observed_globe(seed=0, *, obs=70, members=8):
    """Three types in unlike units over a third of the globe. The state is what is observed."""
    rng = np.random.default_rng(seed)
    types = np.arange(obs) % 3
    scale, mean = np.array([1.3, 2e-4, 90])[types], np.array([280, 5e-3, 1e5])[types]
    lat, lon = rng.uniform(-40, 60, obs), rng.uniform(-60, 60, obs)
    phases = np.outer(lat, rng.normal(0, 0.06, members + 1)) + rng.uniform(0, 7, members + 1)
    waves = np.cos(phases + np.outer(lon, rng.normal(0, 0.06, members + 1)))
    states = mean[:, None] + scale[:, None] * (waves + 0.5 * rng.normal(size=waves.shape))
    errors = scale * rng.uniform(0.6, 1.6, obs)
    where = {"lat": lat, "lon": lon, "pressure": rng.uniform(2e4, 1e5, obs)}
    where["height"] = rng.uniform(0, 9e3, obs)
    dump = {"Yb": states[:, 1:], "Xb": states[:, 1:], "R": errors**2}
    dump["y"] = states[:, 0] + errors * rng.normal(size=obs)
    dump["obs_type"] = np.array(["T", "Q", "PS"])[types]
    return dump | {f"{of}_{name}": v for of in ("obs", "state") for name, v in where.items()}


def gridded_globe(seed=0, *, obs=70, members=8, columns=15):
    """The same observations, with a state in unlike units at places of its own."""
    whole = observed_globe(seed, obs=obs + 3 * columns, members=members)
    dump = {n: values[:obs] for n, values in whole.items() if n != "Xb" and "state" not in n}
    state = {n: values[obs:] for n, values in whole.items() if n == "Xb" or "state" in n}
    return dump | state


def weights_at(dump, i, settings, of="obs"):
    """Of every observation, in the analysis centred on row i of the `obs` or the `state`."""
    if settings.local:
        return _local_weights(dump, i, settings, of)
    fractions, kinds = [], []
    if settings.taper and "obs_lat" in dump:
        lat, lon = dump["obs_lat"], dump["obs_lon"]
        gaps = oracle.haversine_km(dump[f"{of}_lat"][i], dump[f"{of}_lon"][i], lat, lon)
        gaps = 2 * 6371 * np.sin(gaps / 2 / 6371) if settings.distance == "chord" else gaps
    elif settings.taper:
        gaps = np.abs(dump["obs_coords"] - dump[f"{of}_coords"][i])
        gaps = np.minimum(gaps, dump.get("period", np.inf) - gaps)
    if settings.taper:
        kinds, fractions = [settings.taper[0]], [gaps / settings.taper[1]]
    if settings.vertical:
        kind, length, unit = settings.vertical
        name = "height" if unit == "m" else "pressure"
        scaled = {"lnp": np.log, "hPa": lambda pressure: pressure / 100}.get(unit, np.asarray)
        gaps = np.abs(scaled(dump[f"obs_{name}"]) - scaled(dump[f"{of}_{name}"][i]))
        kinds, fractions = [*kinds, kind], [*fractions, gaps / length]
    if settings.combine == "radial" and len(kinds) == 2:
        return oracle.taper(kinds[0], np.hypot(*fractions), 1)
    tapers = [oracle.taper(kind, row, 1) for kind, row in zip(kinds, fractions, strict=True)]
    return np.prod([np.ones(len(dump["Yb"])), *tapers], axis=0)


def _local_weights(dump, i, settings, of):
    """The same for settings with a `Local`, one observation at a time."""
    local, lats, lons = settings.local, dump["obs_lat"], dump["obs_lon"]
    here = dump[f"{of}_lat"][i], dump[f"{of}_lon"][i]
    gaps = arcs = oracle.haversine_km(*here, lats, lons)
    if local.is_approximate:
        gaps = oracle.tabulated_km(*here, lats, lons)
    elif settings.distance == "chord":
        gaps = 2 * 6371 * np.sin(arcs / 2 / 6371)
    weights = np.ones(len(lats))
    for j, name in enumerate(dump["obs_type"]):
        parts = []
        if taper := local.tapers.get(name, settings.taper):
            lat = lats[j] if settings.taper_on == "increments" else here[0]
            factor = oracle.in_bands(lat, *local.bands or (1, 1, 1))
            parts.append((taper[0], gaps[j] / taper[1] / factor))
        if vertical := local.verticals.get(name, settings.vertical):
            kind, length, unit = vertical
            axis = "height" if unit == "m" else "pressure"
            a, b = dump[f"obs_{axis}"][j], dump[f"{of}_{axis}"][i]
            gap = {"lnp": np.log(a / b), "hPa": (a - b) / 100, "m": a - b}[unit]
            factor = oracle.in_bands(lats[j], *local.vertical_bands or (1, 1, 1))
            parts.append((kind, abs(gap) / length / factor))
        if settings.combine == "radial" and len(parts) == 2:
            parts = [(parts[0][0], np.hypot(parts[0][1], parts[1][1]))]
        weights[j] = np.prod([oracle.taper(kind, [r], 1)[0] for kind, r in parts])
    by_distance = np.argsort(arcs, kind="stable")
    weights[by_distance[local.nearest or len(arcs) :]] = 0
    if local.locations:
        (names, most), seen = local.locations, []
        for j in by_distance[np.isin(dump["obs_type"][by_distance], names)]:
            if (place := (lats[j], lons[j], dump["obs_pressure"][j])) not in seen:
                seen.append(place)
            weights[j] *= seen.index(place) < most
    return weights


def analyse(dump, settings, *, inflation=None, taken_errors=None, of="obs", seed=0):
    """The posterior members at each row of the `obs` or the `state`, and their self-sensitivity.

    `inflation` has a factor for each analysis. `taken_errors` are the variances that the filter
    uses, if they are not the dump's. The `seed` is for perturbed observations.
    """
    errors = np.array(dump["R"] if taken_errors is None else taken_errors)
    for name, factor in settings.r_factor.items():
        errors[dump["obs_type"] == name] *= factor
    if settings.taper_on == "increments":
        return _serial(dump, settings, errors, of)
    own = dump["Yb" if of == "obs" else "Xb"]
    (count, k), x = own.shape, oracle.perturbations(own)
    mean, y = dump["Yb"].mean(axis=1), oracle.perturbations(dump["Yb"])
    draws = np.random.default_rng(seed).normal(size=y.shape) * np.sqrt(dump["R"])[:, None]
    members, sensitivities = np.empty((count, k)), np.empty(count)
    for i in range(count):
        rho = settings.inflation if inflation is None else inflation[i]
        # In the form of Hunt et al. (2007), where inflation weakens the prior.
        weighted = y.T * weights_at(dump, i, settings, of) / errors
        covariance = np.linalg.inv((k - 1) / rho * np.eye(k) + weighted @ y)
        gain = x[i] @ covariance @ weighted
        values, vectors = np.linalg.eigh((k - 1) / rho * covariance)
        factors = (1 + values) / 2 if settings.filter_variant == "denkf" else np.sqrt(values)
        after = np.sqrt(rho) * x[i] @ (vectors * factors) @ vectors.T
        if settings.filter_variant == "perturbed":
            after = np.sqrt(rho) * x[i] + gain @ (draws - np.sqrt(rho) * y)
        after = after.mean() + _relaxed(after - after.mean(), x[i], rho, settings)
        members[i] = own[i].mean() + gain @ (dump["y"] - mean) + after
        sensitivities[i] = gain[i] if of == "obs" else np.nan
    return members, sensitivities


def _serial(dump, settings, errors, of):
    """Anderson's EAKF, in two steps: adjust the observed members, and regress the rest on them."""
    count, rho = len(errors), settings.inflation
    own = np.vstack([dump["Yb"], *([dump["Xb"]] if of == "state" else [])])
    places = [("obs", i) for i in range(count)] + [("state", i) for i in range(len(own) - count)]
    weights = np.array([weights_at(dump, i, settings, rows) for rows, i in places])
    members = own.mean(axis=1, keepdims=True) + np.sqrt(rho) * oracle.perturbations(own)
    by_y = np.zeros((len(own), count))  # the derivatives of the means by the observed values
    for j in np.argsort(dump.get("obs_order", np.arange(count))):
        prior, variance = members[j].copy(), members[j].var(ddof=1)
        share = variance / (variance + errors[j])
        adjusted = prior.mean() + share * (dump["y"][j] - prior.mean())
        adjusted = adjusted + np.sqrt(1 - share) * (prior - prior.mean())
        slopes = (
            oracle.perturbations(members) @ (prior - prior.mean()) / (len(prior) - 1) / variance
        )
        members += np.outer(weights[:, j] * slopes, adjusted - prior)
        by_y += np.outer(weights[:, j] * slopes * share, np.eye(count)[j] - by_y[j])
    pairs = zip(oracle.perturbations(members), oracle.perturbations(own), strict=True)
    relaxed = [_relaxed(after, before, rho, settings) for after, before in pairs]
    members = members.mean(axis=1, keepdims=True) + relaxed
    return (members, by_y.diagonal()) if of == "obs" else (members[count:], None)


def _relaxed(after, before, rho, settings):
    target = before if settings.relax_to == "background" else np.sqrt(rho) * before
    after = after + settings.rtpp * (target - after)
    factor = 1 + settings.rtps * (target.std() - after.std()) / after.std()
    after = after * (max(factor, 1) if settings.relax_to == "background" else factor)
    factor = np.sqrt(settings.posterior_inflation)
    if settings.cap_inflation:
        factor = max(1, min(factor, before.std() / after.std()))
    return factor * after


def with_posterior(dump, settings, **changes):
    return dump | {"Ya": analyse(dump, settings, **changes)[0]}


def with_analysis(dump, settings, **changes):
    return dump | {"Xa": analyse(dump, settings, of="state", **changes)[0]}


def random_filter(seed, kind):
    """Random settings for a filter of this kind: letkf, serial or perturbed."""
    settings = random_settings(seed)
    if kind == "serial":
        taper = settings.taper or ("gc-support", 6000)
        return replace(settings, taper=taper, taper_on="increments", filter_variant="symmetric")
    return replace(settings, filter_variant="perturbed") if kind == "perturbed" else settings


def random_settings(seed):
    """Each setting is at its default about half of the time."""
    rng = np.random.default_rng([seed, 12])

    def maybe(value, default, chance=0.5):
        return value if rng.random() < chance else default

    def number(low, high, digits=2):
        return round(rng.uniform(low, high), digits)

    widths = {"gc-support": 1, "gc-half-width": 0.5, "gc2-support": 1.4, "gaussian": 0.27}
    kind = str(rng.choice([*widths, "boxcar"]))
    width = widths.get(kind, 0.4)
    unit, depth = [("lnp", 1), ("hPa", 500), ("m", 5000)][rng.integers(3)]
    taper = maybe((kind, round(number(3000, 8000) * width, -1)), None, 0.9)
    vertical = maybe((kind, round(number(1, 2) * width * depth, 2), unit), None, 0.4 * bool(taper))
    rho, rtpp, rtps = (
        maybe(number(1.03, 1.4), 1),
        maybe(number(0.2, 0.8), 0),
        maybe(number(0.3, 1), 0),
    )
    posterior = maybe(number(1.05, 1.4), 1, 0.4)
    return Settings(
        taper=taper,
        vertical=vertical,
        distance=maybe("chord", "arc", 0.3 * bool(taper)),
        combine=maybe("radial", "product", 0.5 * bool(vertical)),
        r_factor=maybe({"Q": number(0.5, 3)}, {}, 0.3),
        inflation=rho,
        filter_variant=maybe("denkf", "symmetric", 0.2),
        rtpp=rtpp,
        rtps=rtps,
        relax_to=maybe("background", "inflated", 0.5 * (rho > 1 and rtpp + rtps > 0)),
        posterior_inflation=posterior,
        cap_inflation=maybe(True, False, 0.5 * (posterior > 1 and not rtps)),
    )


def with_random_local(settings, seed):
    """Add localization by type and by latitude, SOAR, and selections, each half of the time."""
    rng = np.random.default_rng([seed, 35])

    def maybe(value):
        return value if rng.random() < 0.5 else None

    def own(general):
        if general is None:
            return {}
        kind, length, *unit = general
        kind = kind if settings.combine == "radial" else maybe("soar") or kind
        by_type = {"Q": maybe((kind, 0.5 * length, *unit)), "PS": (kind, 1.5 * length, *unit)}
        return maybe(by_type) or {}

    taper = settings.taper or ("soar", 900)
    has_analyses = settings.taper_on == "weights"
    local = Local(
        tapers=own(taper),
        verticals=own(settings.vertical),
        bands=maybe((0.6, 1, 1.7)),
        vertical_bands=maybe((1.4, 1, 0.5)),
        is_approximate=bool(maybe(settings.distance == "arc")),
        nearest=maybe(int(rng.integers(3, 15))) if has_analyses else None,
        locations=maybe((("T", "Q"), int(rng.integers(1, 8)))) if has_analyses else None,
    )
    return replace(settings, taper=taper, local=local)
