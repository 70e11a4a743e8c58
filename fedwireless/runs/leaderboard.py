"""The leaderboard's scenarios, and a run of each policy that applies to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from fedwireless.core.components import choice_in, choices, merged, nested, resolve
from fedwireless.core.defaults import CONF
from fedwireless.core.errors import ConfigError
from fedwireless.radio.policies.base import Policy
from fedwireless.results.leaderboard import METRIC
from fedwireless.results.result import Result
from fedwireless.runs.callbacks import Callback
from fedwireless.runs.runner import Run
from fedwireless.runs.sweeps import job_config, job_name
from fedwireless.simulation.config import Config

TARGETS = {"paper": 0.65, "harsh": 0.5, "cell": 0.75, "deadline": 0.65, "devices": 0.7}
"""Each scenario's target accuracy. Its settings are the preset ``board_NAME``. Both were fixed on seed 1000."""

_BASELINE = "rs"
_POOL_OVER_N = 1.5


@dataclass
class Scenario:
    """The checked config of each policy that applies, and the reason for each that does not."""

    name: str
    configs: dict[str, Config]
    skipped: dict[str, str]

    def run(self, root: Path, callbacks: Sequence[Callback] = ()) -> dict[str, Result]:
        """Do what is unfinished of each policy's run. A policy that refuses to start joins ``skipped``."""
        results = {}
        for policy, config in self.configs.items():
            folder = root / self.name / job_name({"policy": config.policy.target or policy})
            try:
                results[policy] = Run(config, folder, callbacks, continues=True, is_command=True).execute()
            except ConfigError as error:
                if policy == _BASELINE or (folder / "summary.json").exists():
                    raise ConfigError(f"In scenario {self.name}, policy {policy}: {error}") from None
                self.skipped[policy] = str(error)
        return results


def entrants(own: Sequence[str]) -> dict[str, str]:
    """Each policy's name, with its value for ``policy=``. RS and the user's come first, so faults show early."""
    named = {_BASELINE: _BASELINE}
    for path in own:
        if "." not in path and path not in choices("policy"):
            raise ConfigError(f"Cannot read '{path}': write a policy as module.Class, or a setting as key=value.")
        name = resolve("policy", nested({"policy": path})["policy"], Policy).name
        if name in choices("policy"):
            raise ConfigError(f"{name} is built in, and so is ranked already. Name only policies of your own.")
        if named.setdefault(name, path) != path:
            raise ConfigError(f"{named[name]} and {path} would both be listed as {name}. Rename one of the classes.")
    return named | {name: name for name in choices("policy")}


def scenarios(names: Sequence[str], own: Sequence[str], overrides: Mapping[str, Any]) -> list[Scenario]:
    """Check every run before any starts. What RS refuses, or a policy that applies nowhere, is an error."""
    policies = entrants(own)
    checked = [_scenario(name, policies, _settings(name, overrides)) for name in names]
    for policy, path in policies.items():
        if path in own and all(policy in scenario.skipped for scenario in checked):
            raise ConfigError(f"{path} runs in no scenario: {checked[0].skipped[policy]}")
    return checked


def _scenario(name: str, policies: Mapping[str, str], settings: Mapping[str, Any]) -> Scenario:
    scenario, grid = Scenario(name, {}, {}), {"policy": list(policies.values())}
    for policy, choice in policies.items():
        try:
            own = merged(_stronger_form(policy, settings), settings)
            scenario.configs[policy] = job_config(merged(own, {"policy": choice}), grid)
        except ConfigError as error:
            if policy == _BASELINE:
                raise ConfigError(f"In scenario {name}: {error}") from None
            scenario.skipped[policy] = str(error)
    config = scenario.configs[_BASELINE]
    if config.create_model().metric != METRIC:
        cause = "regress=true" if config.settings.regress else f"model={config.model.name}"
        raise ConfigError(f"The leaderboard ranks by {METRIC}, which {cause} lacks. Choose a classifier.")
    return scenario


def _stronger_form(policy: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The options that did best on seed 1000, where those are not the defaults."""
    sizes = settings["K"], settings["N"]
    pool = min(sizes[0], int(_POOL_OVER_N * sizes[1])) if all(isinstance(size, int) for size in sizes) else None
    forms = {"fastest": {"pool": pool}, "oort": {"pacer": True}, "importance": {"normalise": True}}
    return {"policy": forms[policy]} if policy in forms else {}


def _settings(name: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    preset = nested(yaml.safe_load((CONF / "experiment" / f"board_{name}.yaml").read_text(encoding="utf-8")))
    del preset["hydra"]  # Its own sweep, for the training command.
    given = nested(overrides)
    if choice_in(given.get("policy", {})):
        raise ConfigError("The leaderboard runs every policy. Add one of your own as module.Class, without policy=.")
    for group, options in given.items():
        choice = choice_in(options) if isinstance(options, dict) else {}
        if choice and choice_in(preset.get(group, {})) not in ({}, choice):
            del preset[group]  # Its options were for the choice that is replaced.
    if not given.get("data", {}).keys() & {"name", "_target_", "root", "download"}:
        # This folder holds no MNIST, so every machine ranks on the digits that the targets were fixed for.
        preset = merged(preset, {"data.root": str(CONF)})
    return merged(preset | {"plot": False}, given)
