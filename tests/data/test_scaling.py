import numpy as np
import pytest
from sklearn.preprocessing import MaxAbsScaler, StandardScaler

from fedwireless.data import Dataset, Mnist


def fit(x, scale):
    return Mnist(scale=scale).scaler(Dataset(x, np.zeros(len(x)), x[:1] * 100, np.zeros(1)), False)


@pytest.mark.parametrize(
    ("scale", "oracle"), [("auto", StandardScaler), ("standard", StandardScaler), ("max_abs", MaxAbsScaler)]
)
def test_agrees_with_scikit_learn(scale, oracle):
    x = np.random.default_rng(0).normal([0, 1e6, 0.1, 0], [1, 3, 0, 0], (50_001, 4))
    np.testing.assert_allclose(fit(x, scale)(x), oracle().fit_transform(x), atol=1e-7)


def test_none_copies():
    x = np.array([[1.5, -2.0]])
    scaled = fit(x, "none")(x)
    assert scaled is not x and scaled.tolist() == x.tolist()


def test_float32_output_keeps_small_differences():
    x = 1e9 + np.array([[-1.0], [1.0]])
    assert fit(x, "standard")(x, np.float32).tolist() == [[-1], [1]]
