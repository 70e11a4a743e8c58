"""Scheduling as a Gymnasium environment."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, cast

import gymnasium
import numpy as np

from fedwireless.core.components import nested
from fedwireless.core.errors import ConfigError, OrderError, PluginError
from fedwireless.radio.policies.base import View
from fedwireless.radio.policies.scoring import ScoringPolicy
from fedwireless.simulation.by_hand import Outcome, Simulation

Reward = Callable[[Mapping[str, float], Mapping[str, float], Outcome], float]

_TRIALS = 2**31


def fall_in_objective(before: Mapping[str, float], after: Mapping[str, float], outcome: Outcome) -> float:
    """A round in which training diverges counts as if it had doubled the objective."""
    fall = before["objective"] - after["objective"]
    return fall if math.isfinite(fall) else -before["objective"]


class SchedulingEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """An episode is a trial, and a step is a round. An action scores the K UEs, and the best are scheduled.

    Attributes:
        simulation: The :class:`fedwireless.Simulation` behind it.
    """

    def __init__(self, reward: Reward | None = None, **keys: Any) -> None:
        if "trial" in keys or nested(keys).get("policy"):
            raise ConfigError("In an environment the agent is the policy, and reset(seed=) picks the trial. Remove it.")
        if not (reward is None or _takes_three_arguments(reward)):
            raise ConfigError("reward must be a function of (before, after, outcome): two rows of metrics and a round.")
        self.simulation = Simulation(0, **keys | {"policy": ScoringPolicy})
        self._reward = reward or fall_in_objective
        self._view: View | None = None
        num_ues, limit = self.simulation.cell.num_ues, ScoringPolicy.LIMIT
        self.action_space = gymnasium.spaces.Box(-1, 1, (num_ues,), np.float32)
        self.observation_space = gymnasium.spaces.Box(-limit, limit, (num_ues, len(ScoringPolicy.FEATURES)), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start the trial with the number ``seed``; without one, a trial at random. ``info`` is its first row."""
        if options:
            warnings.warn(
                "options has no effect on reset. Give keys to make_env, and the trial as seed=.", stacklevel=2
            )
        super().reset(seed=seed)
        self.simulation.reset(int(self.np_random.integers(_TRIALS)) if seed is None else seed)
        self._row = self.simulation.metrics()
        if self.simulation.done:
            raise ConfigError("The trial ends before its first round, as its first row meets a key of stop. Raise it.")
        self._open_round()
        return self._features.copy(), self._info()

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """The episode is truncated after ``rounds``, and terminated if the trial ends before."""
        if self._view is None:
            raise OrderError("No episode is going. Call reset() first, and after each episode's end.")
        simulation, before = self.simulation, self._row
        outcome = simulation.act(self._scorer.best(action, self._view))
        self._row = simulation.metrics()
        reward = self._reward(before, self._row, outcome)
        self._open_round()
        truncated = simulation.round == simulation.config["rounds"]
        terminated = self._view is None and not truncated
        return self._features.copy(), self._checked(reward), terminated, truncated, self._info()

    def _checked(self, reward: Any) -> float:
        """A NaN would spoil an agent's weights without a word."""
        with suppress(TypeError, ValueError):
            if math.isfinite(number := float(reward)):
                return number
        raise PluginError(
            f"The reward must be a finite number, but was {reward!r} after round {self.simulation.round}. A row holds "
            "NaN where a metric has no value, and an infinite objective once training has diverged."
        )

    @property
    def _scorer(self) -> ScoringPolicy:
        return cast(ScoringPolicy, self.simulation.policy)

    def _open_round(self) -> None:
        """After the last round, the features stay as they were. A trial would see an overflow only at its next row."""
        has_ended = self.simulation.done or math.isinf(self._row["objective"])
        self._view = None if has_ended else self.simulation.observe()
        if self._view is not None:
            self._features = self._scorer.features(self._view)

    def _info(self) -> dict[str, Any]:
        """Gymnasium compares these for equality, which a NaN would fail."""
        return {name: value for name, value in self._row.items() if not math.isnan(value)}


def _takes_three_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind("before", "after", "outcome")
    except TypeError:
        return False
    except ValueError:  # Compiled code may have no signature.
        pass
    return True
