"""An estimate of the work of fitting, by which the audit stops. Unlike a clock, it repeats."""

from dataclasses import dataclass


@dataclass
class Work:
    """A running estimate of the time spent fitting filter settings, in seconds of one core.

    Each method adds the cost of one step, from a formula whose constants are in microseconds.
    """

    seconds: float = 0.0

    def decomposing(self, stacks: int, analyses: int, gathered_obs: int, members: int) -> None:
        overhead, eigenvectors = 250 * stacks, analyses * members**2 / 8
        self.seconds += 1e-6 * (overhead + eigenvectors + gathered_obs * members / 30)

    def forming_transforms(self, analyses: int, obs: int) -> None:
        """Add the time to build transform matrices that have no closed form, such as serial ones.

        There is one for each of the `analyses`, which use `obs` observations in total.
        """
        self.seconds += 1e-6 * (400 * analyses + 8 * obs)

    def comparing(self, values: int, rotated_rows: int) -> None:
        self.seconds += 1e-6 * (300 + values * (1 + rotated_rows) / 8)

    def finding_patch(self, obs: int) -> None:
        self.seconds += 1e-6 * (1000 + obs / 5)

    def searching(self, pairs: float, is_compiled: bool) -> None:
        """Add the time to find the pairs of neighbouring observations for a serial filter."""
        self.seconds += 1e-6 * (600 + pairs * (0.08 if is_compiled else 0.3))

    def passing(self, obs: int, pairs: float, members: int, is_compiled: bool) -> None:
        """Add the time of one run of a serial filter over `obs` observations.

        `pairs` counts the updates of one row by one observation; `is_compiled` means with Numba.
        """
        each_obs, each_value = (0.3, 0.0008) if is_compiled else (25, 0.012)
        self.seconds += 1e-6 * (200 + each_obs * obs + each_value * pairs * members)
