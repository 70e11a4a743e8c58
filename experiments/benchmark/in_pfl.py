"""FedAvg in pfl-research, in one process or under torchrun."""

import functools
import os
import sys
import time
from typing import Any

import numpy as np
import torch
from pfl.aggregate.simulate import SimulatedBackend
from pfl.algorithm import FederatedAveraging, NNAlgorithmParams
from pfl.callback.base import TrainingProcessCallback
from pfl.data import FederatedDataset, get_user_sampler
from pfl.data.dataset import Dataset
from pfl.hyperparam import NNEvalHyperParams, NNTrainHyperParams
from pfl.metrics import Metrics, Weighted
from pfl.model.pytorch import PyTorchModel

from experiments.benchmark import work


class Clock(TrainingProcessCallback):
    def __init__(self) -> None:
        self.round_ends: list[float] = []

    def after_central_iteration(self, *arguments: Any, **keywords: Any) -> tuple[bool, Metrics]:
        self.round_ends.append(time.perf_counter())
        return False, Metrics()


def main(name: str, rounds: str, path: str) -> None:
    np.random.seed(0)
    module: Any = work.new_model(name)
    data, clock = work.load(path), Clock()
    module.metrics = lambda x, y: {"samples": Weighted(len(x), 1)}  # pfl evaluates once, in the warm-up.
    model = PyTorchModel(
        module, functools.partial(torch.optim.SGD, weight_decay=module.xi), torch.optim.SGD(module.parameters(), lr=1)
    )
    clients = FederatedDataset(
        lambda client: Dataset((data.x[client], data.y[client])), get_user_sampler("random", list(range(work.K)))
    )
    FederatedAveraging().run(
        NNAlgorithmParams(int(rounds), evaluation_frequency=10**9, train_cohort_size=work.N, val_cohort_size=0),
        SimulatedBackend(clients, None),
        model,
        NNTrainHyperParams(local_learning_rate=work.LR, local_num_epochs=1, local_batch_size=module.batch_size),
        NNEvalHyperParams(local_batch_size=None),
        callbacks=[clock],
        send_metrics_to_platform=False,
    )
    del module.metrics
    if os.environ.get("RANK", "0") == "0":
        work.report(module, data, clock.round_ends)
    if torch.distributed.is_initialized():  # Or a process may abort as it exits.
        torch.distributed.barrier()
        torch.distributed.destroy_process_group()


if __name__ == "__main__":
    main(*sys.argv[1:])
