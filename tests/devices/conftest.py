import pytest


@pytest.fixture
def by_the_second(blobs):
    """Settings in which an upload of 160 bits takes 1 s and 1 J, and computing is free."""
    radio = {"channel": "ideal", "bandwidth": 160, "power_dbm": 30, "compute": "none", "policy": "rr"}
    return radio | {"data": blobs[2], "algorithm": "fedavg", "K": 3, "N": 3, "rounds": 10, "eval_every": 1}
