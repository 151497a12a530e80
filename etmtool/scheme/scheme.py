"""The settings of a filter, as one value that can print itself as options."""

import shlex
from dataclasses import replace
from typing import Any

from etmtool.ensemble.increments import Rules
from etmtool.ensemble.relaxation import Relaxation
from etmtool.ensemble.variants import VARIANTS
from etmtool.errors import flag
from etmtool.local.geometry import Plane, Sphere
from etmtool.local.localization import Localization
from etmtool.local.tapers import Taper
from etmtool.local.thinning import Thinning
from etmtool.scheme.forms import PERTURBED as PERTURBED
from etmtool.scheme.forms import Factor as Factor
from etmtool.scheme.settings import BY_TYPE, OPTION_NAMES, SETTINGS, Settings

SCHEME_NAMES = tuple(SETTINGS)
# `in_words` has a phrase for these, and shows any other setting as its name and value.
_PHRASED = (
    *("localize", "localize_vertical", "combine", "distance", "max_obs", "select"),
    *("length_factor", "r_factor", "inflation", "rtpp", "rtps", "relax_to"),
    *("posterior_inflation", "cap_inflation", "taper_on", "filter_variant", "span_fraction"),
    *("localize_by_type", "localize_vertical_by_type", "approximate_distance", "nearest_obs"),
    *("nearest_locations", "sampling_error_correction", "rtpp_by_latitude", "rtps_by_latitude"),
    "rtps_bounds",
)


