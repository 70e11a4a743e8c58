"""Supports sweepers that search, such as Optuna's. They optimise the mean of a run's final metric."""

import logging
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob
from omegaconf import DictConfig, ListConfig, OmegaConf

from fedwireless.cli.job import JobOutcome
from fedwireless.cli.request import Request
from fedwireless.core.components import resolve
from fedwireless.core.errors import ConfigError
from fedwireless.learning.models.choice import model_of


def is_search(composed: DictConfig) -> bool:
    """Tell whether the sweeper picks the points itself. Hydra's basic sweeper runs every point of a grid."""
    return not composed.hydra.sweeper["_target_"].endswith("BasicSweeper")


def check(request: Request) -> None:
    """Refuse the settings that Optuna would crash on or ignore."""
    sweeper = request.composed.hydra.sweeper
    direction = OmegaConf.select(sweeper, "direction")
    if isinstance(direction, ListConfig) and len(direction) != 1:
        raise ConfigError("A search has one aim, the final metric. Give hydra.sweeper.direction one value, or none.")
    if OmegaConf.select(sweeper, "sampler._target_", default="").endswith("GridSampler"):
        raise ConfigError("Optuna's grid sampler crashes if its last job fails. A plain -m sweep runs the same grid.")
    if 0 < sweeper.get("max_failure_rate", 0) < 1:
        raise ConfigError("A search goes on after any number of failed jobs. Leave out hydra.sweeper.max_failure_rate.")
    if sweeper.get("storage") and _major_version("optuna") < 3 and _major_version("sqlalchemy") >= 2:
        raise ConfigError('hydra.sweeper.storage needs an older SQLAlchemy. Run: pip install "sqlalchemy<2"')
    for override in request.swept.values():
        interval: Any = override.value()
        if override.is_interval_sweep() and interval.start > interval.end:
            raise ConfigError(f"{override.input_line} is empty. Give the lower end first.")


def _major_version(package: str) -> int:
    return int(version(package).partition(".")[0])


def extra_overrides(request: Request) -> list[str]:
    """Return overrides for a search's direction and seed, where the user has not set them."""
    return _direction_override(request) + _seed_override(request.composed.hydra.sweeper)


def _direction_override(request: Request) -> list[str]:
    """Maximise an accuracy, and minimise any other metric. By itself, Optuna would always minimise."""
    composed = request.composed
    if not OmegaConf.is_missing(composed.hydra.sweeper, "direction"):
        return []
    # If the model is swept, its first value stands for all, as the jobs of a search must share their metric.
    grid = request.grid()
    swept_model = grid["model"][0] if grid.get("model") else None
    if swept_model:
        choice = {"_target_" if "." in swept_model else "name": swept_model}
    elif "_target_" in composed.model:
        choice = {"_target_": composed.model["_target_"]}
    else:
        choice = {"name": composed.model.name}
    regress = grid["regress"][0] if grid.get("regress") else composed.get("regress")
    metric = model_of(resolve("model", choice), bool(regress)).metric
    return [f"hydra.sweeper.direction={'maximize' if metric == 'accuracy' else 'minimize'}"]


def _seed_override(sweeper: DictConfig) -> list[str]:
    """Seed the sampler, so that the same command draws the same points and finds the jobs that it has finished.

    A study in ``hydra.sweeper.storage`` gets no seed. It remembers its points, and a seed would only repeat them.
    """
    sampler = sweeper.get("sampler") or {}
    is_unseeded = "seed" in sampler and sampler["seed"] is None
    return ["hydra.sweeper.sampler.seed=0"] if is_unseeded and not sweeper.get("storage") else []


def prepare(sweeper: Any, request: Request) -> list[str]:
    """Make ``sweeper`` ready to start, and return the overrides to pass to it.

    They are the last override of each key, from the config file or the command line, because Optuna would let any
    single value win over a later interval. A glob is written out as a list, because Optuna cannot read one.
    """
    sweeper.params = {}  # The returned overrides include these.
    logging.getLogger("optuna").setLevel(logging.WARNING)
    # The sweeper would log each failed job as having returned a value of the wrong type.
    logging.getLogger(type(sweeper).__module__).setLevel(logging.CRITICAL)

    words = [*request.sweeper_params(), *request.composed.hydra.overrides.task]
    overrides = OverridesParser.create(request.hydra.config_loader).parse_overrides(words)
    last_of_key: dict[str, str] = {}
    for override, word in zip(overrides, words, strict=True):
        key = override.key_or_group
        if isinstance(override.value(), Glob):
            last_of_key[key] = f"{key}=choice({','.join(override.sweep_string_iterator())})"
        else:
            last_of_key[key] = word
    return list(last_of_key.values())


def report(composed: DictConfig, outcomes: Sequence[JobOutcome]) -> str:
    """Return the closing message of a search, which names its best job."""
    distinct = {outcome.name: outcome for outcome in outcomes}  # A point can be drawn twice.
    finished = [outcome for outcome in distinct.values() if outcome.value is not None]
    if not finished or "direction" not in composed.hydra.sweeper:
        return f"\n{len(finished)} of {len(distinct)} jobs finished."
    pick = max if "maximize" in str(composed.hydra.sweeper.direction) else min
    best = pick(finished, key=lambda outcome: outcome.value or 0.0)
    return (
        f"\nBest of {len(finished)} jobs: {best.metric} {best.value:.4g}, in {best.folder}\n"
        "The best of many looks better than it is. Run it again with another seed before you report it."
    )
