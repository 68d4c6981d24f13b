"""Which rule serves which settings."""

from .._options.settings import Settings
from .._regions.region import Region
from .._rules.base import Rule
from .._rules.textbook.rule import Textbook
from .contest import Contest
from .last_trial import CheckedContest


def make_rule(settings: Settings, region: Region) -> Rule:
    """The one that `settings.rule` names."""
    return (Textbook if settings.rule == "textbook" else CheckedContest)(settings, region)


def successor(rule: Rule, settings: Settings) -> Rule:
    """For another number of outputs, which only the adaptive rule learns from the calls."""
    assert isinstance(rule, Contest)
    (new := CheckedContest(settings, rule.region)).take_over(rule)
    return new
