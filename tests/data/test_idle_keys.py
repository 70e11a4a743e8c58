import numpy as np
import pytest

import fedwireless
from fedwireless.data import File


def test_test_fraction_is_idle_beside_a_test_file():
    assert File(path="a.csv", test_path="b.csv").idle_keys() == {"data.test_fraction": "beside data.test_path."}
    assert File(path="a.csv").idle_keys() == {}


@pytest.mark.parametrize(
    ("options", "notes"),
    [
        ({}, []),
        ({"test_samples": 30}, []),
        ({"test_fraction": 0.5}, ["data.test_fraction has no effect, as 2.npz has a test part of its own."]),
        ({"test_samples": 50}, ["data.test_samples has no effect, as file:2.npz has only 40 test samples."]),
    ],
)
def test_a_key_that_the_file_leaves_idle_gets_a_note(tiny, options, notes):
    assert fedwireless.run(**tiny | {"data": tiny["data"] | options}).summary["notes"] == notes


def test_test_fraction_gets_no_note_where_it_works():
    np.savez("train.npz", x_train=np.arange(20.0), y_train=np.arange(20) % 2)
    dataset = File(path="train.npz", test_fraction=0.5).load()
    assert (len(dataset.y_test), dataset.notes) == (10, ())
