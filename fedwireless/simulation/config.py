"""From a user's settings to a checked config, with the defaults that suit the model."""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from fedwireless.core.components import GROUPS, Component, choice_in, flat, nested, resolve
from fedwireless.core.errors import ConfigError, UnusedOption
from fedwireless.core.needs import Lineup
from fedwireless.core.options import build, options_of, unknown
from fedwireless.data import File, Mnist, Partition, Source
from fedwireless.data.sources.choice import resolve_data
from fedwireless.devices.availability.base import Availability
from fedwireless.devices.batteries.base import Battery
from fedwireless.devices.processors.base import Compute
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.algorithms.dual import DualAlgorithm
from fedwireless.learning.algorithms.sgd import WORK_KEYS, SgdAlgorithm
from fedwireless.learning.compression.base import Compression
from fedwireless.learning.models.base import Model
from fedwireless.learning.models.choice import model_of
from fedwireless.learning.models.linear import LinearModel, LinearRegression, Svm
from fedwireless.learning.models.neural import Mlp, NeuralModel
from fedwireless.learning.regularisers import L2, Regulariser
from fedwireless.radio.air_interface import fitted_cell
from fedwireless.radio.channels.base import Channel
from fedwireless.radio.downlinks.base import Downlink
from fedwireless.radio.policies.base import Policy
from fedwireless.radio.uplinks.base import Uplink
from fedwireless.simulation.aggregations.buffered import Buffered
from fedwireless.simulation.settings import Settings
from fedwireless.simulation.stopping import Stop

BASES: dict[str, type] = {
    "policy": Policy,
    "channel": Channel,
    "uplink": Uplink,
    "downlink": Downlink,
    "compute": Compute,
    "availability": Availability,
    "battery": Battery,
    "algorithm": Algorithm,
    "compression": Compression,
    "regulariser": Regulariser,
    "data": Source,
    "partition": Partition,
    "stop": Stop,
}
"""The class that a plug-in of each group derives from. A model is a torch module, and aggregation takes no plug-in."""

MAX_SAMPLES = 20_000_000
_BY_MODEL = ("algorithm", "data")  # Their defaults depend on the model.
_ADDED_SINCE_RELEASE = {
    "bandwidth",
    "power_dbm",
    "regress",
    "precision",
}  # A config that 0.1.0 stored is whole without them.


@dataclass(frozen=True)
class Config:
    """Everything that decides a run."""

    settings: Settings
    policy: Component
    channel: Component
    uplink: Component
    downlink: Component
    compute: Component
    availability: Component
    battery: Component
    aggregation: Component
    algorithm: Component
    compression: Component
    model: Component
    regulariser: Component
    data: Component
    partition: Component
    stop: Component
    notes: tuple[str, ...] = ()
    """What the user should know about the settings, such as a key that has no effect."""

    def as_dict(self) -> dict[str, Any]:
        """The form that ``summary.json`` stores and :func:`configure` reads."""
        return dataclasses.asdict(self.settings) | {group: getattr(self, group).as_dict() for group in GROUPS}

    def create_model(self) -> Model:
        return model_of(self.model, self.settings.regress)

    def lineup(self) -> Lineup:
        """New parts, for one trial."""
        return Lineup({group: getattr(self, group) for group in GROUPS}, model=self.create_model())

    def code_checksums(self) -> dict[str, str]:
        """One for each group that has a plug-in."""
        return {group: getattr(self, group).code_checksum() for group in GROUPS if getattr(self, group).target}


def configure(settings: Mapping[str, Any]) -> Config:
    """Check ``settings``, whose keys are those of the command line. It reads no data."""
    values = nested(settings)
    groups = {group: values.pop(group, {}) for group in GROUPS}
    for key in values:
        if key not in options_of(Settings):
            raise unknown("key", key, [*options_of(Settings), *GROUPS, "resume"])

    model_choice = resolve("model", groups["model"])
    model = model_of(model_choice)
    chosen = {group: resolve(group, groups[group], base) for group, base in BASES.items() if group not in _BY_MODEL}
    chosen["aggregation"] = _aggregation(groups["aggregation"])
    averager = _needs_fedavg(chosen)
    algorithm = _algorithm(groups["algorithm"], model, model_choice.name, "fedavg" if averager else model.algorithm)
    is_dual = algorithm.derives_from(DualAlgorithm)
    defaults = {"xi": model.head_xi if is_dual and isinstance(model, NeuralModel) else model.xi, "trials": model.trials}
    config = Config(
        build(Settings, values | {key: value for key, value in defaults.items() if values.get(key) is None}),
        algorithm=algorithm,
        model=model_choice,
        data=_data(groups["data"], model),
        notes=(),
        **chosen,
    )
    for group in GROUPS:
        if group != "model":
            _check_builds(group, getattr(config, group))
    parts = config.lineup()
    parts.check()
    fitted_cell(config.settings, parts)  # An uplink may refuse the cell.
    _check_settings(config, model, is_dual)
    if config.settings.regress:
        _check_regression(config)
    notes = list(_idle_notes(config, parts, flat(nested(settings))))
    if averager and model.algorithm != "fedavg" and not choice_in(groups["algorithm"]):
        notes.append(f"{averager} trains by fedavg, not {model.algorithm}. Compare with algorithm=fedavg.")
    return replace(config, notes=tuple(notes))


