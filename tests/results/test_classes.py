import numpy as np
import pytest
from sklearn import metrics

from fedwireless import load_model, run


@pytest.mark.parametrize(("model", "shares"), [("svm", [0.9, 0.1]), ("logreg", [0.7, 0.2, 0.1]), ("mlp", [0.8, 0.2])])
def test_balanced_accuracy_and_lowest_recall_are_those_of_scikit_learn(model, shares):
    rng = np.random.default_rng(0)
    y = rng.choice(len(shares), 600, p=shares)
    x = rng.normal(size=(600, 3)) + 1.5 * np.eye(3)[y]
    np.savez("uneven", x_train=x[:400], y_train=y[:400], x_test=x[400:], y_test=y[400:])
    data = {"name": "file", "path": "uneven.npz"}
    result = run(folder="run", model=model, data=data, K=4, N=4, channel="ideal", rounds=20, trials=1, plot=False)
    predicted = load_model("run").predict(x[400:])
    assert result.final("accuracy") == pytest.approx(metrics.accuracy_score(y[400:], predicted))
    assert result.final("balanced_accuracy") == pytest.approx(metrics.balanced_accuracy_score(y[400:], predicted))
    assert result.final("lowest_recall") == pytest.approx(metrics.recall_score(y[400:], predicted, average=None).min())
    assert result.final("lowest_recall") < result.final("balanced_accuracy") < result.final("accuracy")
