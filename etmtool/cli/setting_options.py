"""The option of each of the filter's settings."""

from functools import partial

from etmtool.cli.command import Options
from etmtool.cli.option_kinds import (
    choice,
    complete_taper,
    complete_variant,
    count,
    number,
    option,
    repeatable,
    text,
    together,
)
from etmtool.errors import flag
from etmtool.scheme.forms import (
    PERTURBED,
    Choice,
    Count,
    Factors,
    Number,
    Setting,
    Switch,
    TaperSetting,
    Topic,
    Variant,
)
from etmtool.scheme.settings import SETTINGS


def of_settings(*, is_on_a_ring: bool) -> Options:
    topics = [topic for topic in Topic if not (is_on_a_ring and topic is Topic.GLOBE)]
    groups = [
        _option_of(name, setting)
        for topic in topics
        for name, setting in SETTINGS.items()
        if setting.topic is topic
    ]
    return together(*groups)


def _option_of(name: str, setting: Setting) -> Options:
    typed = flag(name)
    match setting:
        case Choice():
            return choice(typed, " ".join(setting.words), setting.help)
        case Number():
            return number(typed, setting.metavar, setting.help)
        case Count():
            return count(typed, setting.help)
        case Factors():
            return repeatable(typed, setting.metavar, setting.help)
        case Switch():
            return option(f"{typed}/{flag(f'no_{name}')}", default=None, help=setting.help)
        case TaperSetting():
            metavar = "[TYPE=]KIND:LENGTH"
            return text(typed, metavar, setting.help, multiple=True, shell_complete=complete_taper)
        case Variant():
            complete = partial(complete_variant, more=(PERTURBED,))
            return text(typed, "NAME", setting.help, shell_complete=complete)
    return text(typed, "VALUE", setting.help)
