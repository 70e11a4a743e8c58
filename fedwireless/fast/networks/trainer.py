"""The fast stand-in for the plain ``Trainer`` of ``learning/neural/trainer.py``. It has four ways to train clients.

``COMPILED``
    A compiled kernel trains each client, without torch. It knows common layers, and the cross-entropy in float32.
``STACKED``
    One torch call serves several clients, whose weights are stacked. It takes a chain of common layers.
``PARALLEL``
    The plain loop trains each client on a replica of the module, with several clients on threads at once.
``SERIAL``
    The plain loop trains one client after another.

The way follows from the module's layers, and never from timing, so that results repeat.
"""

import functools
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, cast

import numpy as np
import torch

from fedwireless.data.fields import has_fields
from fedwireless.fast.networks.compiled import compiled_scores, train_compiled
from fedwireless.fast.networks.graph import Layer, is_chain, read_graph
from fedwireless.fast.networks.stacked import train_stack
from fedwireless.fast.networks.threads import GuardedCriterion, ReplicaPool, ThreadGuard, map_in_threads
from fedwireless.fast.networks.translation import KernelProgram, translate
from fedwireless.learning.neural.building import Blueprint
from fedwireless.learning.neural.criteria import Criterion, LabelLoss
from fedwireless.learning.neural.inputs import Encoding, Inputs
from fedwireless.learning.neural.probe import PROBE_BATCH_SIZE, are_equal, scores_and_gradients
from fedwireless.learning.neural.repeatable import one_torch_thread, seeded
from fedwireless.learning.neural.trainer import (
    ClientWork,
    Forward,
    SharedWork,
    Trainer,
    evaluation_batches,
    most_samples_first,
)

# The report shows these after the word "trained".
COMPILED = "in the compiled kernel"
STACKED = "stacked"
PARALLEL = "in parallel"
SERIAL = "one by one"

_CLIENTS_IN_A_STACK = 5  # On a CPU. It is fixed, so that results do not depend on the number of threads.
_MAX_STACKED_WEIGHTS = 100_000  # On a CPU, a larger network has enough work in each call without stacking.
_MIN_NUMBERS_FOR_THREADS = 2**22  # Up to this size, one thread looks for NaNs.
_CHANNELS_LAST_TOLERANCE = 1e-3  # Sums round in another order in that layout.
_FULL_BATCH = 2  # The way is chosen from a batch of this size. Only a batch of one is special, to BatchNorm.


