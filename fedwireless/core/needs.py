"""What the parts of a simulation need of each other and offer, and the one check that compares them."""

from collections.abc import Collection, Iterable, Mapping
from enum import Enum
from typing import Any, NamedTuple

from fedwireless.core.components import Component
from fedwireless.core.errors import ConfigError


class Feature(Enum):
    """Something that a part may offer. Each has the group that can offer it, and words for a choice that does not."""

    SINGLE_UPDATES = "uplink", "gives the AP only a noisy sum of the updates"
    BANDWIDTH_GRANTS = "uplink", "has fixed subchannels"
    CROWDED_SUBCHANNELS = "uplink", "has a rule of its own for who shares the spectrum"
    ANTENNAS = "channel", "gives one power for each UE, and no gain for each antenna"
    COMPRESSION = "algorithm", "does not compress its updates"
    EXACT_UPDATES = "compression", "hides them from the AP"
    CONVEX_LOSS = "model", "has none: its loss is not convex"
    STRONG_CONVEXITY = "regulariser", "is not one"

    def __init__(self, group: str, lack: str) -> None:
        self.group, self.lack = group, lack


class Need(NamedTuple):
    """A feature that a part cannot do without.

    Attributes:
        reason: Words to follow the part's name, such as "grants bandwidth".
        fix: A sentence on what the user can do.
    """

    feature: Feature
    reason: str
    fix: str


class Part:
    """Base of every group's classes. Its methods are asked before a trial starts, so they see only the options."""

    def declare_needs(self) -> Iterable[Need]:
        """What it needs of the other parts."""
        return ()

    def declare_offers(self) -> Collection[Feature]:
        """What it offers them."""
        return ()

    def idle_keys(self) -> dict[str, str]:
        """The keys that the other options leave without effect, each with words to follow "KEY has no effect"."""
        return {}


class Lineup:
    """A new instance of each of the ``choices``, by group."""

    def __init__(self, choices: Mapping[str, Component], **made: Part) -> None:
        self._names = {group: f"{group}={choice.name}" for group, choice in choices.items()}
        self._parts = {group: made.get(group) or choice.create() for group, choice in choices.items()}

    def __getitem__(self, group: str) -> Any:
        return self._parts[group]

    def items(self) -> Iterable[tuple[str, Part]]:
        return self._parts.items()

    def offers(self, feature: Feature) -> bool:
        return feature in self._parts[feature.group].declare_offers()

    def require(self, asker: str, need: Need) -> None:
        """Refuse a ``need`` that is not met, and name both sides. ``asker`` is a group, or a name."""
        if not self.offers(need.feature):
            lack = f"{self._names[need.feature.group]} {need.feature.lack}"
            raise ConfigError(f"{self._names.get(asker, asker)} {need.reason}, and {lack}. {need.fix}")

    def check(self) -> None:
        """Hold every part's needs against what the others offer."""
        for group, part in self._parts.items():
            for need in part.declare_needs():
                self.require(group, need)
