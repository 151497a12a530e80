"""A report as one HTML file, which holds its figures, fetches nothing and runs no script."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import BinaryIO

from etmtool import __version__
from etmtool.errors import EtmtoolError, missing_extra
from etmtool.report.report import Report


def page_writer(command: str) -> Callable[[Report, BinaryIO], None]:
    """Return a function that writes a report to a file as an HTML page.

    `command` is the shell command to quote on the page. Raise at once if Jinja2 or Matplotlib is
    missing, so that no work is wasted.
    """
    if not (find_spec("jinja2") and find_spec("matplotlib")):
        raise EtmtoolError(missing_extra("plot", "--html"))

    def write(report: Report, file: BinaryIO) -> None:
        from jinja2 import Environment, PackageLoader, StrictUndefined

        from etmtool.output.page.content import page_of
        from etmtool.output.page.words import has_long_word, unbroken
        from etmtool.output.text import printable

        environment = Environment(
            loader=PackageLoader(__name__, "."),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            finalize=lambda value: printable(value) if type(value) is str else value,
        )
        environment.filters["unbroken"] = unbroken
        environment.tests["long"] = has_long_word
        template = environment.get_template("page.html")
        text = template.render(page=page_of(report), command=command, version=__version__)
        file.write(text.encode())

    return write