class FastTrainer(Trainer):
    """Gives the numbers of the plain :class:`Trainer` to rounding, in the fastest way that suits the module.

    Args:
        criterion, precision: The loss and the run's key ``precision``, which rule out some ways.
        threads: The most threads that it may use.

    Attributes:
        way: How clients are trained. A module may have other layers for some batch size. A client with such a batch
            is trained by the plain loop.
        channels_last: Whether convolutions get their input in the channels-last layout, when torch runs on threads.
    """

    def __init__(
        self, blueprint: Blueprint, encoding: Encoding, criterion: Criterion, precision: str, threads: int
    ) -> None:
        super().__init__(blueprint, encoding)
        self._max_threads = threads
        self._replicas = self._new_replica_pool()
        # The keys of these caches are a batch size, and whether the module is in training.
        self._graphs: dict[tuple[int, bool], list[Layer] | None] = {}
        self._programs: dict[tuple[int, bool], KernelProgram | None] = {}

        self._reason, self.channels_last = self._try_on_threads()
        self.way = SERIAL if self._reason else self._choose_way(criterion, precision)

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle builds its own replicas, and reads the module's layers again."""
        return super().__getstate__() | {"_replicas": None, "_graphs": {}, "_programs": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._replicas = self._new_replica_pool()

    @property
    def description(self) -> str:
        return f"{self.way}, as {self._reason}" if self._reason else self.way

    @property
    def threads(self) -> int:
        """The number of threads that it uses."""
        return self._max_threads if self._is_guarded else 1

    @property
    def _is_guarded(self) -> bool:
        """Whether the module may run on several threads. It is then under a ``ThreadGuard``, even on a single one."""
        return self.way != SERIAL and self._is_on_cpu

    @property
    def _is_on_cpu(self) -> bool:
        return self.device.type == "cpu"

    # Training

    def train(self, work: SharedWork, clients: Sequence[ClientWork]) -> None:
        jobs: list[Callable[[], None]] = []
        stackable = []
        for client in most_samples_first(clients):
            batch_sizes = sorted({len(rows) for rows in client.batches})
            program = self._program_for_all(batch_sizes) if self.way == COMPILED else None
            if program:
                jobs.append(functools.partial(train_compiled, program, work, client))
            elif self.way == STACKED and all(self.chain(size) for size in batch_sizes):
                stackable.append(client)
            else:
                jobs.append(functools.partial(self._train_on_replica, work, client))
        for stack in self._split_into_stacks(stackable):
            jobs.append(functools.partial(train_stack, self.scratch, self.chain, work, stack))
        map_in_threads(lambda job: job(), jobs, self.threads)

    def _train_on_replica(self, work: SharedWork, client: ClientWork) -> None:
        """Train one client with the plain loop."""
        with self._replicas.borrow() as network:
            if self._is_guarded:
                criterion = GuardedCriterion(work.criterion, ThreadGuard(client.seed, self.channels_last))
                self.train_client(network, work._replace(criterion=criterion), client)
            else:
                with seeded(client.seed, self.device):
                    self.train_client(network, work, client)

    def _split_into_stacks(self, clients: list[ClientWork]) -> list[list[ClientWork]]:
        """Group clients with similar numbers of steps, the longest first. A GPU takes them all as one stack."""
        if not clients:
            return []
        clients = sorted(clients, key=lambda client: -len(client.batches))
        num_stacks = math.ceil(len(clients) / _CLIENTS_IN_A_STACK) if self._is_on_cpu else 1
        groups = np.array_split(np.arange(len(clients)), num_stacks)
        return [[clients[index] for index in group] for group in groups]

    def has_nan(self, models: np.ndarray) -> np.ndarray:
        threads = self._max_threads if models.size > _MIN_NUMBERS_FOR_THREADS else 1
        return np.isnan(map_in_threads(np.max, list(models), threads))

    def fall_back(self, reason: str) -> bool:
        """Change to the next plainer way, and return whether there was one. The report gives the ``reason``."""
        if self.way == SERIAL:
            return False
        if self.way == PARALLEL and self.channels_last:
            self.channels_last = False
        elif self.way == PARALLEL or not self._is_on_cpu:
            self.way = SERIAL
        else:
            self.way = PARALLEL
        self._reason = reason
        return True

    def reset_module(self) -> None:
        if self.way == SERIAL:  # A module that remembers earlier calls is never trained in another way.
            super().reset_module()
            self._replicas = self._new_replica_pool()

    def _new_replica_pool(self) -> ReplicaPool:
        return ReplicaPool(self.network, functools.partial(self.blueprint.network, self.encoding))

    # Evaluation

    def scores(self, weights: np.ndarray, x: Inputs, rows: np.ndarray | None = None) -> np.ndarray:
        if self.way != COMPILED:
            return super().scores(weights, x, rows)
        batches = evaluation_batches(np.arange(len(x)) if rows is None else rows)
        programs: dict[int, KernelProgram] = {}
        for batch in batches:
            program = self._program(len(batch), training=False)
            if program is None or not program.treats_samples_separately:
                return super().scores(weights, x, rows)
            programs[len(batch)] = program
        kernel_weights = np.require(weights, np.float32, ["C", "W"])

        def score(batch: np.ndarray) -> np.ndarray:
            return compiled_scores(programs[len(batch)], kernel_weights, x.array(batch))

        return np.concatenate(map_in_threads(score, batches, self.threads))

    def _evaluate(self, weights: np.ndarray, x: Inputs, batches: list[np.ndarray], forward: Forward) -> list[Any]:
        def evaluate_share(numbers: np.ndarray) -> list[Any]:
            numbered_batches = [(int(number), batches[number]) for number in numbers]
            with self._replicas.borrow() as network:
                return self._evaluate_on(network, weights, x, numbered_batches, forward)

        shares = np.array_split(np.arange(len(batches)), min(self.threads, len(batches)))
        return [output for outputs in map_in_threads(evaluate_share, shares, self.threads) for output in outputs]

    def _seeded(self, seed: int) -> AbstractContextManager[Any]:
        return ThreadGuard(seed, self.channels_last) if self._is_guarded else super()._seeded(seed)

    # The choice of a way

    def _choose_way(self, criterion: Criterion, precision: str) -> str:
        """Choose the fastest way for a module whose clients may be trained in any order."""
        can_stack = False
        kernel_knows_loss = False
        if isinstance(criterion, LabelLoss) and criterion.class_weights is None:
            can_stack = self.chain(_FULL_BATCH) is not None
            kernel_knows_loss = not criterion.squared and precision == "float32"
        if not self._is_on_cpu:
            return STACKED if can_stack else SERIAL
        if kernel_knows_loss:
            program = self._program(_FULL_BATCH)
            if program and program.blocks[-1].outputs > 1:  # A single output is a value or a logit, with another loss.
                return COMPILED
        num_weights = sum(tensor.numel() for tensor in self.network.parameters)
        return STACKED if can_stack and num_weights <= _MAX_STACKED_WEIGHTS else PARALLEL

    def _try_on_threads(self) -> tuple[str, bool]:
        """Find out whether the module can run on threads, and whether in the channels-last layout.

        Returns:
            Why its clients must be trained one after another, or "" if they need not; and whether that layout works.
        """
        if self.probe.draws_outside_torch:
            return "it draws from Python's or NumPy's generator", False
        if self.probe.changes_attributes:
            return "it changes its own attributes", False
        if not self._is_on_cpu:
            return "", False

        seed = self.blueprint.seed
        x = self.blueprint.example(self.encoding, PROBE_BATCH_SIZE)

        def guarded_pass(channels_last: bool) -> list[torch.Tensor] | None:
            try:
                # The global generator gets another seed, so a draw that escapes the guard changes the result.
                return scores_and_gradients(self.scratch, weights, x, seed + 1, ThreadGuard(seed, channels_last))
            except Exception:  # The pass works without the guard, so the guard is at fault.
                return None

        with one_torch_thread(), seeded(seed, self.device):
            weights = self.network.read()
            expected = scores_and_gradients(self.scratch, weights, x, seed, nullcontext())
            guarded = guarded_pass(channels_last=False)
            if guarded is None or not are_equal(guarded, expected):
                return "it draws random numbers in a way that threads would share", False
            in_channels_last = guarded_pass(channels_last=True) if self.probe.has_conv2d else None
            if in_channels_last is None:
                return "", False
            score_error = (in_channels_last[0] - expected[0]).norm()
            return "", bool(score_error <= _CHANNELS_LAST_TOLERANCE * expected[0].norm())

    def chain(self, batch_size: int) -> list[Layer] | None:
        """Return the layers that train on batches of this size, or None if they cannot be stacked."""
        layers = self._graph(batch_size, training=True)
        return layers if layers and is_chain(layers) else None

    def _graph(self, batch_size: int, training: bool) -> list[Layer] | None:
        """Return the layers that a batch of this size passes, or None if the module is more than common layers."""
        if (batch_size, training) not in self._graphs:
            layers = None
            takes_one_float_tensor = not (has_fields(self.blueprint.raw) or self.scratch.is_half)
            if takes_one_float_tensor and self.scratch.can_train_on(batch_size):
                errors = (RuntimeError, IndexError, ValueError, AssertionError)  # The plain loop will report them.
                with one_torch_thread(), seeded(0, self.device), suppress(*errors):
                    x = cast(torch.Tensor, self.blueprint.example(self.encoding, batch_size))
                    layers = read_graph(self.scratch, x, training)
            self._graphs[batch_size, training] = layers
        return self._graphs[batch_size, training]

    def _program(self, batch_size: int, training: bool = True) -> KernelProgram | None:
        """Return what the kernel runs on a batch of this size, or None if it cannot run the module."""
        if (batch_size, training) not in self._programs:
            layers = self._graph(batch_size, training)
            self._programs[batch_size, training] = translate(layers, self.scratch) if layers else None
        return self._programs[batch_size, training]

    def _program_for_all(self, batch_sizes: list[int]) -> KernelProgram | None:
        """Return the one program that trains on all these sizes of batch, or None if there is no such program."""
        if not batch_sizes:
            return None
        program = self._program(batch_sizes[0])
        if program and all(program.same_as(self._program(size)) for size in batch_sizes[1:]):
            return program
        return None
