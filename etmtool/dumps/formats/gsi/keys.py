"""The keys of &nam_enkf that change the analysis, and warnings of those that are not modelled."""

from collections.abc import Collection, Iterator

from etmtool.dumps.configuration import Key, not_modelled, unmodelled_keys
from etmtool.dumps.containers.namelist import Group
from etmtool.notices import Notice

GROUP = "nam_enkf"
BANDS = ("sh", "tr", "nh")
_ENDLESS_HOURS = 1e5  # a taper in time this long leaves a window of hours as it is


def _banded(*patterns: str) -> str:
    return ", ".join(pattern.replace("*", band) for pattern in patterns for band in BANDS)


def _not_modelled(names: str, meaning: str, *off: object) -> Key:
    return Key(GROUP, names, meaning, is_modelled=False, off=off)


# These are harmless at some values, or for some filters or observations: see `_conditional`.
_CONDITIONAL = (
    _not_modelled("smoothparm", "smooths the RTPS factor, if it is positive"),
    _not_modelled(_banded("obtimel*"), "a taper in time"),
    _not_modelled("iassim_order", "another order for the serial filter"),
    _not_modelled("univaroz", "the serial filter's ozone changes only ozone"),
    _not_modelled(_banded("corrlengthfed*", "lnsigcutofffed*"), "the tapers of lightning"),
)
_SWITCHES = (
    _not_modelled("modelspace_vloc", "vertical localization by modulation", False),
    _not_modelled("getkf_inflation", "the inflation of the gain form", False),
    _not_modelled("readin_localization", "lengths from a file", False),
    _not_modelled("covl_minfact", "adaptive lengths", 1),
    _not_modelled("l_use_enkf_directzda", "radar's own tapers", False),
    _not_modelled("dfs_sort", "another choice for `nobsl_max`", False),
    _not_modelled("deterministic", "perturbed observations, if false", True),
    _not_modelled("varqc, use_correlated_oberrs", "other observation errors", False),
    _not_modelled("lupd_satbiasc", "an update of the bias correction", False),
    _not_modelled(_banded("covinflate*"), "a constant inflation", 0),
    _not_modelled("pseudo_rh, massbal_adjust, taperanalperts", "changes to the state", False),
    _not_modelled("incvars_to_zero", "variables that are not updated", "none", ""),
)
KEYS = (
    Key(GROUP, "letkf_flag, letkf_novlocal", "an LETKF or the serial filter; no vertical taper"),
    Key(GROUP, "denkf, getkf", "the DEnKF; an LETKF needs both"),
    Key(GROUP, _banded("corrlength*"), "the horizontal taper; a negative one is not modelled"),
    Key(
        GROUP,
        _banded("lnsigcutoff*", "lnsigcutoffsat*", "lnsigcutoffps*"),
        "the vertical taper, that of radiances, and that of surface pressure",
    ),
    Key(GROUP, _banded("analpertwt*", "analpertwt*_rtpp"), "RTPS and RTPP"),
    Key(GROUP, "covinflatemin, covinflatemax", "bounds on the RTPS factor"),
    Key(GROUP, "latbound, delat", "the edge of the tropics, and its width"),
    Key(GROUP, "saterrfact", "a factor on the radiances' error variances"),
    Key(GROUP, "nobsl_max", "the LETKF takes that many, the horizontally nearest"),
    Key(GROUP, "paoverpb_thresh", "the serial filter skips observations that do little"),
    Key(GROUP, "sprd_tol", "rejects large innovations"),
    Key("satobs_enkf", "sattypes_rad", "the radiances that are used, in their order"),
    Key("ozobs_enkf", "sattypes_oz", "the same for ozone"),
    *_SWITCHES,
    *_CONDITIONAL,
)
# These concern the files, the grid, the work or EFSOI, or else act only with a key of `KEYS`.
_OTHERS = f"""datestring datapath nanals nlons nlats nlevs nvars regional nmmb fv3_native
    reducedgrid use_gfs_nemsio use_gfs_ncio netcdf_diag lobsdiag_forenkf write_spread_diag npefiles
    paranc nccompress write_fv3_incr write_ensmean save_inflation simple_partition
    letkf_bruteforce_search
    fgfileprefixes fgsfcfileprefixes anlfileprefixes anlsfcfileprefixes incfileprefixes
    incsfcfileprefixes statefileprefixes statesfcfileprefixes nhr_anal nhr_state fhr_assim
    nbackgrounds nstatefields imp_physics lupp cnvw_option cliptracers use_qsatensmean
    adp_anglebc angord use_edges emiss_bc newpc4pred biasvar numiter lupd_obspace_serial
    huber zhuberleft zhuberright sortinc iseed_perturbed_obs covl_efold mincorrlength_fact
    lnsigcovinfcutoff taperanalperts_akbot taperanalperts_aktop forecast_impact efsoi_cycling
    efsoi_flag eft wmoist adrate andataname gdatehr datehr tar_minlat tar_maxlat tar_minlon
    tar_maxlon tar_minlev tar_maxlev {_banded("corrlengthrdr*", "lnsigcutoffrdr*")}"""
_KNOWN = {*" ".join([_OTHERS, *(key.names for key in KEYS)]).replace(",", "").split()}


def unmodelled(
    source: str, group: Group, kinds: Collection[str], *, has_ozone: bool
) -> list[Notice]:
    """Warn of each key that is unknown, or in force and not modelled, for these kinds of file."""
    unknown = [f"the unknown key {name}" for name in group.values if name not in _KNOWN]
    names = [*_conditional(group, kinds, has_ozone=has_ozone), *unknown]
    switched_on = unmodelled_keys(source, _SWITCHES, GROUP, group.values)
    return [*switched_on, *(not_modelled(source, name) for name in names)]


def _conditional(group: Group, kinds: Collection[str], *, has_ozone: bool) -> Iterator[str]:
    if group.number("smoothparm", -1) > 0:
        yield "smoothparm"
    for name in _banded("obtimel*").split(", "):
        if abs(group.number(name, _ENDLESS_HOURS)) < _ENDLESS_HOURS:
            yield name
    if "conv_fed" in kinds:
        yield "the taper of conv_fed (corrlengthfed*, lnsigcutofffed*)"
    if group.logical("letkf_flag", False):
        return
    if group.integer("iassim_order", 0):
        yield "iassim_order"
    if has_ozone and group.logical("univaroz", True):
        yield "univaroz"
