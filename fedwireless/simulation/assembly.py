"""Prepares what a trial is built from: the inputs, the data, each UE's share of it, and the algorithms."""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import replace

from fedwireless.core.errors import PluginError
from fedwireless.core.needs import Parts
from fedwireless.core.streams import Streams
from fedwireless.data import Column, Dataset, Scaler, Shares
from fedwireless.data.sources.mnist import SAMPLE_NOTE_START
from fedwireless.learning.algorithms.base import Algorithm, Protocol
from fedwireless.learning.algorithms.dual import DualAlgorithm
from fedwireless.learning.models.neural import NeuralModel
from fedwireless.learning.task import LocalSgd, Problem, Task
from fedwireless.radio.air_interface import fitted_cell
from fedwireless.simulation.config import Config
from fedwireless.simulation.settings import Settings

_POOLED = "The clients' samples are pooled and shared out anew. To make each client a UE, use partition=column."


def check_inputs(settings: Settings, parts: Parts) -> tuple[dict[str, str | None], list[str]]:
    """Check any files of the channel and the availability. Return their checksums, by a summary's keys, and notes."""
    channel, availability = parts["channel"], parts["availability"]
    checksums = {
        "channel_checksum": channel.check(fitted_cell(settings, parts), settings.rounds),
        "channel_checksum_of_format_1": channel.checksum_of_format_1(),
        "availability_checksum": availability.check(settings.cells * settings.K),
    }
    return checksums, [*channel.input_notes(), *availability.input_notes()]


def load_data(parts: Parts) -> tuple[Dataset, Scaler]:
    """Load the data of a run, which all its trials share, and the scaler of its features."""
    source, model = parts["data"], parts["model"]
    dataset = model.suited(source.load(model.target))
    model.check(dataset)
    if dataset.is_by_client and not isinstance(parts["partition"], Column):
        dataset = replace(dataset, notes=(*dataset.notes, _POOLED), test_owners=None)
    return dataset, source.scaler(dataset, standardise_pixels=isinstance(model, NeuralModel))


def warn_of_sample(dataset: Dataset, warned: set[str]) -> None:
    """Warn a caller from Python, who sees no notes, if the packaged digits stand in for MNIST.

    ``warned`` holds the warnings that this caller has had, which are not repeated. A new one is added to it.
    """
    for note in dataset.notes:
        if note.startswith(SAMPLE_NOTE_START) and note not in warned:
            warned.add(note)
            warnings.warn(note, stacklevel=_level_of_users_line())


def _level_of_users_line() -> int:
    """Return the ``stacklevel`` at which the caller's warning points at the first line outside fedwireless."""
    level = 0
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("fedwireless."):
        level += 1
        frame = frame.f_back
    return level


def problem_of(
    config: Config, parts: Parts, dataset: Dataset, scaler: Scaler, streams: Streams, threads: int
) -> Problem:
    """Share the data out among the UEs of all cells, and gather what a task is built from."""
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


def attached_algorithms(settings: Settings, parts_of_cells: Sequence[Parts], task: Task) -> list[Algorithm]:
    """Start each cell's algorithm on the data of that cell's UEs. ``task`` has the data of all."""
    algorithms = []
    for cell, parts in enumerate(parts_of_cells):
        task_of_cell = task
        if settings.cells > 1:
            ues = range(cell * settings.K, (cell + 1) * settings.K)
            task_of_cell = task.of_cell(ues, task.problem.streams.of_cell(cell))

        algorithm: Algorithm = parts["algorithm"]
        if isinstance(parts["model"], NeuralModel) and isinstance(algorithm, DualAlgorithm):
            from fedwireless.learning.neural.dual_head import DualHead  # Only here, since it loads torch.

            algorithm = DualHead(algorithm)
        rounds = parts["policy"].rounds_per_aggregation
        protocol = Protocol(
            fitted_cell(settings, parts).slots * rounds, rounds, is_summed=parts["uplink"]._hears_only_the_sum
        )
        algorithm.attach(task_of_cell, protocol, parts["compression"], task_of_cell.problem.streams)
        algorithms.append(algorithm)
    return algorithms
