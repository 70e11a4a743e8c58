"""Finds the compiled forms that may stand in for an algorithm's plain steps."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fedwireless.core.fast_paths import usable_fast_path
from fedwireless.fast.linear import cocoa, fedavg
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.algorithms.cocoa import Cocoa
from fedwireless.learning.algorithms.fedavg import FedAvg
from fedwireless.learning.algorithms.updates import Arrivals


class CompiledForms(NamedTuple):
    """The compiled forms of one algorithm. A form that it lacks, or that its options rule out, is None.

    Attributes:
        learn_block: Takes the arrivals of many aggregations, a row for each. Over the air, it returns the share of
            its full power that each upload took.
        measure_block: Does the same from ``ues`` and ``decoded``, and returns the metrics after each of ``marks`` rows.
        step_with_buffers: Takes a step for each full buffer, under ``aggregation=buffered``.
    """

    learn_block: Callable[..., Any] | None = None
    measure_block: Callable[..., Any] | None = None
    step_with_buffers: Callable[..., Any] | None = None


def compiled_forms(algorithm: Algorithm) -> CompiledForms:
    """The forms that ``algorithm`` declares with ``@fast_path``, or else those of the built-in that it derives from."""
    forms: dict[str, Callable[..., Any]] = {}
    if isinstance(algorithm, FedAvg):
        forms = fedavg.forms_of(algorithm)
    elif isinstance(algorithm, Cocoa):
        forms = cocoa.forms_of(algorithm)
    elif _is_dual_head(algorithm):
        forms = _forms_of_dual_head(algorithm)
    for name in CompiledForms._fields:
        if declared_form := usable_fast_path(algorithm, name):
            forms[name] = declared_form
    return CompiledForms(**forms)


def _is_dual_head(algorithm: Algorithm) -> bool:
    """The class is known by its module, as importing it would load torch."""
    return type(algorithm).__module__ == "fedwireless.learning.neural.dual_head"


def _forms_of_dual_head(algorithm: Any) -> dict[str, Callable[..., Any]]:
    learn_head = compiled_forms(algorithm.head).learn_block
    if learn_head is None:
        return {}
    return {"learn_block": functools.partial(_learn_with_dual_head, algorithm, learn_head)}


def _learn_with_dual_head(algorithm: Any, learn_head: Callable[..., Any], block: Arrivals) -> np.ndarray | None:
    """Warm the network up by plain steps, and give the rest of the block to the head's compiled form."""
    for row, decoded in enumerate(block.decoded):
        algorithm.freeze_if_due(decoded)
        if algorithm.is_frozen:
            return learn_head(block.part(slice(row, None)))
        algorithm.body.take_arrivals(block.part(row))
    return None
