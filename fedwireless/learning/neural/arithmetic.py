"""Counts the arithmetic of a module."""

from typing import Any

import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import flop_registry

_PASSES = 3  # The backward pass has two products for each one of the forward pass.


class _Counter(TorchDispatchMode):
    """As torch's ``FlopCounterMode``, but without the seconds that it takes to import the compiler."""

    total = 0

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result, operation = function(*args, **kwargs or {}), function.overloadpacket
        if operation in flop_registry:
            self.total += flop_registry[operation](*args, **kwargs or {}, out_val=result)
        elif operation is torch.ops.aten.mkldnn_rnn_layer:
            self.total += 2 * args[0].shape[:2].numel() * (args[1].numel() + args[2].numel())
        return result


def cycles_per_sample(module: nn.Module, example: torch.Tensor) -> float:
    """The multiplications and additions of the matrix products and convolutions in training on one sample."""
    with torch.enable_grad(), _Counter() as counter:  # Without gradients, attention takes a fused path.
        module(example.clone())
    return _PASSES * counter.total / len(example)
