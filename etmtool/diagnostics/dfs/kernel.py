"""DFS for a stack of analyses, and its shares among their observations."""

from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Array
from etmtool.ensemble.ensemble_size import SampleSpectrum
from etmtool.ensemble.estimates import residual_stderr
from etmtool.ensemble.information import information
from etmtool.ensemble.posterior import shares
from etmtool.ensemble.spectrum import Spectrum
from etmtool.local.engine import Batch, Result
from etmtool.study.at_observations import AtObs, global_figures, local_figures, spectrum_figures

_PREDICTED_AT_ONCE = 2500


@dataclass(frozen=True)
class DfsKernel:
    directions: int
    at_obs: AtObs = AtObs.NOTHING  # for a global analysis, or ones centred on the observations
    type_count: int = 0  # if not 0, share each analysis' DFS out among observations and types
    predicts: bool = False  # whether to predict what more members would draw

    def __call__(self, batch: Batch) -> Result:
        stack = batch.stack.with_innovations() if AtObs.INCREMENT in self.at_obs else batch.stack
        spectrum = Spectrum(stack)
        result = Result(spectrum_figures(spectrum) | information(spectrum, self.directions))
        if self.predicts and batch.is_compiled:
            from etmtool.local.listed import against_unlimited

            dfs, lacking = (result.analyses[key] for key in ("dfs", "directions_lacking"))
            result.analyses |= against_unlimited(spectrum, dfs, lacking)
        elif self.predicts:  # NumPy needs long batches for this, which `finish` has
            result.analyses["gamma"] = spectrum.gamma
        if self.at_obs and batch.is_global:
            result.observations = global_figures(spectrum, self.at_obs)
            result.analyses["dfs_residual_stderr"] = residual_stderr(spectrum)
        elif self.at_obs:
            result.analyses |= local_figures(batch, spectrum, self.at_obs)
        if self.type_count:
            self._share_out(batch, spectrum, result)
        return result

    def finish(self, rows: dict[str, Array]) -> None:
        if "gamma" not in rows:
            return
        # Analyses of like rank go together, so that few of the eigenvalues at hand are zero.
        order = np.argsort(rows["rank"], kind="stable")
        gamma, predicted = rows.pop("gamma"), Result()
        for some in np.split(order, range(_PREDICTED_AT_ONCE, len(order), _PREDICTED_AT_ONCE)):
            sample = SampleSpectrum.of(gamma[some], rows["directions_lacking"][some])
            part = Result(sample.against_unlimited(rows["dfs"][some]))
            predicted.absorb(part, some, len(order), None, 0)
        rows |= predicted.analyses

    def _share_out(self, batch: Batch, spectrum: Spectrum, result: Result) -> None:
        sums, uses = np.zeros((2, len(batch.observations)))
        by_type = np.zeros((len(batch.stack), self.type_count))
        for block, values in shares(spectrum):
            np.add.at(sums, block.obs, values)
            np.add.at(uses, block.obs, 1)
            np.add.at(
                by_type, (block.analyses[:, None], batch.observations.types[block.obs]), values
            )
        result.analyses["by_type"] = by_type
        result.observations |= {"share_sum": sums, "uses": uses}
