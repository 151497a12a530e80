"""The screened dump that every report starts from."""

from dataclasses import dataclass
from functools import cached_property

from etmtool.arrays import Floats, Ints
from etmtool.dumps.ensembles import Ensemble, matching_ensemble
from etmtool.dumps.fields import Contents, Labels
from etmtool.dumps.positions import Positions, read_positions


@dataclass(frozen=True)
class Dump:
    """Everything about observations has a row for each used one, in the file's order.

    Ensembles and positions are read on demand, so a dump is valid only while its file is open.
    """

    contents: Contents
    background: Ensemble  # Yb
    index: Ints  # the row in the file
    error_std: Floats
    correlation: Floats | None
    innovations: Floats | None
    types: Labels
    total: int
    dropped: dict[str, int]
    warnings: tuple[str, ...]

    @property
    def members(self) -> int:
        return self.background.members

    @property
    def used(self) -> int:
        return len(self.index)

    @cached_property
    def positions(self) -> Positions:
        positions = read_positions(self.contents, "obs", self.total, str(self.background))
        return positions.take(self.index)

    def ensemble(self, name: str) -> Ensemble | None:
        """Another ensemble of the same members, such as `Xb`, with all its rows."""
        field = self.contents.fields.get(name)
        return None if field is None else matching_ensemble(field, self.background)

    def positions_of(self, prefix: str, rows: Ensemble | None) -> Positions:
        """The `state` or `forecast` positions, checked against their ensemble if there is one."""
        length = None if rows is None else rows.shape[0]
        return read_positions(self.contents, prefix, length, str(rows))
