"""`etmtool transform --modulated`: the update where no k×k transform exists."""

from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Array, Ints
from etmtool.diagnostics.transform.matrices import Transformed
from etmtool.diagnostics.transform.state_update import state_update
from etmtool.ensemble.conditioning import condition_numbers
from etmtool.ensemble.information import information
from etmtool.ensemble.modulation import gain_form
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import ScaledStack
from etmtool.ensemble.variants import VARIANTS
from etmtool.local.engine import Batch, Result
from etmtool.notices import Kind, Notice
from etmtool.study.at_observations import spectrum_figures
from etmtool.study.options import Outputs
from etmtool.study.study import Study

# The variants that can use modulated members, and the transform whose formula each has.
GAIN_FORMS = {"gain": "symmetric", "denkf": "denkf"}
_OF_DFS = ("dfs", "dfs_lower", "dfs_upper", "dfs_cap")


def apply_gain_form(study: Study, variant: str) -> Transformed:
    assert study.modulated
    update = None
    warnings: list[Notice] = []
    if study.modulated.state is not None:
        update, warnings = state_update(study, [variant], study.modulated.state)
    elif Outputs.by(study.options).arrays:
        warnings = [Notice(Kind.LEFT_OUT, "Xa is left out: it needs Xb and Xb_mod")]

    def drain(analyses: Ints, rows: dict[str, Array]) -> None:
        assert update is not None
        update.apply(analyses, {variant: rows.pop("weights")}, rows.pop("mean_weights"))

    k = study.dump.members
    result = study.run(
        _Kernel(k, study.filter.directions, variant, with_weights=update is not None),
        problem=study.filter.for_updates(),
        drain=drain if update else None,
    )
    return Transformed(result, update.variables() if update else [], warnings)


@dataclass(frozen=True)
class _Kernel:
    """Computes the diagnostics and weights of the gain-form ETKF for a batch of analyses.

    Each observation's row holds the modulated members, followed by the ordinary ones.
    """

    members: int
    directions: int  # how many the modulated ensemble can span
    variant: str
    with_weights: bool

    def __call__(self, batch: Batch) -> Result:
        k = self.members
        spectrum = Spectrum(ScaledStack(batch.stack, columns=np.s_[:-k]))
        plain = Spectrum(ScaledStack(batch.stack, columns=np.s_[-k:]))
        figures = information(spectrum, self.directions)
        rows = spectrum_figures(spectrum) | {key: figures[key] for key in _OF_DFS}
        rows["cond_analysis"] = condition_numbers(spectrum)["cond_analysis"]
        rows["dfs_unmodulated"] = information(plain)["dfs"]
        if self.with_weights:
            form = VARIANTS[GAIN_FORMS[self.variant]].form
            assert form is not None
            rows["weights"], rows["mean_weights"] = gain_form(batch.stack, k, form)
        return Result(rows)
