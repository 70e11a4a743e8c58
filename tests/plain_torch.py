"""Data for the zoo, and a client in ordinary PyTorch."""

import random

import numpy as np
import torch
from torch.nn import functional
from torch.nn.utils import clip_grad_norm_, parameters_to_vector

from fedwireless.learning.kernels import draws

SIZES = [9, 4, 11, 6, 1, 8]  # At batch 4, the last batches have every size.


def data_of(shape, sizes=SIZES):
    rng, count = np.random.default_rng(0), sum(sizes)
    x = rng.integers(12, size=(count, 6)) if shape == "tokens" else rng.integers(256, size=(count, *shape), dtype="u1")
    y, owners = np.arange(count) % 3, np.repeat(np.arange(len(sizes)), sizes)
    np.savez("data.npz", x_train=x, y_train=y, x_test=x[:9], y_test=y[:9], owners=owners)
    return {
        "data": {"name": "file", "path": "data.npz", "owner": "owners"},
        "partition": "column",
        "K": len(sizes),
        "N": len(sizes),
    }


def plain_client(task, ue, sgd, xi=0.0, correction=None):
    module = task.trainer.blueprint.network(task.trainer.encoding).module
    parameters = [tensor for tensor in module.parameters() if tensor.requires_grad]
    norms = [part for part in module.modules() if hasattr(part, "running_mean") and part.weight.requires_grad]
    start, options = parameters_to_vector(parameters).detach(), {"lr": sgd.lr, "weight_decay": sgd.weight_decay}
    optimiser = (
        torch.optim.Adam(parameters, **options)
        if sgd.adam
        else torch.optim.SGD(parameters, momentum=sgd.momentum, **options)
    )
    torch.manual_seed(seed := draws.ue_key(task.key, 0, ue))
    random.seed(seed)
    for rows in task.batches(ue, 0, sgd):
        for part in module.modules():
            part.training = not hasattr(part, "running_mean") or (part in norms and len(rows) > 1)
        optimiser.zero_grad()
        scores, weights = module(task.x[rows]), parameters_to_vector(parameters)
        loss = functional.cross_entropy((scores[0] if isinstance(scores, tuple) else scores).view(-1, 3), task.y[rows])
        penalty = xi * (weights @ weights / 2 if sgd.regularise_locally else start @ weights)
        shift = 0 if correction is None else torch.tensor(correction).to(weights) @ weights
        is_pulled = xi or sgd.prox or correction is not None  # Or an unused parameter would get a gradient of 0.
        (loss + penalty + shift + sgd.prox / 2 * (weights - start).square().sum() if is_pulled else loss).backward()
        clip_grad_norm_(parameters, sgd.clip or np.inf)
        optimiser.step()
    return module, torch.cat(
        [tensor.detach().reshape(-1).to(start) for tensor in (*parameters, *module.buffers())]
    ).numpy()


LR, EPOCHS, ROUNDS = 0.1, 2, 3


def on_clients(clients, test, **keys):
    """Settings under which every client is heard and takes full batches, so that no order of samples matters."""
    algorithm = {"name": "fedavg", "lr": LR, "batch_size": 1000, "epochs": EPOCHS} | keys.pop("algorithm", {})
    data = {"_target_": {"clients": clients, "test": test}, "scale": "none"} | keys.pop("data", {})
    size = {"K": len(clients), "N": len(clients), "rounds": ROUNDS, "eval_every": 1, "trials": 1}
    return {"data": data, "algorithm": algorithm, "channel": "ideal", "plot": False, **size, **keys}


def plain_fedavg(module, clients, loss, call=lambda module, x: module(x), **options):
    """It trains ``module`` in place. ``options`` are those of torch's SGD."""
    for _ in range(ROUNDS):
        start, states = {name: tensor.clone() for name, tensor in module.state_dict().items()}, []
        for x, y in clients:
            module.load_state_dict(start)
            optimiser = torch.optim.SGD(module.parameters(), LR, **options)
            for _ in range(EPOCHS):
                optimiser.zero_grad()
                loss(call(module, x), y).backward()
                optimiser.step()
            states.append({name: len(y) * tensor for name, tensor in module.state_dict().items()})
        count = sum(len(y) for _, y in clients)
        module.load_state_dict({name: sum(state[name] for state in states) / count for name in start})
    return module.eval()


def split(x, y, sizes=(7, 12, 9)):
    """The clients' pairs, and the test pair of what is left."""
    *clients, test = zip(*(own.split([*sizes, len(y) - sum(sizes)]) for own in (x, y)), strict=True)
    return clients, test


def assert_same_state(ours, plain, tolerance=1e-5):
    torch.testing.assert_close(ours.state_dict(), plain.state_dict(), atol=tolerance, rtol=tolerance)
