"""Builds a trial from its parts."""

from dataclasses import replace

from fedwireless.core.errors import PluginError
from fedwireless.core.needs import Lineup
from fedwireless.core.streams import Streams
from fedwireless.data import Column, Dataset, Scaler, Shares
from fedwireless.learning.algorithms.base import Algorithm, Protocol
from fedwireless.learning.algorithms.dual import DualAlgorithm
from fedwireless.learning.learner import Learner
from fedwireless.learning.models.neural import NeuralModel
from fedwireless.learning.task import LocalSgd, Problem, Task
from fedwireless.radio.air_interface import fitted_cell
from fedwireless.simulation.cloud import SeparateCells, SharingCells
from fedwireless.simulation.config import Config
from fedwireless.simulation.engine import Engine
from fedwireless.simulation.network import Network
from fedwireless.simulation.settings import Settings

_POOLED = "The clients' samples are pooled and shared out anew. To make each client a UE, use partition=column."


def check_inputs(settings: Settings, parts: Lineup) -> tuple[dict[str, str | None], list[str]]:
    """The checksums of any files of the channel and the availability, by their keys in a summary; and notes on them."""
    channel, availability = parts["channel"], parts["availability"]
    checksums = {
        "channel_checksum": channel.check(fitted_cell(settings, parts), settings.rounds),
        "channel_checksum_of_format_1": channel.checksum_of_format_1(),
        "availability_checksum": availability.check(settings.cells * settings.K),
    }
    return checksums, [*channel.input_notes(), *availability.input_notes()]


def load_data(parts: Lineup) -> tuple[Dataset, Scaler]:
    """The data of a run, which all its trials share."""
    source, model = parts["data"], parts["model"]
    dataset = model.suited(source.load(model.target))
    model.check(dataset)
    if dataset.is_by_client and not isinstance(parts["partition"], Column):
        dataset = replace(dataset, notes=(*dataset.notes, _POOLED), test_owners=None)
    return dataset, source.scaler(dataset, standardise_pixels=isinstance(model, NeuralModel))


def problem_of(
    config: Config, parts: Lineup, dataset: Dataset, scaler: Scaler, streams: Streams, threads: int
) -> Problem:
    """It shares the data out among the UEs."""
    settings, source, partition = config.settings, parts["data"], parts["partition"]
    sgd = getattr(parts["algorithm"], "sgd", None)
    num_ues = settings.cells * settings.K
    shares = partition.split(dataset, num_ues, source.samples_per_ue, streams("data"))
    if not (isinstance(shares, Shares) and shares.fit(num_ues, len(dataset.y_train))):
        raise PluginError(
            f"Partition {type(partition).__name__} must return Shares.from_sizes(rows, sizes), with sizes of shape "
            f"({num_ues},) that are positive and add up to the rows, and rows from 0 to {len(dataset.y_train) - 1}."
        )
    return Problem(
        dataset=dataset,
        scaler=scaler,
        shares=shares,
        penalty=parts["regulariser"].checked_penalty(settings.xi),
        streams=streams,
        centre_targets=source.scale != "none",
        device=settings.device,
        threads=threads,
        sgd=sgd if isinstance(sgd, LocalSgd) else parts["model"].sgd,
        precision=settings.precision,
        scale=source.scale,
        recipe=config.task_keys.recipe(settings.class_weights),
    )


def learner_of(settings: Settings, parts: Lineup, task: Task, fast: bool) -> Learner:
    algorithm: Algorithm = parts["algorithm"]
    if isinstance(parts["model"], NeuralModel) and isinstance(algorithm, DualAlgorithm):
        from fedwireless.learning.neural.dual_head import DualHead

        algorithm = DualHead(algorithm)
    period = parts["policy"].rounds_per_aggregation
    protocol = Protocol(fitted_cell(settings, parts).slots * period, period, is_summed=parts["uplink"].sums)
    algorithm.attach(task, protocol, parts["compression"], task.problem.streams)
    return parts["aggregation"].learner(algorithm, fast)


def assembled(
    config: Config, parts: Lineup, task: Task, fast: bool
) -> tuple[Engine | Network, Learner | SeparateCells]:
    """What plays the rounds of ``task``, and what learns from them. ``parts`` are those of the first cell."""
    settings, streams = config.settings, task.problem.streams
    if settings.cells == 1:
        learner = learner_of(settings, parts, task, fast)
        return Engine(settings, parts, learner, streams, fast), learner
    engines, learners = [], []
    for cell in range(settings.cells):
        own_parts, own_streams = config.lineup(cell) if cell else parts, streams.of_cell(cell)
        own_task = task.of_cell(range(cell * settings.K, (cell + 1) * settings.K), own_streams)
        learners.append(learner_of(settings, own_parts, own_task, fast))
        engines.append(Engine(settings, own_parts, learners[-1], own_streams, fast, settings.cells))
    cloud = parts["cloud"]
    cells = SharingCells(learners, task, cloud.period, cloud.seconds) if cloud.period else SeparateCells(learners, task)
    return Network(engines, cells, streams("subchannels")), cells
