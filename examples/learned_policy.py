"""Train a scheduler by PPO, wrap it as a policy, and rank it against the built-ins on other seeds.

pip install ".[rl]" stable-baselines3
python -m examples.learned_policy [STEPS]
"""

import sys
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import fedwireless

SETTING: dict[str, Any] = {
    **{"K": 20, "N": 2, "theta": 10, "rounds": 40, "algorithm": "fedavg", "model": "logreg", "partition": "dirichlet"},
    "data": {"classes": [0, 1, 2, 3], "samples_per_ue": 10, "test_samples": 200},
}
BUILT_INS = ["rs", "rr", "pf", "best_channel", "age", "power_of_choice", "update_norm", "importance", "fastest", "oort"]


class Learned(fedwireless.ScoringPolicy):
    """It gets the features that the environment gave in training."""

    def scores(self, features: np.ndarray) -> np.ndarray:
        return agent.predict(features, deterministic=True)[0]


if __name__ == "__main__":
    steps = int(sys.argv[1]) if sys.argv[1:] else 150_000
    torch.set_num_threads(1)
    environments = make_vec_env(lambda: fedwireless.make_env(seed=1000, **SETTING), n_envs=4, seed=0)
    scaled = VecNormalize(environments, norm_obs=False)  # The rewards are small.
    agent = PPO("MlpPolicy", scaled, n_steps=min(512, steps), batch_size=256, gamma=0.9, seed=0, device="cpu")
    agent.learn(steps)

    results = fedwireless.sweep({"policy": [*BUILT_INS, Learned]}, seed=0, trials=40, **SETTING)
    learned = results[-1].final("objective")
    print("rank  policy           final objective  minus Learned's (95% CI)")
    for rank, result in enumerate(sorted(results, key=lambda result: result.final("objective").mean()), 1):
        name, objective = result.config["policy"]["name"], result.final("objective")
        margin = 2.02 * (objective - learned).std(ddof=1) / np.sqrt(len(learned))  # Student's t for 40 paired trials
        print(f"{rank:4}  {name:16} {objective.mean():15.3f}  {(objective - learned).mean():+.3f} ± {margin:.3f}")
