"""Importing this module registers the environment of :func:`fedwireless.make_env` with Gymnasium.

Gymnasium imports the module that stands before the colon in an id, so this needs no import of its own:

>>> env = gymnasium.make("fedwireless.envs:fedwireless/Scheduling-v0", K=20, N=4)  # doctest: +SKIP
"""

import gymnasium

gymnasium.register("fedwireless/Scheduling-v0", entry_point="fedwireless:make_env")
