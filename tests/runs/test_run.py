import csv
import json
import tracemalloc
from pathlib import Path

import numpy as np
import plugins
import pytest
from helpers import contents, finish, held, make_trial, python

import fedwireless
from fedwireless import theory
from fedwireless.core.components import choices
from fedwireless.core.errors import StorageError
from fedwireless.core.storage import new_folder
from fedwireless.results.summary import report


def test_the_main_job_learns_and_fills_its_folder():
    result = fedwireless.run(folder="run", policy="rr", theta=-25, trials=3, rounds=45)
    assert result.final().mean() > 0.98
    with open("run/metrics.csv") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:8] == [
        "trial",
        "round",
        "accuracy",
        "objective",
        "duality_gap",
        "eta",
        "scheduled",
        "decoded",
    ]
    assert [row["round"] for row in rows] == ["0", "10", "20", "30", "40", "45"] * 3
    assert rows[-1]["scheduled"] == "450"
    np.testing.assert_equal(fedwireless.load_run("run").metrics, result.metrics)
    summary = json.loads(Path("run/summary.json").read_text())
    assert (summary["format_version"], summary["status"], summary["data"]["source"]) == (3, "complete", "mnist-sample")
    assert summary["theory"]["refined"] == theory.decoding_rate("rr", theta=-25)
    assert all(Path("run", name).read_bytes().startswith(b"\x89PNG") for name in ("curves.png", "network.png"))


def test_a_trial_depends_on_the_seed_and_its_number_alone(tiny):
    def objectives(**settings):
        return fedwireless.run(**tiny | settings).final("objective").tolist()

    assert objectives() == objectives(trials=5)[:2] == objectives(eval_every=3)
    assert not set(objectives()) & set(objectives(seed=1))


def test_runs_that_differ_in_policy_algorithm_or_theta_are_paired():
    first, second = make_trial(3, policy="rs"), make_trial(3, policy="pf", algorithm="fedavg", theta=20)
    np.testing.assert_equal(held(first), held(second))
    np.testing.assert_equal(
        tuple(first.first_cell.radio.channel.draw(5)), tuple(second.first_cell.radio.channel.draw(5))
    )


@pytest.mark.parametrize("algorithm", choices("algorithm"))
def test_an_impossible_threshold_changes_nothing_and_says_why(tiny, algorithm):
    result = fedwireless.run(folder="run", theta=200, algorithm=algorithm, **tiny | {"plot": algorithm == "cocoa"})
    assert not result.final("decoded").any() and not fedwireless.load_model("run").weights.any()
    assert "nan" not in Path("run/metrics.csv").read_text().lower()
    assert "Nothing was learned: no upload was decoded" in report(result) and "theta=200" in report(result)


@pytest.mark.parametrize(("K", "N"), [(7, 7), (1, 1), (103, 10)])
@pytest.mark.parametrize("policy", ["rs", "rr", "pf", "age", "ns", "one_shot"])
def test_edge_sizes_work(blobs, policy, K, N):
    data = blobs[2] | {"samples_per_ue": 5}
    result = fedwireless.run(data=data, policy=policy, K=K, N=N, theta=-25, rounds=20, trials=1)
    assert result.final("scheduled") == 20 * {"ns": K, "one_shot": 1}.get(policy, N)
    assert result.final("objective") < 0.5


def test_multi_round_aggregates_every_c_rounds(tiny):
    result = fedwireless.run(
        policy={"name": "multi_round", "C": 3}, channel="ideal", eval_every=1, **tiny | {"trials": 1}
    )
    assert np.flatnonzero(np.diff(result.metrics["objective"])).tolist() == [2, 5, 8, 11, 14, 17]
    assert result.final("eta") == 1


def test_saved_masks_are_the_runs_own(tiny):
    result = fedwireless.run(folder="run", policy="age", save_masks=True, **tiny)
    masks, alone = np.load("run/trials/1/masks.npz"), fedwireless.make_radio(policy="age", K=12, N=4, trial=1).run(20)
    np.testing.assert_equal([masks[name] for name in alone._fields], list(alone))
    heard = masks["decoded"].sum(axis=0)
    assert result.final("decoded")[1] == heard.sum()
    assert result.final("fairness")[1] == pytest.approx(heard.mean() ** 2 / np.mean(heard**2))


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"policy": "age"}, "no formula for policy=age"),
        ({"channel": {"nakagami_m": 2}}, "channel.nakagami_m"),
        ({"policy": {"name": "pf", "memory": 5}}, "policy.memory"),
        ({"channel": {"mobile": True}, "policy": "pf"}, "channel.mobile"),
    ],
)
def test_theory_declines_outside_its_assumptions(tiny, settings, reason):
    assert reason in report(fedwireless.run(**tiny, **settings))


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"policy": {"name": "multi_round", "C": 3}}, "before the first aggregation"),
        ({"model": "mlp", "algorithm": "cocoa"}, "Only the FedAvg warm-up ran"),
    ],
)
def test_a_run_too_short_for_its_method_says_so(tiny, settings, warning):
    assert warning in report(fedwireless.run(**tiny | settings | {"rounds": 2, "theta": -25}))


