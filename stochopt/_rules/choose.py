"""Which rule serves which settings."""

from .._options.settings import Settings
from .._regions.region import Region
from .adaptive.rule import AdaptiveRule
from .base import Rule
from .textbook.rule import Textbook


def make_rule(settings: Settings, region: Region) -> Rule:
    """The one that `settings.rule` names."""
    return (Textbook if settings.rule == "textbook" else AdaptiveRule)(settings, region)
