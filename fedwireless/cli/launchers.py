"""How the jobs of each launcher share the cores."""

import os
import shutil
from typing import Any

from fedwireless.cli.arguments import Arguments
from fedwireless.core.errors import ConfigError
from fedwireless.runs.runner import available_cores


def prepare(arguments: Arguments) -> None:
    """Set the defaults that a launcher needs, unless the user has."""
    launcher = arguments.value("hydra/launcher")
    if launcher == "submitit_local":  # It would start every job at once, and end each after an hour.
        defaults = {"hydra.sweeper.max_batch_size": available_cores(), "hydra.launcher.timeout_min": 10**6}
        for key, value in defaults.items():
            arguments.overrides.setdefault(key, f"{key}={value}")
    if launcher == "submitit_slurm" and not shutil.which("srun"):
        raise ConfigError(
            "hydra/launcher=submitit_slurm needs Slurm, and srun was not found. Run it on a login node, "
            "or use hydra/launcher=submitit_local."
        )
    if launcher == "ray":
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        if arguments.value("hydra.launcher.ray.init.address") or os.environ.get("RAY_ADDRESS"):
            key = "hydra.launcher.ray.init.object_store_memory"  # The launcher sets one, and a cluster refuses it.
            arguments.overrides.setdefault(key, f"++{key}=null")


def is_serial(hydra: Any) -> bool:
    return hydra.launcher["_target_"].endswith("BasicLauncher")


def cores_of_a_job(hydra: Any) -> int:
    """The threads that one job may use, given Hydra's own config."""
    launcher, cores = hydra.launcher, available_cores()
    kind = launcher["_target_"].rpartition(".")[2]
    if kind == "JoblibLauncher":
        return max(1, cores // launcher.n_jobs) if launcher.n_jobs > 0 else 1
    if kind == "LocalLauncher":
        return max(1, cores // (hydra.sweeper.get("max_batch_size") or cores))
    if kind == "SlurmLauncher":
        return launcher.cpus_per_task or 1
    if kind == "RayLauncher":
        return max(1, int(launcher.ray.remote.get("num_cpus", 1)))
    return cores if is_serial(hydra) else 1
