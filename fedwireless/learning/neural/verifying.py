"""Before a trial, a few real batches go through the chosen way of training and through a plain PyTorch loop."""

from typing import NamedTuple

import numpy as np
import torch

from fedwireless.core.errors import PluginError
from fedwireless.learning.neural.inputs import Inputs
from fedwireless.learning.neural.network import Network, first_output
from fedwireless.learning.neural.randomness import seeded
from fedwireless.learning.neural.trainer import Trainer
from fedwireless.learning.neural.work import Client, Work
from fedwireless.learning.neural.workers import one_torch_thread

_OF_ITS_MOVE, _OF_ALL_MOVES, _OF_ITS_SIZE = 0.02, 0.002, 1e-5  # Sums round in another order, and a ReLU may then flip.
_IN_LOW_PRECISION = 25  # The factor on all three.


class Trained(NamedTuple):
    """The model after the batches, and its first outputs on some test samples."""

    weights: np.ndarray
    outputs: np.ndarray


class Verdict(NamedTuple):
    """What the comparison showed.

    Attributes:
        constant_numbers: How many of the buffers' numbers belong to buffers that training left as they were.
    """

    constant_numbers: int
    notes: list[str]


def verify(trainer: Trainer, work: Work, client: Client, test: Inputs) -> Verdict:
    """Make ``trainer`` fall back until it agrees with the plain loop. Neither its module nor any stream is changed.

    Adam would blow a rounding up to a whole step, so both sides take SGD in its place.
    """
    work = work._replace(sgd=work.sgd._replace(adam=False, prox=0.0, clip=0.0, momentum=0.0))
    rows = trainer.pieces(np.arange(len(test)))[0]
    network = trainer.blueprint.network(trainer.encoding)
    plain, unused = _plain_loop(network, work, client, test, rows, trainer.blueprint.seed)
    sizes, notes = network.sizes, []
    spans = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
    slack = _IN_LOW_PRECISION if work.is_bfloat16 or network.is_half else 1

    def fault_of(other: Trained) -> str | None:
        with np.errstate(invalid="ignore", over="ignore"):
            moves = np.nan_to_num(plain.weights - work.weights, posinf=0, neginf=0).astype(float)
            floor = _OF_ALL_MOVES * np.linalg.norm(moves[: sum(sizes[: len(network.parameters)])])
            for number, (name, span) in enumerate(zip(network.names, spans, strict=True)):
                allowed = 0 if number in unused else _OF_ITS_MOVE * np.linalg.norm(moves[span]) + floor
                if _is_apart(other.weights[span], plain.weights[span], slack * allowed, slack * (number not in unused)):
                    return f"'{name}' after training"
            return "the evaluation" if _is_apart(other.outputs, plain.outputs, 0, 100 * slack) else None

    while fault := fault_of(_chosen_way(trainer, work, client, plain.weights, test, rows)):
        if trainer.fall_back(f"a faster way gave another result than a plain loop for {fault}"):
            continue
        twin = trainer.blueprint.network(trainer.encoding)
        if not fault_of(_plain_loop(twin, work, client, test, rows, trainer.blueprint.seed)[0]):
            raise PluginError(
                f"The model {network.name} gives another result here than in a plain PyTorch loop, for {fault}. Keep "
                "all that changes in parameters and buffers of a fixed shape, and do not replace them."
            )
        notes.append(f"Warning: the model {network.name} does not repeat itself under one seed, so nor will this run.")
        break
    trainer.renew()
    buffers = spans[len(network.parameters) :]
    is_constant = [np.array_equal(plain.weights[span], work.weights[span], equal_nan=True) for span in buffers]
    return Verdict(sum(span.stop - span.start for span, own in zip(buffers, is_constant, strict=True) if own), notes)


def _is_apart(ours: np.ndarray, plain: np.ndarray, allowed: float, of_size: float) -> bool:
    """Where the plain loop has diverged, there is nothing to compare."""
    if ours.shape != plain.shape:
        return True
    ours, plain = (values[np.isfinite(plain)].astype(complex) for values in (ours, plain))
    return not np.linalg.norm(ours - plain) <= allowed + of_size * _OF_ITS_SIZE * np.linalg.norm(plain)


def _plain_loop(
    network: Network, work: Work, client: Client, test: Inputs, rows: np.ndarray, seed: int
) -> tuple[Trained, set[int]]:
    """It also gives the numbers of the parameters that never had a gradient, which torch's optimisers leave alone.

    The step is written out, since torch.optim takes seconds to import the compiler.
    """
    parameters, sgd = network.parameters, work.sgd
    unused = set(range(len(parameters)))
    with one_torch_thread(), seeded(client.seed, work.x.device), torch.enable_grad():
        for step, batch in enumerate(batch for batch in client.batches if network.can_train_on(len(batch))):
            network.set_mode(training=True, batch_size=len(batch))
            x, y = work.batch(batch, client.seed, step)
            with work.precision():
                outputs = work.criterion.outputs(network, x)
            loss = work.criterion(outputs, y)
            if loss.requires_grad:
                loss.backward()
            with torch.no_grad():
                for number, tensor in enumerate(parameters):
                    if tensor.grad is not None:
                        tensor -= sgd.lr * (sgd.weight_decay * tensor + tensor.grad.to_dense())
                        tensor.grad = None
                        unused.discard(number)
    weights = network.read()
    with one_torch_thread(), seeded(seed, work.x.device), torch.no_grad():
        network.set_mode(training=False)
        outputs = _first(work.criterion.outputs(network, test[rows]))
    return Trained(weights, outputs), unused


def _chosen_way(
    trainer: Trainer, work: Work, client: Client, trained: np.ndarray, test: Inputs, rows: np.ndarray
) -> Trained:
    trainer.renew()
    trainer.train(work, [client])
    outputs = trainer.evaluated(trained, test, rows, work.criterion)
    return Trained(client.model.copy(), _first(outputs))


def _first(outputs: object) -> np.ndarray:
    tensor = first_output(outputs).detach().cpu()
    return (tensor if tensor.is_complex() else tensor.double()).numpy()
