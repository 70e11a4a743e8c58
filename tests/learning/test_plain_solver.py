"""The plain NumPy solver of ``fast=false`` against the compiled one."""

import ast

import numpy as np
import pytest
from helpers import ROOT, finish, make_trial
from scipy import sparse

import fedwireless
from fedwireless.fast.compiled_forms import CompiledForms, compiled_forms
from fedwireless.fast.kernels import losses as compiled_losses
from fedwireless.fast.linear.solver import CompiledSolver
from fedwireless.learning.kernels.linear_constants import LOGISTIC, NEAREST_CENTRE, SQUARED, SQUARED_HINGE
from fedwireless.learning.linear_solver import PlainSolver, Samples, Subproblems
from fedwireless.learning.losses import LOSSES
from fedwireless.learning.task import LocalSgd, Penalty

LINEAR_LOSSES = [SQUARED_HINGE, LOGISTIC, SQUARED]
OFFSETS = np.array([0, 1, 8, 13, 30])  # The UEs hold from 1 to 17 samples.
UES = np.array([3, 0, 1])
KEY, AGGREGATION = 12345, 7
SHAPE = (3, 20)

dense_and_sparse = pytest.mark.parametrize("is_sparse", [False, True], ids=["dense", "sparse"])


def assert_close(plain, compiled, name=""):
    np.testing.assert_allclose(plain, compiled, rtol=1e-8, atol=1e-11, err_msg=name)


