"""Sweepers that search, such as Optuna's, on the mean of a run's final metric."""

import logging
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob
from omegaconf import DictConfig, ListConfig, OmegaConf

from fedwireless.cli.job import Outcome
from fedwireless.cli.request import Request
from fedwireless.core.components import resolve
from fedwireless.core.errors import ConfigError
from fedwireless.learning.models.choice import model_of


def is_search(composed: DictConfig) -> bool:
    return not composed.hydra.sweeper["_target_"].endswith("BasicSweeper")


def check(request: Request) -> None:
    """Refuse what Optuna would crash on or ignore."""
    sweeper = request.composed.hydra.sweeper
    direction = OmegaConf.select(sweeper, "direction")
    if isinstance(direction, ListConfig) and len(direction) != 1:
        raise ConfigError("A search has one aim, the final metric. Give hydra.sweeper.direction one value, or none.")
    if OmegaConf.select(sweeper, "sampler._target_", default="").endswith("GridSampler"):
        raise ConfigError("Optuna's grid sampler crashes if its last job fails. A plain -m sweep runs the same grid.")
    if 0 < sweeper.get("max_failure_rate", 0) < 1:
        raise ConfigError("A search goes on after any number of failed jobs. Leave out hydra.sweeper.max_failure_rate.")
    if sweeper.get("storage") and _major("optuna") < 3 and _major("sqlalchemy") >= 2:
        raise ConfigError('hydra.sweeper.storage needs an older SQLAlchemy. Run: pip install "sqlalchemy<2"')
    for override in request.varying.values():
        interval: Any = override.value()
        if override.is_interval_sweep() and interval.start > interval.end:
            raise ConfigError(f"{override.input_line} is empty. Give the lower end first.")


def _major(package: str) -> int:
    return int(version(package).partition(".")[0])


def defaults(request: Request) -> list[str]:
    return _direction(request) + _seed(request.composed.hydra.sweeper)


def prepare(sweeper: Any, request: Request) -> list[str]:
    """Make ``sweeper`` ready, and return its overrides: the last for each key, from the file or the command line.

    Optuna would let any single value beat a later interval, and cannot read a glob.
    """
    sweeper.params = {}
    logging.getLogger("optuna").setLevel(logging.WARNING)
    logging.getLogger(type(sweeper).__module__).setLevel(logging.CRITICAL)  # It calls a failed job a wrong type.
    params = request.composed.hydra.sweeper.get("params") or {}
    lines = [*(f"{key}={value}" for key, value in params.items()), *request.composed.hydra.overrides.task]
    parsed = OverridesParser.create(request.hydra.config_loader).parse_overrides(lines)
    last: dict[str, str] = {}
    for override, line in zip(parsed, lines, strict=True):
        key, is_glob = override.key_or_group, isinstance(override.value(), Glob)
        last[key] = f"{key}=choice({','.join(override.sweep_string_iterator())})" if is_glob else line
    return list(last.values())


def _seed(sweeper: DictConfig) -> list[str]:
    """With a seed, the same command draws the same points, and so finds the jobs that it has finished.

    A stored study remembers its points, and a seed would only make it draw them again.
    """
    sampler = sweeper.get("sampler") or {}
    is_unseeded = "seed" in sampler and sampler["seed"] is None
    return ["hydra.sweeper.sampler.seed=0"] if is_unseeded and not sweeper.get("storage") else []


def _direction(request: Request) -> list[str]:
    """Optuna would minimise an accuracy. Unless the user gives the direction, the model's metric does."""
    composed = request.composed
    if not OmegaConf.is_missing(composed.hydra.sweeper, "direction"):
        return []
    name = next(iter(request.grid().get("model", [])), "")
    own = {"_target_": composed.model["_target_"]} if "_target_" in composed.model else {"name": composed.model.name}
    model = resolve("model", {"_target_" if "." in name else "name": name} if name else own)
    regress = next(iter(request.grid().get("regress", [])), composed.get("regress"))
    metric = model_of(model, bool(regress)).metric
    return [f"hydra.sweeper.direction={'maximize' if metric == 'accuracy' else 'minimize'}"]


def report(composed: DictConfig, outcomes: Sequence[Outcome]) -> str:
    outcomes = list({outcome.name: outcome for outcome in outcomes}.values())  # A point can be drawn twice.
    finished = [outcome for outcome in outcomes if outcome.value is not None]
    if not finished or "direction" not in composed.hydra.sweeper:
        return f"\n{len(finished)} of {len(outcomes)} jobs finished."
    pick = max if "maximize" in str(composed.hydra.sweeper.direction) else min
    best = pick(finished, key=lambda outcome: outcome.value or 0.0)
    return (
        f"\nBest of {len(finished)} jobs: {best.metric} {best.value:.4g}, in {best.folder}\n"
        "The best of many looks better than it is. Run it again with another seed before you report it."
    )
