"""The way into the Gymnasium environment. It can be imported without Gymnasium."""

import importlib.util
from typing import TYPE_CHECKING, Any

from fedwireless.core.errors import ConfigError

if TYPE_CHECKING:
    from fedwireless.simulation.environment import Reward, SchedulingEnv


def make_env(reward: "Reward | None" = None, **keys: Any) -> "SchedulingEnv":
    """A Gymnasium environment in which an agent schedules.

    Args:
        reward: A function of the rows of metrics before and after a round, and of its :class:`fedwireless.Outcome`.
            By default it is the fall in the objective.
        keys: Those of :func:`fedwireless.run`, but for ``policy``.
    """
    if not importlib.util.find_spec("gymnasium"):
        raise ConfigError('make_env needs Gymnasium. In your clone of fedwireless, run: pip install ".[rl]"')
    from fedwireless.simulation.environment import SchedulingEnv

    return SchedulingEnv(reward, **keys)
