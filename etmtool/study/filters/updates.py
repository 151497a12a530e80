"""What each filter does in a batch of B analyses of k members. A kernel can carry these classes."""

import numpy as np

from etmtool.arrays import Array, Floats
from etmtool.ensemble.caching import cached
from etmtool.ensemble.conditioning import condition_numbers
from etmtool.ensemble.low_rank import Transforms
from etmtool.ensemble.posterior import mean_weights
from etmtool.ensemble.predominance import predominance
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import Stack
from etmtool.ensemble.validity import measured_predominance
from etmtool.ensemble.variants import Choices, symmetric, unformed
from etmtool.local.observations import Observations
from etmtool.local.serial import followed, serial_transforms

# The figures of T that follow from its eigenvalues, and so need it to be symmetric.
OF_EIGENVALUES = (
    *("lambda_std", "offdiag_predicted", "dpp_ratio_predicted", "dpp_ratio_active"),
    "cond_transform",
)


class Update:
    """The LETKF's update. Any variant but the symmetric one needs the eigenvectors, `vectors`."""

    def __init__(self, stack: Stack, observations: Observations, *, vectors: bool = False) -> None:
        self._stack = stack
        self._observations = observations
        self._vectors = vectors

    @cached
    def spectrum(self) -> Spectrum:
        return Spectrum(self._stack, vectors=self._vectors, root=True)

    def transforms(self) -> Floats:
        """Return the filter's T (B, k, k); for an LETKF, the symmetric one."""
        return symmetric(self.spectrum)

    def variant(self, name: str, choices: Choices) -> Transforms:
        """Return T of a variant that the filter has; with few observations, it may be unformed."""
        return unformed(self.spectrum, name, choices)

    def mean_weights(self) -> Floats:
        """Return the weights (B, k) of the perturbations in the increment of the mean."""
        return mean_weights(self.spectrum)

    def corrected(self, rows: Floats) -> tuple[Floats, Floats] | None:
        """Return the analysis of `rows` (B, n, k) and their increments, if T does not give them."""
        return None

    def predominance(self) -> dict[str, Array]:
        """Return how nearly diagonal `transforms` are, and the condition numbers."""
        return predominance(self.spectrum) | condition_numbers(self.spectrum)


class SerialUpdate(Update):
    """The serial filter's update. The observations must carry the record of its pass."""

    @cached
    def spectrum(self) -> Spectrum:
        return Spectrum(self._stack)  # its T needs no eigenvectors

    @cached
    def _followed(self) -> tuple[Floats, Floats]:
        return serial_transforms(self._stack, self._observations)

    def transforms(self) -> Floats:
        return self._followed[0]

    def variant(self, name: str, choices: Choices) -> Floats:
        return self.transforms()

    def mean_weights(self) -> Floats:
        return self._followed[1]

    def corrected(self, rows: Floats) -> tuple[Floats, Floats] | None:
        stack = self._stack
        if not self._observations.rules.correction:
            return None
        after, shifts = followed(rows, stack.pairs(), self._observations, stack.is_compiled)
        return after, shifts[:, :, 0] / np.sqrt(stack.members - 1)

    def predominance(self) -> dict[str, Array]:
        figures = measured_predominance(self.transforms()) | condition_numbers(self.spectrum)
        return figures | dict.fromkeys(OF_EIGENVALUES, np.full(len(self._stack), np.nan))