def _aggregation(given: dict[str, Any]) -> Component:
    component = resolve("aggregation", given)
    if component.target:
        raise ConfigError(
            f"aggregation={component.name} is not allowed: it takes no plug-in. Use sync or buffered, and put a rule "
            "of your own into an algorithm's combine_updates."
        )
    return component


def _needs_fedavg(chosen: Mapping[str, Component]) -> str | None:
    """The setting that rules out the dual algorithms as a default."""
    if getattr(chosen["uplink"].factory, "sums", False):
        return f"uplink={chosen['uplink'].name}"
    return "aggregation=buffered" if chosen["aggregation"].derives_from(Buffered) else None


def _idle_notes(config: Config, parts: Lineup, given: Mapping[str, Any]) -> Iterator[str]:
    """A note for each key that was set, and that a component declares to have no effect.

    A resolved config that is passed back holds every key, so there only a changed value counts as set.
    """
    is_resolved = options_of(Settings).keys() - _ADDED_SINCE_RELEASE <= given.keys()
    fields = dict(options_of(Settings))
    idle: dict[str, str] = {}
    if config.model.derives_from(LinearRegression):
        idle["regress"] = "on model=linreg, which always regresses."
    if config.settings.regress and config.model.derives_from(Mlp):
        idle["model.loss"] = "with regress=true, whose loss is the squared error."
    for group in GROUPS:
        component = getattr(config, group)
        fields |= {f"{group}.{name}": field for name, field in options_of(component.factory).items()}
        idle |= parts[group].idle_keys()
    for key, reason in idle.items():
        default = fields[key].default if key in fields else None
        if given.get(key) is not None and not (is_resolved and given[key] == default):
            yield f"{key} has no effect {reason}"


def _algorithm(given: dict[str, Any], model: Model, model_name: str, default: str) -> Component:
    algorithm = resolve("algorithm", given, Algorithm, default)
    options = dict(algorithm.options)
    if algorithm.derives_from(DualAlgorithm) and isinstance(model, LinearModel):
        for key in (*options_of(SgdAlgorithm), "warmup"):
            if given.get(key) is not None:
                raise UnusedOption(
                    f"algorithm.{key}",
                    f"algorithm.{key} has no meaning here: algorithm={algorithm.name} takes no SGD steps with "
                    f"model={model_name}. Remove it, or use algorithm=fedavg.",
                )
            options.pop(key, None)
    elif algorithm.derives_from(SgdAlgorithm) and "lr" in options:
        has_work = options["steps"] or options["epochs"]
        for key in ("lr", "batch_size") if has_work else WORK_KEYS:
            options[key] = options[key] or getattr(model.sgd, key) or None
    return replace(algorithm, options=options)


def _data(given: dict[str, Any], model: Model) -> Component:
    data = resolve_data(given)
    if not data.derives_from(Source):
        return data
    defaults: dict[str, Any] = {} if data.derives_from(File) else {"samples_per_ue": model.samples_per_ue}
    if isinstance(model, Svm) and data.derives_from(Mnist):
        defaults["classes"] = [0, 8]
    return resolve("data", defaults | given, Source)


def _check_builds(group: str, component: Component) -> None:
    try:
        inspect.signature(component.factory).bind(**component.options)
    except TypeError as error:
        raise ConfigError(f"Cannot build {group}={component.name}: {error}. Give it as {group}.NAME=VALUE.") from None


def _check_settings(config: Config, model: Model, is_dual: bool) -> None:
    settings, algorithm, regulariser = config.settings, config.algorithm.name, config.regulariser.name
    samples = config.data.options.get("samples_per_ue") or 1
    if settings.K * samples > MAX_SAMPLES:
        raise ConfigError(
            f"K={settings.K} UEs with data.samples_per_ue={samples} hold {settings.K * samples:,} samples, and "
            f"the limit is {MAX_SAMPLES:,}. Lower one of them."
        )
    for group in GROUPS:
        for name, values in getattr(config, group).lists_for_each_ue().items():
            if len(values) != settings.K:
                raise ConfigError(
                    f"{group}.{name} lists {len(values):,} values, and K={settings.K}. Give one number, or one for "
                    "each UE."
                )
    if config.stop.options.get("accuracy") and config.create_model().metric != "accuracy":
        raise ConfigError(f"stop.accuracy needs a classifier, and model={config.model.name} is none here. Remove it.")
    if is_dual and not settings.xi:
        raise ConfigError(f"algorithm={algorithm} works in the dual, which needs xi above 0. Or use algorithm=fedavg.")
    if config.regulariser.factory is not L2 and not settings.xi:
        raise ConfigError(f"regulariser={regulariser} has no effect at xi=0. Set xi above 0, such as xi=1e-4.")
    if settings.device != "cpu" and not isinstance(model, NeuralModel):
        raise ConfigError(f"device={settings.device} is for neural models; model={config.model.name} runs on the cpu.")
    if settings.precision != "float32" and not isinstance(model, NeuralModel):
        raise ConfigError(
            f"precision={settings.precision} is for neural models; model={config.model.name} works in float64."
        )


def _check_regression(config: Config) -> None:
    model = config.create_model()
    if model.target != "value":
        raise ConfigError(
            f"regress=true is for neural models, and model={config.model.name} cannot predict a value. "
            "Use model=linreg or model=mlp, or remove regress."
        )
    if isinstance(model, NeuralModel) and not config.data.create().regresses(model.target):
        raise ConfigError(
            f"regress=true needs labels that are values, and those of data={config.data.name} are classes. "
            "Give your own data, as in data=file data.path=FILE, or remove regress."
        )
