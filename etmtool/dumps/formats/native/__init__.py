"""The native dump, in the forms that people write it."""

from etmtool.dumps.formats import Format
from etmtool.dumps.formats.native.groups import dumps_in
from etmtool.dumps.formats.native.reading import read_native
from etmtool.dumps.table import DATASETS

FORMAT = Format(
    lambda container: container.tree is not None,
    read_native,
    dumps_in,
    maps=DATASETS,
    takes_borrowed=True,
)
