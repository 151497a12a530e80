"""What is measured of each side by itself: its settings, and the four figures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from etmtool.bundles import bundle
from etmtool.checks.examination import Search
from etmtool.diagnostics.checkup.examination import MOST_ANALYSES
from etmtool.diagnostics.checkup.settings import find_settings, modulation_of, with_found
from etmtool.diagnostics.common.account import (
    Account,
    case_account,
    pool_accounts,
    with_ensemble_checked,
)
from etmtool.diagnostics.common.course import FOUR_FIGURES
from etmtool.diagnostics.common.cycles import medians
from etmtool.diagnostics.compare.observations import Observed, observed_in
from etmtool.diagnostics.transform import numbers as transform
from etmtool.dumps.dump import MeansAndSpreads
from etmtool.errors import InputError
from etmtool.history.keys import Time
from etmtool.notices import Kind, Notice
from etmtool.report.tables import Summary
from etmtool.scheme.scheme import SCHEME_NAMES
from etmtool.study.case import Case, with_inflation_field
from etmtool.study.filters import filter_type
from etmtool.study.opening import Opened, study_of

_WITH_SCALES = (*FOUR_FIGURES, "rank", "n_obs", "dfs_cap")


@bundle
class Side:
    account: Account  # of its paired cycles
    times: Sequence[Time]  # of each of those
    figures: Summary  # the median over the cycles of each one's median
    settings: Mapping[str, Any]  # None for one that changes within the run
    are_settings_known: bool  # whether any is stated, or an audit found them


class SideRecorder:
    """Measures one side's cycles in turn, and keeps a few numbers of each."""

    def __init__(self) -> None:
        self._search: Search | None = None
        self._accounts: list[Account] = []
        self._figures: list[Summary] = []
        self._warnings: list[Notice] = []
        self._are_settings_known = False

    def read(self, opened: Opened) -> Observed:
        modulation = modulation_of(opened)
        self._search = find_settings(opened, modulation, self._search)
        options = with_found(opened, self._search.settings)
        case = opened.case(
            options | {"arrays": False, "plot": False, "tables": ()}, modulation=modulation
        )
        observed = observed_in(case.dump)
        self._are_settings_known |= self._search.fits or bool(case.stated)
        account, figures = _four_figures(case)
        said = {(warning.kind, warning.topic) for warning in self._warnings}
        self._warnings += [w for w in account.warnings if (w.kind, w.topic) not in said]
        match = account.match and replace(account.match, rows={})
        self._accounts.append(replace(account, match=match, warnings=()))
        self._figures.append({key: figures[key] for key in _WITH_SCALES if key in figures})
        return observed

    def side(self) -> Side:
        account = pool_accounts(self._accounts).warned(*self._warnings)
        settings = {
            name: account.settings.get(name)
            for name in (*SCHEME_NAMES, "modes")
            if any(each.settings.get(name) is not None for each in self._accounts)
        }
        times = [each.time for each in self._accounts]
        return Side(
            account, times, medians(self._figures, _WITH_SCALES), settings, self._are_settings_known
        )


def _four_figures(case: Case) -> tuple[Account, Summary]:
    """Return the medians that `transform` gives, or a warning that says why there are none."""
    case = with_inflation_field(case)
    try:
        if isinstance(case.dump, MeansAndSpreads):
            raise InputError("they need every member to be stored")
        study = study_of(case, most=MOST_ANALYSES, passes=2)
        numbers = transform.measure(
            study,
            [filter_type(case).only_variant or "symmetric"],
            shift=None,
            order="file",
            span=None,
            may_leave_out=False,
            save_matrices=False,
        )
    except InputError as error:  # the verdict does not need them
        warning = Notice(Kind.LEFT_OUT, f"the figures of T are left out: {error}", "figures")
        return case_account(case).warned(warning), {}
    account = with_ensemble_checked(numbers.account, study)
    if not study.filter.has_transform:
        text = "the figures of T are left out: a modulated filter has none"
        account = account.warned(Notice(Kind.LEFT_OUT, text, "figures"))
    return account, numbers.analyses.summary
