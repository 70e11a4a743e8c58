"""What the parts of a simulation need of each other and offer, and the one check that compares them."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from enum import Enum
from typing import Any, NamedTuple

from fedwireless.core.components import Component
from fedwireless.core.errors import ConfigError

_NEWER_HOOKS = ("cost", "encode", "metrics", "on_delivery", "on_grant", "on_outcome", "respond", "superpose")


class Feature(Enum):
    """Something that one part of a simulation may need and another may offer, such as separate updates.

    Each member's value begins with the words for a part that lacks the feature, since only errors need words.

    Attributes:
        lack: For an error, words that follow the name of a choice which lacks the feature.
        groups: The groups whose choices must all offer it.
    """

    # The AP receives each update by itself.
    SINGLE_UPDATES = "gives the AP only a noisy sum of the updates", "uplink"
    # A policy may divide the spectrum.
    BANDWIDTH_GRANTS = "has fixed subchannels", "uplink"
    # Each upload is on one subchannel, which a policy may name.
    SUBCHANNELS = "does not put each UE on one subchannel", "uplink"
    # Each upload stays on the subchannel that follows from the policy's choice.
    KEPT_SUBCHANNELS = "moves the UEs to other subchannels as it pairs them", "uplink"
    # The spectrum is used as N subchannels.
    SEPARATE_SUBCHANNELS = "joins the subchannels into one", "policy"
    # The uplink holds whatever the directions from which the signals reach the AP's antennas.
    ANY_DIRECTIONS = "takes each channel's direction at the antennas to be uniformly random", "uplink"
    # Any number of UEs may share a subchannel.
    CROWDED_SUBCHANNELS = "has a rule of its own for who shares the spectrum", "uplink"
    # The signal is summed over the AP's antennas.
    ANTENNAS = "gives one power for each UE, and no gain for each antenna", "channel"
    # The UEs and the APs have positions.
    MAP = "places neither on a map", "channel"
    # The channel knows the power that reaches an AP from the UEs of other cells.
    NEIGHBOURS = "cannot give the interference of the UEs that other cells scheduled", "channel"
    # The models of several cells can be averaged.
    AVERAGING = "keeps dual variables that match only its own cell's model", "algorithm"
    # No UE is ever absent, drained, or without the model.
    EVERY_UE = "can leave a UE out", "availability", "battery", "downlink"
    # The scheduled UEs train on the AP's present model, within the round.
    SYNCHRONY = "has the UEs compute before they are scheduled, and on different models", "aggregation"
    # The AP may broadcast while UEs send.
    OVERLAP = "has the next model wait for the uploads, so there is nothing to overlap", "aggregation"
    # The algorithm is nothing but train_ues and combine_updates.
    TWO_HALVES = "is not split into what a UE computes from a given model and what the AP does with it", "algorithm"
    # The UEs train by SGD, whose steps and batches a policy may set.
    LOCAL_SGD = "solves a dual problem, and takes no such steps", "algorithm"
    # Each scheduled UE's update can be computed before it is known who is decoded.
    UPDATES_AHEAD = "makes its updates only within its step, once it knows who was decoded", "algorithm"
    # The algorithm sends its updates through the compression.
    COMPRESSION = "does not compress its updates", "algorithm"
    # The updates arrive unchanged.
    EXACT_UPDATES = "hides them from the AP", "compression"
    # A policy may set the bits of a number for each UE.
    BIT_GRANTS = "has no bits for each number", "compression"
    # A policy may set the share of the entries for each UE.
    FRACTION_GRANTS = "sends no chosen share of the entries", "compression"
    # The model's loss is convex.
    CONVEX_LOSS = "has none: its loss is not convex", "model"
    # The regulariser is strongly convex.
    STRONG_CONVEXITY = "is not one", "regulariser"

    def __init__(self, lack: str, *groups: str) -> None:
        self.lack = lack
        self.groups = groups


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
    """The base of every policy, channel, algorithm and other part that a config chooses.

    Its methods let a run refuse parts that do not go together. They are called before a trial starts, so they see only
    the part's options.
    """

    def __init_subclass__(cls, **keywords: Any) -> None:
        # An older plug-in may have a field with the name of a newer hook, which must not become the field's default.
        super().__init_subclass__(**keywords)
        for name in vars(cls).get("__annotations__", {}):
            if name in _NEWER_HOOKS and name not in vars(cls):
                setattr(cls, name, dataclasses.field())

    def declare_needs(self) -> Iterable[Need]:
        """The features that this part needs of the others."""
        return ()

    def declare_offers(self) -> Collection[Feature]:
        """The features that this part offers the others."""
        return ()

    def idle_keys(self) -> dict[str, str]:
        """The keys that the other options leave without effect, each with words to follow "KEY has no effect"."""
        return {}


class Parts:
    """The parts of one cell in one trial, by group: ``parts["policy"]`` is its own instance of the chosen policy.

    Args:
        choices: What the config chose for each group.
        made: Parts that have been built already, by group.
    """

    def __init__(self, choices: Mapping[str, Component], **made: Part) -> None:
        self._names = {group: f"{group}={choice.name}" for group, choice in choices.items()}
        self._parts = {group: made.get(group) or choice.create() for group, choice in choices.items()}

    def __getitem__(self, group: str) -> Any:
        return self._parts[group]

    def __contains__(self, group: str) -> bool:
        return group in self._parts

    def offers(self, feature: Feature) -> bool:
        """Whether the parts together offer ``feature``."""
        return not self._lacking(feature)

    def require(self, asker: str, need: Need) -> None:
        """Refuse a ``need`` that is not met, and name both sides. ``asker`` is a group, or a name."""
        for group in self._lacking(need.feature):
            lack = f"{self._names[group]} {need.feature.lack}"
            raise ConfigError(f"{self._names.get(asker, asker)} {need.reason}, and {lack}. {need.fix}")

    def _lacking(self, feature: Feature) -> list[str]:
        """The groups that would have to offer ``feature``, and do not."""
        return [group for group in feature.groups if feature not in self._parts[group].declare_offers()]

    def check(self) -> None:
        """Hold every part's needs against what the others offer."""
        for group, part in self._parts.items():
            for need in part.declare_needs():
                self.require(group, need)
