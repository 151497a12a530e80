"""What `--variant stored` finds."""

from typing import TYPE_CHECKING

from etmtool.arrays import Floats
from etmtool.bundles import bundle
from etmtool.ensemble.validity import VALID_BELOW
from etmtool.ensemble.variants import VARIANTS
from etmtool.notices import Notice
from etmtool.scheme.scheme import Scheme

if TYPE_CHECKING:  # the audit is slow to import, and no other variant needs it
    from etmtool.diagnostics.audit.fitting import FittedScheme

NUMBERS = ("inflation", "rtpp", "rtps", "posterior_inflation")  # that are fitted


@bundle
class Stored:
    """How well each variant reproduces the filter's T or Ya."""

    dataset: str  # "T" or "Ya"
    sample: int  # how many analyses or observations were compared
    population: int
    given: Scheme
    fits: list["FittedScheme"]  # the nearest variant first
    consistent: list[bool]
    matrices: Floats | None = None  # T of the study's analyses, if that is what was stored
    tolerance: float = VALID_BELOW  # the errors under which T is valid
    directions: int | None = None  # the number in which Ya can tell variants apart
    warnings: tuple[Notice, ...] = ()

    @property
    def is_valid(self) -> bool:
        """True if the filter's stored output matches a square-root variant that keeps the mean."""
        variant = VARIANTS[self.fits[0].scheme.filter_variant]
        return self.consistent[0] and variant.is_root and variant.keeps_mean

    @property
    def changed(self) -> list[str]:
        """The settings in which the best fit differs from those that were given."""
        differences = self.fits[0].scheme.differences(self.given)
        return [name for name in differences if name in (*NUMBERS, "relax_to")]
