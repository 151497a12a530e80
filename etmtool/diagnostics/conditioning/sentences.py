"""The worst condition number, and the routes that differ from the usual one, in words."""

from etmtool.diagnostics.common.sentences import in_analyses
from etmtool.diagnostics.conditioning.numbers import ConditioningNumbers
from etmtool.report.wording import number


def worst_finding(numbers: ConditioningNumbers) -> str:
    settings = numbers.account.settings
    where = "" if settings["at"] == "global" else f", at {numbers.worst['place'][0]}"
    if "sample" in settings:
        where += " (of those sampled)"
    # The verdict on precision has already said "at these points".
    centres = "" if settings["at"] == "points" else in_analyses(numbers.account)
    largest = number(numbers.analyses.distribution["cond_analysis"]["max"])
    return f"The condition number of I + G reaches {largest}{centres}{where}."


def route_caveats(numbers: ConditioningNumbers) -> list[str]:
    """Name any routes by which the verdict on single precision would be the other one."""
    is_safe = numbers.is_safe()
    others = [route for route in numbers.routes if numbers.is_safe(route) != is_safe]
    if not others:
        return []
    return [f"But it is {'not ' if is_safe else ''}safe by the route {' or '.join(others)}."]
