"""Rows that are recorded within a block of rounds, against the plain round."""

import numpy as np
import pytest
from helpers import finish, make_trial

from fedwireless.learning.algorithms.cocoa import Cocoa
from fedwireless.results.result import as_columns

FEDAVG = {"algorithm": "fedavg"}


def assert_same_rows(fast, plain):
    assert [list(row) for row in fast.rows] == [list(row) for row in plain.rows]
    for name, column in as_columns(plain.rows).items():
        np.testing.assert_allclose(as_columns(fast.rows)[name], column, rtol=1e-9, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(
    ("classes", "settings"),
    [
        (2, {"eval_every": 1, "theta": 15}),
        (2, {"eval_every": 7, "policy": "ns", "regulariser": "elastic_net"}),
        (3, {"eval_every": 2, "model": "logreg", "policy": "pf"}),
        (3, {"eval_every": 1, "model": "linreg", "partition": "quantity", **FEDAVG}),
        (None, {"eval_every": 3, "model": "linreg", "uplink": "rate"}),
        ("digits", {"eval_every": 1, **FEDAVG}),
    ],
)
def test_rows_from_blocks_are_the_plain_ones(blobs, classes, settings):
    settings = {"data": blobs.get(classes, {"classes": [1, 4, 7]}), "K": 20, "N": 4, "rounds": 100, **settings}
    fast = finish(make_trial(**settings))
    assert fast.learner.marks_at_once and fast.engine.plays_blocks
    assert_same_rows(fast, finish(make_trial(fast=False, **settings)))

    pause_at_rows = make_trial(**settings)
    assert max(len(rows) for rows in pause_at_rows.advance(pause_at_rows=True)) == 1
    np.testing.assert_equal(pause_at_rows.rows, fast.rows)  # To the bit, however many models were scored together.


def test_a_trial_ends_in_the_round_in_which_it_diverges(tiny):
    settings = tiny | {"model": "linreg", "algorithm": {"name": "fedavg", "lr": 0.45}, "rounds": 500, "eval_every": 1}
    fast, plain = (finish(make_trial(fast=fast, **settings)) for fast in (True, False))
    assert fast.has_diverged and fast.round == plain.round > 1
    assert_same_rows(fast, plain)
    np.testing.assert_allclose(fast.algorithm.weights, plain.algorithm.weights)


def test_a_subclass_keeps_its_own_columns(tiny):
    class Longer(Cocoa):
        def metrics(self):
            return super().metrics() | {"length": np.linalg.norm(self.weights)}

    assert all("length" in row for row in finish(make_trial(algorithm=Longer, eval_every=1, **tiny)).rows)
