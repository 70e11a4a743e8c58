import json
from pathlib import Path

import networks
import numpy as np
import pandas as pd
import pytest
from helpers import python

import fedwireless
from fedwireless.core.errors import DataError, StorageError
from fedwireless.data import Mnist

LOAD = """
import json, numpy as np, fedwireless
data = np.load("raw.npz")
print(json.dumps([np.mean(fedwireless.load_model(run).predict(data["x"]) == data["y"]) for run in "0123"]))
"""


@pytest.mark.release
def test_a_fresh_process_reproduces_the_accuracy_from_raw_pixels():
    common = {"K": 10, "rounds": 4, "trials": 1, "plot": False, "theta": -20, "data": {"classes": [3, 5, 9]}}
    cases = [{}, {"model": "mlp"}, {"model": "cnn"}, {"model": "cnn", "algorithm": {"name": "cocoa", "warmup": 2}}]
    expected = [fedwireless.run(folder=str(number), **common, **case).final()[0] for number, case in enumerate(cases)]
    data = Mnist(classes=[3, 5, 9]).load()
    np.savez("raw.npz", x=data.x_test, y=np.array(data.classes)[data.y_test])
    assert json.loads(python("-c", LOAD).splitlines()[-1]) == expected


def test_words_and_column_names_come_back():
    rows = [f"{i},{1000 + i % 7},{'tall' if i > 29 else 'short'}" for i in range(60)]
    Path("people.csv").write_text("\n".join(["height,noise,kind", *rows]))
    fedwireless.run(
        folder="run", data={"name": "file", "path": "people.csv", "label": "kind"}, K=4, N=4, plot=False, trials=1
    )
    model = fedwireless.load_model("run")
    assert model.predict(pd.DataFrame({"noise": [1003, 1003], "height": [2, 55]})).tolist() == ["short", "tall"]
    with pytest.raises(DataError, match="shape"):
        model.predict([[1, 2, 3]])


def test_regression_and_clustering_reproduce_their_metrics(blobs, tiny):
    test = np.load(blobs[None]["path"])
    settings = tiny | {"data": blobs[None] | {"scale": "auto"}}
    result = fedwireless.run(folder="values", model="linreg", **settings)
    errors = fedwireless.load_model("values", trial=1).predict(test["x_test"]) - test["y_test"]
    assert np.mean(errors**2) == pytest.approx(result.final()[1])
    result = fedwireless.run(folder="clusters", model="kmeans", **settings)
    assert -fedwireless.load_model("clusters").scores(test["x_test"]).max(axis=1).mean() == pytest.approx(
        result.final()[0]
    )


def test_a_file_does_not_choose_a_function_to_call(blobs, tiny):
    result, test = fedwireless.run(folder="run", model="networks.shallow", **tiny), np.load(blobs[2]["path"])
    with pytest.raises(StorageError, match="module="):
        fedwireless.load_model("run")
    model = fedwireless.load_model("run", module=networks.shallow)
    assert np.mean(model.predict(test["x_test"]) == test["y_test"]) == result.final()[0]