def both_solvers(loss, is_sparse):
    """Return both solvers on samples with class weights, of which some are held twice and one is all zeros."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((24, SHAPE[1])) * (rng.random((24, SHAPE[1])) < 0.4)
    x[5] = 0
    y = rng.choice([-2.0, -1.0, 0.5, 1.0], (OFFSETS[-1], SHAPE[0]))
    samples = Samples(sparse.csr_array(x) if is_sparse else x, np.arange(len(y)) % len(x), y, OFFSETS, loss)
    return PlainSolver(samples), CompiledSolver(samples)


@pytest.mark.parametrize("number", LINEAR_LOSSES)
def test_the_formulas_of_a_loss_agree(number):
    loss, rng = LOSSES[number], np.random.default_rng(1)
    u = np.concatenate([3 * rng.standard_normal(60), [-800, 0, 1, 800]])
    y = rng.choice([-2.0, -1.0, 0.5, 1.0], len(u))
    anywhere = 2 * rng.standard_normal(len(u))
    a = loss.project(anywhere, y)

    def each(kernel, *arrays):
        return [kernel(number, *entries) for entries in zip(*arrays, strict=True)]

    assert_close(loss.value(u, y), each(compiled_losses.value, u, y))
    assert_close(loss.derivative(u, y), each(compiled_losses.slope, u, y))
    assert_close(a, each(compiled_losses.project, anywhere, y))
    assert_close(loss.conjugate(a, y), each(compiled_losses.conjugate, a, y))
    for curvature in (0.0, 0.3, 1e4):
        best = loss.best_dual(a, u, y, curvature)
        assert_close(best, each(compiled_losses.best_dual, a, u, y, np.full(len(u), curvature)))
        assert_close(loss.conjugate_drop(a, best - a, y), loss.conjugate(a, y) - loss.conjugate(best, y))


@dense_and_sparse
@pytest.mark.parametrize("loss", [*LINEAR_LOSSES, NEAREST_CENTRE])
@pytest.mark.parametrize(
    "sgd",
    [
        LocalSgd(),
        LocalSgd(epochs=2, batch_size=3),
        LocalSgd(batch_size=100, prox=0.5, regularise_locally=True),
        LocalSgd(batch_size=2, momentum=0.9, weight_decay=0.1, prox=0.5),
        LocalSgd(epochs=1, batch_size=4, clip=0.5, regularise_locally=True),
        LocalSgd(adam=True, clip=2.0, weight_decay=0.1),
    ],
    ids=["default", "epochs", "prox", "momentum", "clip", "adam"],
)
def test_local_sgd_agrees(sgd, loss, is_sparse):
    plain, compiled = both_solvers(loss, is_sparse)
    rng = np.random.default_rng(2)
    start = rng.standard_normal(SHAPE) * (rng.random(SHAPE) < 0.8)
    for penalty in (Penalty(), Penalty(l2=0.1), Penalty(l2=0.1, l1=0.2), Penalty(l1=0.2, concavity=0.3)):
        for corrections in (None, rng.standard_normal((len(UES), *SHAPE))):
            arguments = (start, UES, KEY, AGGREGATION, sgd, penalty, corrections)
            assert_close(plain.train(*arguments), compiled.train(*arguments))


@dense_and_sparse
@pytest.mark.parametrize("loss", LINEAR_LOSSES)
@pytest.mark.parametrize(
    ("passes", "error_level", "measure"), [(1, 0.0, False), (4, 0.0, False), (2, 0.0, True), (10, 0.05, True)]
)
def test_dual_ascent_agrees(passes, error_level, measure, loss, is_sparse):
    rng = np.random.default_rng(3)
    weights = 0.3 * rng.standard_normal(SHAPE)
    first_duals = rng.standard_normal((OFFSETS[-1], SHAPE[0]))

    def aggregate(solver):
        duals = first_duals.copy()
        solver.project_duals(duals)
        visits = np.zeros(len(OFFSETS) - 1, np.int64)
        subproblems = Subproblems(weights, duals, 0.4, passes, error_level, measure)
        moves, levels = solver.solve_subproblems(subproblems, UES, KEY, AGGREGATION, visits)
        sums = solver.feature_sums(UES, moves)
        change = sums.sum(axis=0) / (0.01 * len(duals))
        dampings = [solver.best_damping(UES, duals, moves, weights, change, 0.01, zeta) for zeta in (1.0, 0.6)]
        assert all(0 < damping < 1 for damping in dampings)
        solver.move_duals(duals, UES, moves, dampings[0])
        return levels, visits, sums, dampings, duals, solver.total_conjugate(duals), solver.primal(change, 0.6)

    plain, compiled = both_solvers(loss, is_sparse)
    for plain_result, compiled_result in zip(aggregate(plain), aggregate(compiled), strict=True):
        assert_close(plain_result, compiled_result)


@pytest.mark.release
@dense_and_sparse
@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "cocoa", "class_weights": "balanced", "policy": "update_norm"},
        {"algorithm": {"name": "cocoa", "damping": "search"}, "model": "logreg", "regulariser": "elastic_net"},
        {"algorithm": {"name": "cocoa", "beta": 0.3}, "model": "linreg"},
        {"algorithm": {"name": "cocoa", "measure_beta": True, "passes": 1}, "compression": "topk"},
        {"algorithm": {"name": "cocoa_paper", "init": "random", "passes": 2}, "model": "logreg"},
        {"algorithm": {"name": "fedavg", "epochs": 2, "batch_size": 4}, "partition": "quantity"},
        {"algorithm": {"name": "fedavg", "local_lr_decay": 0.9}, "model": "logreg", "policy": "power_of_choice"},
        {"algorithm": "fedavg", "model": {"name": "linreg", "bias": False}, "aggregation": "buffered"},
        {"algorithm": "fedavg", "uplink": "analog", "channel": "cell"},
        {"algorithm": "scaffold"},
        {"model": {"name": "kmeans", "clusters": 3}},
    ],
    ids=str,
)
def test_whole_runs_agree(settings, is_sparse):
    rng = np.random.default_rng(4)
    x = rng.standard_normal((120, 10)) * (rng.random((120, 10)) < 0.5)
    y = (x @ rng.standard_normal((10, 3))).argmax(axis=1)
    data = (sparse.csr_array(x) if is_sparse else x, y)
    settings = {"K": 8, "N": 4, "trials": 1, "rounds": 8, "eval_every": 2, "data.scale": "max_abs"} | settings
    if "uplink" not in settings:
        settings["theta"] = -5
    plain = fedwireless.run(data=data, fast=False, **settings)
    compiled = fedwireless.run(data=data, **settings)
    assert compiled.metrics["objective"][-1] != compiled.metrics["objective"][0]
    assert plain.metrics.keys() == compiled.metrics.keys()
    for name, values in compiled.metrics.items():
        assert_close(plain.metrics[name], values, name)


def test_both_solvers_diverge_in_the_same_round(tiny):
    settings = tiny | {"model": "linreg", "algorithm": {"name": "fedavg", "lr": 1e30, "steps": 50}, "theta": -5}
    plain = finish(make_trial(fast=False, **settings))
    compiled = finish(make_trial(**settings))
    assert plain.has_diverged and compiled.has_diverged
    assert plain.round == compiled.round


@pytest.mark.parametrize("algorithm", ["fedavg", "cocoa"])
def test_the_key_fast_chooses_the_solver(tiny, algorithm):
    plain = make_trial(fast=False, algorithm=algorithm, **tiny)
    assert type(plain.task.solver) is PlainSolver
    assert compiled_forms(plain.algorithm) == CompiledForms()
    compiled = make_trial(algorithm=algorithm, **tiny)
    assert type(compiled.task.solver) is CompiledSolver
    assert compiled_forms(compiled.algorithm).learn_block


def test_the_plain_solver_runs_only_under_fast_false(tiny, monkeypatch):
    def refuse(*arguments):
        raise ZeroDivisionError

    for name, member in list(vars(PlainSolver).items()):
        if callable(member) and not name.startswith("_"):
            assert name in vars(CompiledSolver)
            monkeypatch.setattr(PlainSolver, name, refuse)
    fedwireless.run(**tiny)
    with pytest.raises(ZeroDivisionError):
        fedwireless.run(**tiny, fast=False)


@pytest.mark.release
def test_the_plain_code_imports_nothing_fast():
    learning = ROOT / "fedwireless" / "learning"
    paths = [*learning.glob("linear_*.py"), learning / "losses.py", *learning.glob("kernels/*.py")]
    for path in [*paths, *learning.glob("algorithms/*.py")]:
        for node in ast.walk(ast.parse(path.read_bytes())):
            assert not (isinstance(node, ast.ImportFrom) and node.module.startswith("fedwireless.fast")), path
