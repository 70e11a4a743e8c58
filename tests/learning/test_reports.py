"""What the learner tells the radio: losses, update norms and the work behind an upload."""

import numpy as np
import plugins
import pytest
from helpers import finish, make_trial

import fedwireless

EVERYONE = np.arange(12)


@pytest.mark.parametrize("model", ["svm", "logreg", "kmeans", "mlp"])
def test_the_losses_average_to_the_objective(tiny, model):
    trial = finish(make_trial(**tiny, model=model, partition="quantity", algorithm="fedavg", xi=0))
    losses = trial.learner.losses(0, EVERYONE, rms=False)
    assert np.average(losses, weights=trial.learner.sizes(0)) == pytest.approx(trial.rows[-1]["objective"], rel=1e-5)
    np.testing.assert_allclose(trial.learner.losses(0, np.array([7, 2]), rms=False), losses[[7, 2]], rtol=1e-5)
    assert (trial.learner.losses(0, EVERYONE, rms=True) >= losses * (1 - 1e-6)).all()


@pytest.mark.parametrize("algorithm", ["fedavg", "scaffold", "cocoa", {"name": "cocoa_paper"}])
def test_an_update_norm_is_the_step_that_the_ue_alone_would_cause(tiny, algorithm):
    trial = finish(make_trial(**tiny, algorithm=algorithm))
    before, norm = trial.algorithm.weights.copy(), trial.learner.update_norms(0, np.array([3, 5]))[1]
    trial.algorithm.step(np.array([5]))
    assert np.linalg.norm(trial.algorithm.weights - before) == pytest.approx(norm)


def test_a_ue_that_trained_for_a_report_does_not_train_again(tiny, monkeypatch):
    trial, trained = make_trial(**tiny, model="mlp", policy="update_norm", channel="ideal"), []
    train = trial.algorithm.task._train
    monkeypatch.setattr(
        trial.algorithm.task, "_train", lambda w, ues, *rest: trained.extend(ues) or train(w, ues, *rest)
    )
    trial.engine.play_round()
    assert trial.algorithm.aggregation == 1 and len(trained) == len(set(trained)) == 8


@pytest.mark.parametrize(
    ("model", "weights", "cycles"),
    [("svm", 785, 4 * 785), ("cnn", 21_840, 6 * (24 * 24 * 250 + 8 * 8 * 5000 + 320 * 50 + 500))],
)
def test_the_arithmetic_and_the_bits_of_a_model(model, weights, cycles):
    workload = make_trial(model=model, K=10, data={"samples_per_ue": 7}).learner.workload(0, 0)
    assert (workload.bits, workload.cycles_per_sample) == (32 * weights, cycles)
    assert workload.samples.tolist() == [70 if model == "svm" else 7] * 10


def test_a_plug_in_pays_for_the_training_that_it_asks_for(tiny):
    class Long(plugins.Median):
        def step(self, decoded):
            models = self.task.train(self.weights, decoded, self.aggregation, fedwireless.LocalSgd(steps=40))
            self.weights = models.mean(axis=0)

    settings = tiny | {"channel": "ideal", "bandwidth": 1e15}
    own = fedwireless.run(**settings, algorithm=Long)
    built_in = fedwireless.run(**settings, algorithm={"name": "fedavg", "steps": 40})
    np.testing.assert_allclose(own.final("joules"), built_in.final("joules"))
    assert any("does not declare its local work" in note for note in own.summary["notes"])


def test_probabilities_that_no_average_uses_are_named(tiny):
    assert any("do not weigh" in note for note in fedwireless.run(**tiny, policy="importance").summary["notes"])
    with pytest.raises(fedwireless.FedWirelessError, match="corrected twice"):
        fedwireless.run(**tiny, policy="importance", algorithm={"name": "fedavg", "weighting": "inverse_probability"})


def test_a_frozen_head_uploads_only_itself(tiny):
    result = fedwireless.run(**tiny, model={"name": "mlp", "hidden": 8}, algorithm={"name": "cocoa", "warmup": 10})
    assert result.final("bits")[0] == 4 * 32 * (10 * (5 * 8 + 9 * 2) + 10 * 9)
