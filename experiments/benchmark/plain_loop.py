"""FedAvg as a plain PyTorch loop."""

import sys
import time

import torch
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from experiments.benchmark import work


def main(name: str, rounds: str, path: str) -> None:
    model, data, round_ends = work.new_model(name), work.load(path), []
    weights = parameters_to_vector(model.parameters()).detach()
    for _ in range(int(rounds)):
        total = torch.zeros_like(weights)
        for client in torch.randperm(work.K)[: work.N]:
            vector_to_parameters(weights.clone(), model.parameters())
            work.train_client(model, data.x[client], data.y[client])
            total += parameters_to_vector(model.parameters()).detach()
        weights = total / work.N
        round_ends.append(time.perf_counter())
    vector_to_parameters(weights, model.parameters())
    work.report(model, data, round_ends)


if __name__ == "__main__":
    main(*sys.argv[1:])
