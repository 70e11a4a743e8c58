"""Puts the fast forms of local training in place of the plain ones."""

from dataclasses import replace
from typing import Any

from fedwireless.learning.task import Problem


def with_fast_training(problem: Problem) -> Problem:
    """Give ``problem`` the compiled solver for linear models, and the fast trainer for networks."""
    return replace(problem, make_solver=_compiled_solver, make_trainer=_fast_trainer)


def _compiled_solver(*arguments: Any) -> Any:
    from fedwireless.fast.linear.solver import CompiledSolver

    return CompiledSolver(*arguments)


def _fast_trainer(*arguments: Any) -> Any:
    # The import waits until here, so that a linear model never loads torch.
    from fedwireless.fast.networks.trainer import FastTrainer

    return FastTrainer(*arguments)