def test_a_crash_before_any_output_leaves_the_folder_free(tiny):
    with pytest.raises(ZeroDivisionError):
        fedwireless.run(folder="run", policy=plugins.Crashing, **tiny)
    assert fedwireless.run(folder="run", **tiny).status == "complete"


def test_shared_samples_are_reported(tiny, blobs):
    summary = fedwireless.run(**tiny | {"data": blobs[2] | {"samples_per_ue": 20}}).summary
    assert summary["data"]["shared_fraction"] == 0.75 and "UEs share samples" in summary["notes"][0]


def test_a_run_is_never_overwritten(tiny):
    fedwireless.run(folder="run", **tiny)
    before = contents("run")
    with pytest.raises(StorageError, match="resume=run"):
        fedwireless.run(folder="run", theta=5, **tiny)
    assert contents("run") == before


def test_runs_of_the_same_second_get_separate_folders(monkeypatch):
    monkeypatch.setattr("time.strftime", lambda _: "now")
    assert [new_folder().name for _ in range(3)] == ["now", "now_2", "now_3"]


def test_a_folder_in_use_is_refused(tiny):
    class Intruder(fedwireless.Callback):
        def on_start(self, config):
            fedwireless.run(resume="run")

    with pytest.raises(StorageError, match="Another run is writing"):
        fedwireless.run(folder="run", callbacks=[Intruder()], **tiny)


def test_tensorboard_gets_every_row(tiny):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
    from tensorboard.util.tensor_util import make_ndarray

    result = fedwireless.run(folder="run", tensorboard=True, **tiny)
    events = EventAccumulator("run/tensorboard").Reload().Tensors("accuracy/trial_1")
    assert [event.step for event in events] == [0, 10, 20]
    assert make_ndarray(events[-1].tensor_proto) == pytest.approx(result.final()[1])


def test_a_plug_in_algorithm_learns_over_a_plug_in_channel(tiny):
    result = fedwireless.run(algorithm=plugins.Median, channel="plugins.Rayleigh", policy=plugins.Lottery, **tiny)
    assert result.final().mean() > 0.75


def test_memory_does_not_grow_with_the_rounds(blobs):
    def peak(rounds):
        trial = make_trial(data=blobs[2], policy="pf", K=12, N=4, rounds=rounds, eval_every=rounds)
        tracemalloc.start()
        finish(trial)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(40_000) < 1.3 * peak(4_000)


@pytest.mark.parametrize("model", ["svm", "kmeans", "cnn"])
def test_the_memory_order_of_a_file_changes_nothing(model):
    x, y = np.random.default_rng(0).random((40, 16, 16)), np.arange(40) % 2
    x = x if model == "cnn" else x[:, 0]
    objectives = []
    for order in "CF":
        np.savez(path := f"{order}.npz", x_train=np.array(x, order=order), y_train=y)
        result = fedwireless.run(model=model, data={"name": "file", "path": path}, K=4, N=2, rounds=3, trials=1)
        objectives.append(result.metrics["objective"])
    np.testing.assert_allclose(*objectives, rtol=1e-5)


@pytest.mark.release
def test_a_linear_run_imports_no_torch_and_kernels_need_no_cache():
    python(
        "-c",
        """
import sys, fedwireless, numba.core.caching as caching
fedwireless.run(rounds=2, trials=1, folder="run", plot=False)
assert not {"torch", "pandas", "sklearn", "hydra"} & set(sys.modules)

def refuse(self):
    raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
from fedwireless.learning.kernels import jit
from fedwireless.fast.kernels import losses
sigmoid = jit.compiled(losses._sigmoid.py_func)
assert sigmoid(0.0) == 0.5 and isinstance(sigmoid._cache, caching.NullCache)
""",
    )
