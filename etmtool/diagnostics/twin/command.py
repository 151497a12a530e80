"""`etmtool twin`: what each variant does to a filter's error when it is cycled."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from etmtool.arrays import require_memory
from etmtool.diagnostics.transform.selection import serial_names, variant_names
from etmtool.diagnostics.twin.findings import word
from etmtool.diagnostics.twin.numbers import measure
from etmtool.errors import UsageError, flag
from etmtool.local.executors import open_executor
from etmtool.report.report import Report
from etmtool.scheme.parsing import declare
from etmtool.scheme.scheme import PERTURBED, Scheme
from etmtool.scheme.settings import OPTION_NAMES
from etmtool.study.options import listed
from etmtool.twin.lorenz96 import Experiment

_MOST_SPIN_UP = 400


def twin(
    *,
    variant: str | Sequence[str] | None = None,
    spin_up: int | None = None,
    keep: int = 0,
    lead: int = 4,
    store: Callable[[int, dict[str, Any]], None] | None = None,
    workers: int | None = None,
    **setup: Any,
) -> Report:
    """Cycle each transform variant in a Lorenz-96 twin experiment, and report its errors.

    Parameters
    ----------
    variant
        The transform variants to compare. The default is the one of the filter's settings.
    spin_up
        How many first cycles are not scored. The default is a fifth of them, at most 400.
    keep, store
        `store` is called with the number and the dump (a dict of arrays) of each of the first
        variant's last `keep` cycles.
    lead
        The length, in model steps, of the forecast in each of those dumps.
    workers
        How many variants may run at once.
    **setup
        The filter's settings, such as `inflation`, and the fields of `Experiment`.

    Returns
    -------
    Report
        Each variant's errors against the truth, and its spread.
    """
    options = {name: setup.pop(name) for name in OPTION_NAMES if name in setup}
    variant = variant or options.pop("filter_variant", None)
    scheme = declare(options, {"inflation": Experiment.scheme.inflation}).scheme
    names = _names(variant or scheme.variant, scheme)
    experiment = Experiment(scheme=replace(scheme, filter_variant=names[0]), **setup)
    spin_up = min(_MOST_SPIN_UP, experiment.cycles // 5) if spin_up is None else spin_up
    _check(experiment, names, spin_up)
    with open_executor(workers) as executor:
        numbers = measure(experiment, names, executor, spin_up=spin_up, keep=keep)
    if store:
        for cycle_number, cycle in numbers.last_cycles:
            store(cycle_number, experiment.dump(cycle, lead))
    return word(replace(numbers, last_cycles=()))


def _names(variant: str | Sequence[str], scheme: Scheme) -> list[str]:
    """Return the variants to cycle with."""
    if PERTURBED in (asked := listed(variant)):
        raise UsageError("a twin cycles with a transform, and so cannot perturb observations")
    if scheme.is_serial:
        return serial_names([] if asked == ["all"] else asked)
    return [name for name in variant_names(variant) if name != "stored" or asked != ["all"]]


def _check(experiment: Experiment, names: Sequence[str], spin_up: int) -> None:
    scheme, settings = experiment.scheme, vars(experiment.scheme) | vars(experiment)
    if scheme.localize and scheme.localize.unit:
        raise UsageError(
            f"--localize: a twin's lengths are in grid points, unlike {scheme.localize}"
        )
    if not scheme.localize and (scheme.length_factor or scheme.select == "nearest"):
        raise UsageError("--length-factor and --select nearest need --localize")
    if scheme.localize_by_type or scheme.needs_sphere:
        raise UsageError("a twin has one taper; --length-factor TYPE=F changes a type's length")
    if scheme.is_serial and scheme.max_obs:
        raise UsageError("a serial filter has no local analyses for --max-obs to thin")
    experiment.filter()
    if "stored" in names:
        raise UsageError("a twin experiment has no stored transform")
    if not spin_up < experiment.cycles:
        raise UsageError("--spin-up must leave at least one of the --cycles")
    for name, high in (("inflation", 1e3), ("obs_error", 1e3), ("forcing", 20)):
        if not 1e-6 <= settings[name] <= high:
            raise UsageError(f"{flag(name)} takes a number from 1e-6 to {high:g}")
    size = experiment.variables * (experiment.ensemble_size**2 + experiment.variables)
    require_memory(64 * size, "this experiment")
