import numpy as np
import pytest
import torch
from sklearn.linear_model import LinearRegression, Ridge

import fedwireless
from fedwireless.core.errors import ConfigError, DataError


class Line(torch.nn.Linear):
    def __init__(self, num_features, num_classes, regress="its own argument"):
        super().__init__(num_features, num_classes)


@pytest.fixture
def prices():
    """Values far from 0 and 1, as a network could not fit them unscaled."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((100, 3)) * [1, 10, 100] + 5
    y = 3e5 + x @ [4e4, -2e3, 50] + 1e4 * rng.standard_normal(100)
    np.savez("prices.npz", x_train=x[:60], y_train=y[:60], x_test=x[60:], y_test=y[60:])
    settings = {"data": {"name": "file", "path": "prices.npz"}, "K": 4, "N": 4, "channel": "ideal", "plot": False}
    return x, y, settings | {"regress": True}


def test_a_linear_module_reaches_least_squares_across_a_resume(prices):
    x, y, settings = prices
    algorithm = {"name": "fedavg", "lr": 0.5, "batch_size": 15}
    fedwireless.run(folder="run", model=Line, algorithm=algorithm, rounds=3, **settings)
    result = fedwireless.run(resume="run", rounds=40)
    expected = LinearRegression().fit(x[:60], y[:60]).predict(x[60:])
    np.testing.assert_allclose(fedwireless.load_model("run", module=Line).predict(x[60:]), expected, rtol=1e-5)
    assert result.final() == pytest.approx(np.mean((expected - y[60:]) ** 2), rel=1e-4)
    assert list(result.per_ue)[-2:] == ["loss", "joules"]


def test_the_dual_head_reaches_ridge_on_the_features(prices):
    x, y, settings = prices
    algorithm, model = {"name": "cocoa", "warmup": 3}, {"name": "mlp", "hidden": 8}
    result = fedwireless.run(folder="run", model=model, algorithm=algorithm, xi=0.05, rounds=200, **settings)
    saved, scaled = fedwireless.load_model("run"), (x - x[:60].mean(axis=0)) / x[:60].std(axis=0)
    features = saved.module.features(torch.tensor(scaled).float()).detach().double().numpy()
    design = np.c_[features / np.sqrt(np.square(features[:60]).sum(axis=1).mean()), np.ones(100)]
    ridge = Ridge(0.05 * 60, fit_intercept=False).fit(design[:60], y[:60] - y[:60].mean())
    expected = ridge.predict(design[60:]) + y[:60].mean()
    np.testing.assert_allclose(saved.predict(x[60:]), expected, rtol=1e-4)
    assert result.final() == pytest.approx(np.mean((expected - y[60:]) ** 2), rel=1e-3)
    assert not result.summary["warnings"]


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"model": "mlp", "regress": False}, DataError, "regress=true with a neural model"),
        ({"model": "svm"}, ConfigError, "model=svm cannot predict a value"),
        ({"model": "kmeans"}, ConfigError, "model=kmeans cannot predict a value"),
        ({"model": "cnn", "data": "mnist"}, ConfigError, "data=mnist are classes"),
    ],
)
def test_a_meaningless_request_is_refused(prices, change, error, words):
    with pytest.raises(error, match=words):
        fedwireless.run(**prices[2] | change)


@pytest.mark.parametrize(("model", "key"), [("linreg", "regress"), ({"name": "mlp", "loss": "squared"}, "model.loss")])
def test_a_key_without_effect_gets_a_note(prices, model, key):
    with pytest.warns(UserWarning, match=f"{key} has no effect"):
        fedwireless.run(model=model, rounds=1, trials=1, **prices[2])
