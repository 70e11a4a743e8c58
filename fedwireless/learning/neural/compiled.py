"""The built-in CNN through its compiled kernel, which on a CPU is several times as fast as torch."""

import numpy as np

from fedwireless.learning.kernels import cnn
from fedwireless.learning.neural.network import Builder
from fedwireless.learning.neural.task import NeuralTask
from fedwireless.learning.neural.workers import in_parallel
from fedwireless.learning.task import LocalSgd, Problem

_SAMPLES_AT_ONCE = 50


class CompiledCnnTask(NeuralTask):
    """Torch only draws the first weights. Each client is one call of the kernel, on one thread."""

    def __init__(self, problem: Problem, build: Builder) -> None:
        super().__init__(problem, build)
        first, second, hidden, last = (tensor.shape for tensor in self.network.parameters[::2])
        self.layer_sizes = cnn.Sizes(first[1], first[0], second[0], hidden[1], hidden[0], last[0])

    def _train(
        self, weights: np.ndarray, ues: np.ndarray, aggregation: int, sgd: LocalSgd, correction: np.ndarray | None
    ) -> np.ndarray:
        if correction is not None:
            return super()._train(weights, ues, aggregation, sgd, correction)
        start, x, y = np.ascontiguousarray(weights, np.float32), self.x.numpy(), self.y.numpy()
        models = in_parallel(
            lambda batches: cnn.train(start, self.layer_sizes, x, y, batches, sgd, self.penalty),
            [self.batches(ue, aggregation, sgd) for ue in ues],
            self.problem.threads,
        )
        return np.reshape(models, (len(ues), start.size))

    def apply(self, weights: np.ndarray, part: str = "") -> tuple[np.ndarray, np.ndarray]:
        flat, no_labels = np.ascontiguousarray(weights, np.float32), np.empty(0, np.int64)

        def outputs(x: np.ndarray) -> np.ndarray:
            def piece(rows: np.ndarray) -> np.ndarray:
                features, scores = cnn.run_batch(flat, self.layer_sizes, x, no_labels, rows, flat[:0])
                return features if part else scores

            pieces = np.array_split(np.arange(len(x)), -(-len(x) // _SAMPLES_AT_ONCE))
            return np.concatenate(in_parallel(piece, pieces, self.problem.threads))

        return outputs(self.x.numpy()), outputs(self.x_test.numpy())
