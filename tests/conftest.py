import gc

import numpy as np
import pytest

from fedwireless.cli.command import main


def pytest_collection_finish():
    """With torch and Numba loaded, the collector's default pace takes a tenth of the suite's time."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def empty_folder_and_data_root(tmp_path, monkeypatch):
    monkeypatch.setenv("FEDWIRELESS_DATA", str(tmp_path / "root"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def blobs(tmp_path_factory):
    """Settings for ``data=``: 60 training samples of 4 features, in 2 or 3 classes or with a value."""
    folder, rng = tmp_path_factory.mktemp("blobs"), np.random.default_rng(0)

    def data(classes):
        y = np.arange(100) % (classes or 1)
        x = rng.standard_normal((100, 4)) + 1.5 * np.eye(4)[y]
        y = y if classes else x @ [1, -2, 0, 0.5] + 3 + 0.1 * rng.standard_normal(100)
        np.savez(path := folder / f"{classes}.npz", x_train=x[:60], y_train=y[:60], x_test=x[60:], y_test=y[60:])
        return {"name": "file", "path": str(path), "scale": "none"}

    return {classes: data(classes) for classes in (2, 3, None)}


@pytest.fixture
def tiny(blobs):
    """Settings of a run that takes milliseconds."""
    return {"data": blobs[2], "K": 12, "N": 4, "rounds": 20, "trials": 2, "plot": False}


@pytest.fixture
def tiny_words(blobs):
    """The same for the command line."""
    return ["data=file", f"data.path={blobs[2]['path']}", "K=12", "N=4", "rounds=20", "trials=2", "plot=false"]


@pytest.fixture
def train(capsys, monkeypatch):
    """The training command in this process: its exit status, and all that it printed."""
    monkeypatch.setattr("sys.argv", ["train"])

    def train(*words):
        status = main(words)
        return status, "".join(capsys.readouterr())

    return train
