"""FedAvg as a plain PyTorch loop."""

import sys
import time

import torch

from experiments.benchmark import work


def main(name: str, rounds: str, path: str) -> None:
    model, data, round_ends = work.new_model(name), work.load(path), []
    state = list(model.state_dict().values())  # These share their memory with the model.
    weights = [tensor.clone() for tensor in state]
    for _ in range(int(rounds)):
        totals = [torch.zeros_like(tensor) for tensor in state]
        for client in torch.randperm(work.K)[: work.N]:
            torch._foreach_copy_(state, weights)
            work.train_client(model, data.x[client], data.y[client])
            torch._foreach_add_(totals, state)
        weights = [total / work.N for total in totals]
        round_ends.append(time.perf_counter())
    torch._foreach_copy_(state, weights)
    work.report(model, data, round_ends)


if __name__ == "__main__":
    main(*sys.argv[1:])
