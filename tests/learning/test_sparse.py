"""Sparse features against the same features as an ordinary array."""

import tracemalloc

import numpy as np
import pytest
from helpers import make_trial
from scipy import sparse
from sklearn.datasets import dump_svmlight_file
from sklearn.svm import LinearSVC

import fedwireless
from fedwireless.core.errors import DataError
from fedwireless.data import File

RADIO = {"K": 8, "N": 4, "theta": -5, "trials": 1}


def samples(count=120, features=60, density=0.1, classes=3):
    rng = np.random.default_rng(0)
    x = sparse.random_array(
        (count, features), density=density, random_state=rng, data_sampler=rng.standard_normal
    ).tocsr()
    return x, (x @ rng.standard_normal((features, classes))).argmax(axis=1)


def libsvm(x, y, name="data.libsvm"):
    x = sparse.csr_matrix((x.data, x.indices.astype(np.int32), x.indptr.astype(np.int32)), x.shape)
    dump_svmlight_file(x, y, name, zero_based=False)
    return {"name": "file", "path": name}


@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "cocoa", "regulariser": "elastic_net"},
        {"algorithm": {"name": "cocoa", "passes": 1}, "model": "logreg", "K": 4},  # Without a Gram matrix.
        {"algorithm": {"name": "cocoa_paper", "init": "random"}},
        {"algorithm": "cocoa", "compression": "topk", "policy": "update_norm"},
        {"algorithm": {"name": "fedavg", "epochs": 2, "batch_size": 4}, "partition": "quantity", "regulariser": "l1"},
        {"algorithm": {"name": "fedavg", "prox": 0.5}, "model": {"name": "linreg", "bias": False}},
        {"algorithm": {"name": "fedavg", "local_momentum": 0.5}, "policy": "power_of_choice"},
        {"algorithm": "scaffold"},
        {"algorithm": "fedvarp"},
        {"model": {"name": "kmeans", "clusters": 3}},
        {"model": "mlp"},
        {"data.scale": "standard"},
    ],
)
def test_sparse_and_dense_agree(settings):
    (x, y), settings = samples(), RADIO | {"rounds": 12, "eval_every": 4, "data.scale": "max_abs"} | settings
    kept, dense = (fedwireless.run(data=(features, y), **settings) for features in (x, x.toarray()))
    assert dense.metrics["objective"][-1] != dense.metrics["objective"][0]
    for name, values in dense.metrics.items():
        np.testing.assert_allclose(kept.metrics[name], values, rtol=1e-9, atol=1e-12, err_msg=name)
    assert kept.summary["data"]["checksum"] == dense.summary["data"]["checksum"]


def test_cocoa_reaches_the_optimum_of_liblinear():
    x, y = samples(400, 4000, 0.01, classes=2)
    settings = RADIO | {"data": libsvm(x, y), "xi": 0.01, "model": {"name": "svm", "bias": False}, "channel": "ideal"}
    task = make_trial(**settings).algorithm.task
    assert sparse.issparse(task.x)
    held, signs = task.x[task.samples.rows].toarray(), task.samples.y[:, 0]
    best = LinearSVC(C=1 / (2 * 0.01 * len(signs)), fit_intercept=False, tol=1e-10).fit(held, signs).coef_[0]
    optimum = np.mean(np.maximum(0, 1 - signs * (held @ best)) ** 2) / 2 + 0.01 * best @ best / 2
    assert fedwireless.run(**settings, rounds=400).final("objective")[0] == pytest.approx(optimum, rel=1e-8)


def test_a_wide_file_trains_resumes_and_predicts_without_becoming_dense():
    x, y = samples(2000, 200_000, 1e-4, classes=2)  # 3.2 GB if dense.
    settings = RADIO | {"data": libsvm(x, y), "plot": False}
    whole = fedwireless.run(**settings, rounds=6)
    tracemalloc.start()
    fedwireless.run(**settings, rounds=3, folder="run")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert fedwireless.run(resume="run", rounds=6).final("objective") == whole.final("objective")
    data = File(path="data.libsvm").load()
    assert np.mean(fedwireless.load_model("run").predict(data.x_test) == data.y_test) == whole.final()[0]
    for change, cause in (({"model": "mlp"}, "A neural model"), ({"data.scale": "standard"}, "moves the zeros")):
        with pytest.raises(DataError, match=f"{cause}.* needs dense data"):
            fedwireless.run(**settings | change)
