"""Scheduling as a Gymnasium environment."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, cast

import gymnasium
import numpy as np

from fedwireless.core.blas import one_blas_thread
from fedwireless.core.components import nested
from fedwireless.core.errors import ConfigError, OrderError, PluginError
from fedwireless.radio.policies.base import View
from fedwireless.radio.policies.scoring import ScoringPolicy
from fedwireless.simulation.by_hand import Outcome, Simulation
from fedwireless.simulation.stopping import is_budget_spent, is_goal_met

Reward = Callable[[Mapping[str, float], Mapping[str, float], Outcome], float]

_NUM_TRIALS = 2**31  # Without a seed, reset draws the number of its trial from this many.


def fall_in_objective(before: Mapping[str, float], after: Mapping[str, float], outcome: Outcome) -> float:
    """The default reward, which is how much a round lowered the objective.

    A round in which training diverges counts as if it had doubled the objective.
    """
    fall = before["objective"] - after["objective"]
    return fall if math.isfinite(fall) else -before["objective"]


class _CannotRender(ConfigError, TypeError):
    """Stable-Baselines3 first asks for pictures, and builds the environment without them after a TypeError."""


class SchedulingEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """A Gymnasium environment in which an agent schedules the UEs. :func:`fedwireless.make_env` builds it.

    An episode is a trial, and a step is a round. An observation is the table of :meth:`ScoringPolicy.features`, with a
    row for each of the K UEs. An action gives each UE a score, shape (K,), and those with the highest are scheduled.

    It can be pickled and deep-copied at any step, and the copy goes on exactly as the original would.

    Attributes:
        simulation: The :class:`fedwireless.Simulation` that plays the rounds.
    """

    def __init__(self, reward: Reward | None = None, render_mode: str | None = None, **keys: Any) -> None:
        if render_mode is not None:
            raise _CannotRender(f"render_mode={render_mode!r} is not allowed: the environment draws nothing. Use None.")
        if "trial" in keys or nested(keys).get("policy"):
            raise ConfigError("In an environment the agent is the policy, and reset(seed=) picks the trial. Remove it.")
        if not (reward is None or _takes_three_arguments(reward)):
            raise ConfigError("reward must be a function of (before, after, outcome): two rows of metrics and a round.")
        self.simulation = Simulation(0, **keys | {"policy": ScoringPolicy})
        self._reward = reward or fall_in_objective
        self._view: View | None = None  # The round that waits for an action, or None outside an episode.

        self.metadata = {"render_modes": []}  # A vector environment may write into it, so each has its own.
        num_ues = self.simulation.cell.num_ues
        num_features = len(ScoringPolicy.FEATURES)
        limit = ScoringPolicy.LIMIT
        self.action_space = gymnasium.spaces.Box(-1, 1, (num_ues,), np.float32)
        self.observation_space = gymnasium.spaces.Box(-limit, limit, (num_ues, num_features), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode, which is the trial with the number ``seed``, or a random trial without a seed.

        Returns:
            The first observation, and the trial's first row of metrics as ``info``.
        """
        if options:
            warnings.warn(
                "options has no effect on reset. Give keys to make_env, and the trial as seed=.", stacklevel=2
            )
        super().reset(seed=seed)
        trial = int(self.np_random.integers(_NUM_TRIALS)) if seed is None else seed
        self.simulation.reset(trial)
        self._row = self.simulation.metrics()
        if self.simulation.done:
            raise ConfigError("The trial ends before its first round, as its first row meets a key of stop. Raise it.")
        self._view = self.simulation.observe()
        return self._policy.features(self._view), self._info()

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play one round, in which the available UEs with the highest scores in ``action`` are scheduled.

        Returns:
            The next observation, the reward, ``terminated``, ``truncated``, and the row of metrics as ``info``. The
            episode is truncated in the round that spends a budget: ``rounds``, ``stop.seconds``, ``stop.joules`` or
            ``stop.bits``. It is terminated by any other key of ``stop``, by divergence, or once no UE can ever send
            again. Both may hold in one round.
        """
        if self._view is None:
            raise OrderError("No episode is going. Call reset() first, and after each episode's end.")
        simulation = self.simulation
        row_before = self._row
        scheduled = self._policy.best(action, self._view)
        outcome = simulation.act(scheduled)
        self._row = simulation.metrics()
        reward = self._reward(row_before, self._row, outcome)

        is_last_round = simulation.round == simulation.config["rounds"]
        terminated = self._is_terminal()
        truncated = is_last_round or is_budget_spent(simulation._trial.stop, self._row)
        if terminated or is_last_round:
            # No round follows, and a trace may have no further row. So the observation keeps this round's channel.
            view = self._view._replace(round=simulation.round)
        elif truncated:
            # A budget only cuts the episode short, so an agent needs the state that would have come next.
            with one_blas_thread():
                (view,) = simulation._trial.engine.open_round()
        else:
            view = simulation.observe()
        self._view = None if terminated or truncated else view
        return self._policy.features(view), self._checked_reward(reward), terminated, truncated, self._info()

    def render(self) -> None:
        """Draw nothing, as Gymnasium asks under ``render_mode=None``."""

    def _is_terminal(self) -> bool:
        """Whether the trial would end after this round even without any budget."""
        trial = self.simulation._trial
        # The trial itself would notice an infinite objective only at its next row of metrics.
        has_diverged = trial.has_diverged or math.isinf(self._row["objective"])
        return has_diverged or trial.engine.is_stranded or is_goal_met(trial.stop, self._row, trial.rows)

    def _checked_reward(self, reward: Any) -> float:
        """The reward as a finite float, or a PluginError. A NaN would silently ruin an agent's weights."""
        with suppress(TypeError, ValueError):
            number = float(reward)
            if math.isfinite(number):
                return number
        raise PluginError(
            f"The reward must be a finite number, but was {reward!r} after round {self.simulation.round}. A row holds "
            "NaN where a metric has no value, and an infinite objective once training has diverged."
        )

    @property
    def _policy(self) -> ScoringPolicy:
        return cast(ScoringPolicy, self.simulation.policy)

    def _info(self) -> dict[str, Any]:
        """The latest row of metrics without its NaNs, which would fail Gymnasium's checks for equality."""
        return {name: value for name, value in self._row.items() if not math.isnan(value)}


def _takes_three_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind("before", "after", "outcome")
    except TypeError:
        return False
    except ValueError:  # Compiled code may have no signature.
        pass
    return True
