"""A count of the work of fitting, by which the audit stops. With no clock, a result repeats."""

from dataclasses import dataclass


@dataclass
class Work:
    """About the seconds that one core has spent. The costs below are in microseconds."""

    seconds: float = 0.0

    def decomposing(self, stacks: int, analyses: int, gathered_obs: int, members: int) -> None:
        overhead, eigenvectors = 250 * stacks, analyses * members**2 / 8
        self.seconds += 1e-6 * (overhead + eigenvectors + gathered_obs * members / 30)

    def forming_transforms(self, analyses: int, obs: int) -> None:
        """For a variant that has no closed form, and may take its observations one at a time."""
        self.seconds += 1e-6 * (400 * analyses + 8 * obs)

    def comparing(self, values: int, rotated_rows: int) -> None:
        self.seconds += 1e-6 * (300 + values * (1 + rotated_rows) / 8)
