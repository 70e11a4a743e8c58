"""The function that builds the Gymnasium environment. This module can be imported without Gymnasium."""

import importlib.util
from typing import TYPE_CHECKING, Any

from fedwireless.core.errors import ConfigError

if TYPE_CHECKING:
    from fedwireless.simulation.environment import Reward, SchedulingEnv


def make_env(reward: "Reward | None" = None, render_mode: str | None = None, **keys: Any) -> "SchedulingEnv":
    """Build a Gymnasium environment in which an agent schedules the UEs.

    An episode is a trial, and a step is a round. An observation is the table of :meth:`ScoringPolicy.features`, with a
    row for each of the K UEs. An action gives each UE a score, shape (K,), and those with the highest are scheduled.

    ``gymnasium.make("fedwireless.envs:fedwireless/Scheduling-v0", **keys)`` builds it too.

    Args:
        reward: A function of the rows of metrics before and after a round, and of its :class:`fedwireless.Outcome`.
            By default it is the fall in the objective.
        render_mode: It must be None, since the environment draws nothing.
        keys: The config keys, as for :func:`fedwireless.run`. ``policy`` is not allowed, since the agent is the policy.
    """
    if not importlib.util.find_spec("gymnasium"):
        raise ConfigError('make_env needs Gymnasium. In your clone of fedwireless, run: pip install ".[rl]"')
    from fedwireless.simulation.environment import SchedulingEnv

    return SchedulingEnv(reward, render_mode, **keys)
