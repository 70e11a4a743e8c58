"""Whoever trains on the packaged digits is told so once."""

import warnings

import pytest

import fedwireless

KEYS = {"K": 2, "N": 2, "rounds": 1}
RUN_KEYS = KEYS | {"trials": 2, "plot": False}


@pytest.mark.parametrize(
    "start",
    [
        lambda: fedwireless.run(**RUN_KEYS),
        lambda: fedwireless.sweep({"theta": [0, 5]}, **RUN_KEYS),
        lambda: fedwireless.Simulation(**KEYS).reset(1),
        lambda: fedwireless.make_env(**KEYS).reset(),
    ],
)
def test_python_is_warned_once_at_the_callers_line(start):
    with warnings.catch_warnings(record=True, action="always") as caught:
        start()
    (warning,) = [warning for warning in caught if "5,000 MNIST digits" in str(warning.message)]
    assert warning.filename == __file__ and "data.download=true" in str(warning.message)


@pytest.mark.filterwarnings("error:Using a sample")
def test_the_command_says_it_once_and_other_data_never(train, tiny):
    status, output = train("K=2", "N=2", "rounds=1", "trials=1", "plot=false")
    assert status == 0 and output.count("5,000 MNIST digits") == 1
    fedwireless.run(**tiny)