class Scheme(Settings):
    """The settings of an ensemble filter, with what they mean to the analyses and to a reader."""

    @property
    def is_local(self) -> bool:
        return bool(self.localize or self.localize_vertical)

    @property
    def needs_sphere(self) -> bool:
        by_type = (*self.localize_by_type, *self.localize_vertical_by_type)
        tapers = (self.localize, self.localize_vertical, *(each.taper for each in by_type))
        is_tabulated = self.approximate_distance and self.localize is not None
        return is_tabulated or any(taper and taper.bands for taper in tapers)

    @property
    def is_serial(self) -> bool:
        """Whether the filter takes one observation at a time, and localizes its increments."""
        return self.taper_on == "increments"

    @property
    def variant(self) -> str:
        """The name of the ensemble transform that models the filter.

        A perturbed-observation filter gets `symmetric`, which it matches on average.
        """
        if self.is_serial:
            return "serial"
        return "symmetric" if self.filter_variant == PERTURBED else self.filter_variant

    @property
    def serial_rules(self) -> Rules:
        if not self.is_serial:
            return Rules()
        return Rules(self.sampling_error_correction, self.skip_threshold, self.serial_denkf)

    @property
    def thinning(self) -> Thinning | None:
        select = self.select or ("nearest" if self.is_local else "dfs")
        return Thinning(self.max_obs, select) if self.max_obs else None

    @property
    def relaxation(self) -> Relaxation:
        to_background = self.relax_to == "background"
        return Relaxation(
            self.rtpp_by_latitude or self.rtpp,
            self.rtps_by_latitude or self.rtps,
            to_background,
            self.posterior_inflation,
            self.cap_inflation,
            self.rtps_bounds,
        )

    def localization(self, plane: Plane | None = None) -> Localization:
        """Return the scheme's tapers on the sphere, or on the `plane` if one is given."""
        geometry = plane or Sphere(by_chord=self.distance == "chord")
        limits = () if self.is_serial else self.nearest_locations
        return Localization(
            geometry,
            self.localize,
            self.localize_vertical,
            self.combine == "radial",
            horizontal_by_type=tuple(each.taper for each in self.localize_by_type),
            vertical_by_type=tuple(each.taper for each in self.localize_vertical_by_type),
            nearest_locations=tuple(int(limit.values[0]) for limit in limits),
            nearest_obs=None if self.is_serial else self.nearest_obs,
            has_tabulated_arcs=self.approximate_distance,
            are_bands_at_obs=self.is_serial,
        )

    def differences(self, other: "Scheme") -> list[str]:
        return [name for name in SCHEME_NAMES if getattr(self, name) != getattr(other, name)]

    def value_of(self, name: str) -> Any:
        """Return a setting as a number, a boolean or the text that its option takes."""
        return SETTINGS[name].brief(getattr(self, name))

    def option(self, name: str) -> str:
        """Return one setting as it is written on the command line.

        >>> Scheme(rtps=0.9).option("rtps"), Scheme().option("cap_inflation")
        ('--rtps 0.9', '--no-cap-inflation')
        """
        value = getattr(self, name)
        if of := getattr(SETTINGS[name], "of", None):
            return " ".join(f"{flag(of)} {shlex.quote(str(each))}" for each in value)
        if name not in OPTION_NAMES:
            return f"{name} {self.value_of(name)}"
        if isinstance(value, bool):
            return flag(name if value else f"no_{name}")
        if isinstance(value, tuple):
            return " ".join(f"{flag(name)} {shlex.quote(factor.text)}" for factor in value)
        return (
            f"{flag(name)} {f'{value:.10g}' if isinstance(value, float) else self.value_of(name)}"
        )

    def as_options(self, *always: str) -> str:
        """Return the options for the settings that differ from the defaults or are in `always`.

        Those that only a file can give are left to that file.
        """
        shown = {*self.differences(Scheme()), *always} & {*OPTION_NAMES, *BY_TYPE.values()}
        # These options would set the file's bands aside.
        shown -= {name for name in ("rtpp", "rtps") if getattr(self, f"{name}_by_latitude")}
        return " ".join(self.option(name) for name in SCHEME_NAMES if name in shown)

    def as_attributes(self, *always: str) -> dict[str, Any]:
        names = (*always, *self.differences(Scheme()))
        return {name: SETTINGS[name].shown(getattr(self, name)) for name in names}

    def described(self) -> dict[str, Any]:
        """Return the settings as a report lists them, with the distance where each taper ends."""
        described: dict[str, Any] = {}
        for name in dict.fromkeys([*OPTION_NAMES, *self.differences(Scheme())]):
            if (value := getattr(self, name)) not in (None, ()) or name.startswith("localize"):
                described[name] = self.value_of(name)
            if isinstance(value, Taper):
                described[f"{name}_zero_at"] = f"{value.support:.6g}{value.unit}"
        if self.is_serial:
            described["filter_variant"] = self.variant
        if self.length_factor:
            described["length_factor"] = " ".join(factor.text for factor in self.length_factor)
        return described | ({"select": self.thinning.select} if self.thinning else {})

    def in_words(self, inflation: str | None = None) -> str:
        """Describe the filter's settings in one line.

        `inflation`, if given, is shown in place of the constant factor, for one that varies in
        space.
        """
        tapers = [_in_words(taper) for taper in (self.localize, self.localize_vertical) if taper]
        joined = (" radially with " if self.combine == "radial" else " x ").join(tapers)
        if tapers and self.distance == "chord":
            joined += ", by the chord"
        if tapers and self.approximate_distance:
            joined += ", by approximate distance"
        if self.localize_by_type or self.localize_vertical_by_type:
            joined += ", others for some types"
        words = [joined or "no localization", f"inflation {inflation or f'{self.inflation:g}'}"]
        if self.thinning:
            words.append(f"at most {self.thinning.most} of a type ({self.thinning.select})")
        if self.nearest_obs:
            words.append(f"the nearest {self.nearest_obs}")
        if self.nearest_locations:
            words.append("the nearest locations")
        titles = {"length_factor": "length factor", "r_factor": "R factor"}
        words += [f"{title} {self.value_of(n)}" for n, title in titles.items() if getattr(self, n)]
        relaxed = []
        for name in ("rtpp", "rtps"):
            if bands := getattr(self, f"{name}_by_latitude"):
                span = f"{min(bands.values):g} to {max(bands.values):g}"
                relaxed.append(f"{name.upper()} {span} by latitude")
            elif value := getattr(self, name):
                relaxed.append(f"{name.upper()} {value:g}")
        if relaxed:
            target = " to the background" if self.relax_to == "background" else ""
            words.append(", ".join(relaxed) + target)
        if self.posterior_inflation != 1:
            cap = ", capped" if self.cap_inflation else ""
            words.append(f"posterior inflation {self.posterior_inflation:g}{cap}")
        if self.is_serial:
            words.append("serial filter, tapering increments" if tapers else "serial filter")
        elif self.filter_variant != "symmetric":
            words.append(f"{self.filter_variant} filter")
        if self.sampling_error_correction:
            words.append("sampling error correction")
        others = [name for name in self.differences(Scheme()) if name not in _PHRASED]
        words += [f"{name.replace('_', ' ')} {self.value_of(name)}" for name in others]
        return "; ".join(words)


def _in_words(taper: Taper) -> str:
    if taper.bands:
        return f"{replace(taper, bands=None)} (varying with latitude)"
    return f"{taper} (zero at {float(f'{taper.support:.4g}'):g}{taper.unit})"


def unrotated(scheme: Scheme) -> Scheme:
    is_rotated = VARIANTS[scheme.variant].is_rotated
    return replace(scheme, filter_variant="symmetric") if is_rotated else scheme
