"""A neural model on the data of one trial's UEs."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from fedwireless.learning import scores
from fedwireless.learning.kernels import draws
from fedwireless.learning.linear import held_samples
from fedwireless.learning.neural.arithmetic import cycles_per_sample
from fedwireless.learning.neural.local import Work, sample_losses, train_one
from fedwireless.learning.neural.network import Builder, Network, as_input, checked_device, seeded
from fedwireless.learning.neural.stacked import stackable_layers, train_stack
from fedwireless.learning.neural.workers import in_parallel, torch_threads
from fedwireless.learning.task import LocalSgd, Problem, Task

_CLIENTS_IN_A_STACK = 5  # On a CPU. Fixed, so that results do not depend on the threads.
_SAMPLES_AT_ONCE = 250


def outputs(function: Callable[[torch.Tensor], torch.Tensor], x: torch.Tensor, threads: int = 1) -> np.ndarray:
    """``function`` of every sample, flat."""

    def piece(batch: torch.Tensor) -> np.ndarray:
        with torch.no_grad():
            return function(batch.clone()).flatten(1).cpu().numpy()  # A module may change its input.

    return np.concatenate(in_parallel(piece, x.tensor_split(-(-len(x) // _SAMPLES_AT_ONCE)), threads))


class NeuralTask(Task):
    """Clients train stacked where the module allows it, and one by one otherwise."""

    def __init__(self, problem: Problem, build: Builder, squared_loss: bool = False) -> None:
        super().__init__(problem)
        data, device = problem.dataset, checked_device(problem.device)
        assert data.classes is not None
        raw, self.rows = held_samples(problem)
        self.x, self.x_test = (
            torch.from_numpy(as_input(problem.scaler(part, np.float32))).to(device) for part in (raw, data.x_test)
        )
        self.y = torch.from_numpy(data.y_train[np.unique(problem.shares.indices)]).to(device)
        self.network = Network(
            build, self.x[:2].clone(), len(data.classes), int(problem.streams("model").integers(2**62))
        )
        self.layers = stackable_layers(self.network.module, self.x.ndim)
        self.squared_loss = squared_loss
        self.initial, self.num_trainable = self.network.read(), self.network.num_trainable
        with seeded(self.key, device):
            self.cycles_per_sample = cycles_per_sample(self.network.module, self.x[:2])

    def _train(
        self, weights: np.ndarray, ues: np.ndarray, aggregation: int, sgd: LocalSgd, correction: np.ndarray | None
    ) -> np.ndarray:
        work = Work(self.x, self.y, self.squared_loss, sgd, self.penalty)
        batches = [self.batches(ue, aggregation, sgd) for ue in ues]
        models = np.empty((len(ues), self.initial.size), np.float32)
        if self.layers is None or correction is not None or not len(ues):
            with torch_threads(self.problem.threads):
                for slot, ue in enumerate(ues):
                    seed, own = (
                        draws.ue_key(self.key, aggregation, ue),
                        None if correction is None else correction[slot],
                    )
                    models[slot] = train_one(self.network, work, weights, batches[slot], seed, own)
            return models

        def train_together(slots: np.ndarray, layers: list[torch.nn.Module] = self.layers) -> None:
            models[slots] = train_stack(layers, work, weights, [batches[slot] for slot in slots])

        longest_first = np.argsort([-len(own) for own in batches], kind="stable")
        stacks = -(-len(ues) // _CLIENTS_IN_A_STACK) if self.x.is_cpu else 1
        in_parallel(train_together, np.array_split(longest_first, stacks), self.problem.threads)
        return models

    def batches(self, ue: int, aggregation: int, sgd: LocalSgd) -> np.ndarray:
        """The UE's batches as rows of ``x``."""
        key = draws.ue_key(self.key, aggregation, ue)
        positions = draws.batches(key, self.sizes[ue], sgd.batch_size, sgd.steps, sgd.epochs)
        return np.where(positions < 0, -1, self.rows[self.problem.shares.offsets[ue] + positions])

    def apply(self, weights: np.ndarray, part: str = "") -> tuple[np.ndarray, np.ndarray]:
        """Outputs of the module, or of its attribute ``part``, on the UEs' distinct samples and the test set."""
        self.network.write(weights)
        module = self.network.module.eval()
        function = getattr(module, part) if part else module
        threads = self.problem.threads if self.layers else 1  # An unknown module may not be thread-safe.
        with seeded(self.key, self.x.device):
            return outputs(function, self.x, threads), outputs(function, self.x_test, threads)

    def sample_losses(self, weights: np.ndarray, samples: np.ndarray) -> np.ndarray:
        distinct, rows = np.unique(self.rows[samples], return_inverse=True)
        self.network.write(weights)
        with seeded(self.key, self.x.device):
            held = outputs(self.network.module.eval(), self.x[distinct], self.problem.threads if self.layers else 1)
        return sample_losses(torch.from_numpy(held), self.y[distinct].cpu(), self.squared_loss).numpy()[rows]

    def evaluate(self, weights: np.ndarray) -> dict[str, float]:
        held, test = self.apply(weights)
        losses = sample_losses(torch.from_numpy(held), self.y.cpu(), self.squared_loss).numpy()
        objective = losses[self.rows].mean(dtype=float) + self.penalty.value(weights[: self.num_trainable])
        return {"objective": objective, **scores.class_metrics(test, self.problem.dataset.y_test)}

    def export(self, weights: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        self.network.write(weights)
        state = self.network.module.state_dict()
        return {f"module.{name}": tensor.cpu().numpy().copy() for name, tensor in state.items()}, {"kind": "neural"}
