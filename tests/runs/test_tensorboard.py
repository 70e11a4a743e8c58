import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

import fedwireless


class Crash(fedwireless.Callback):
    def on_evaluation(self, row):
        if (row["trial"], row["round"]) == (1, 10):
            raise SystemExit


def assert_log_equals_metrics(result):
    log = EventAccumulator("run/tensorboard", purge_orphaned_data=False).Reload()
    for trial, rows in result.frame().groupby("trial"):
        events = log.Tensors(f"objective/trial_{trial}")
        assert [event.step for event in events] == rows["round"].tolist()
        assert [make_ndarray(event.tensor_proto) for event in events] == pytest.approx(rows["objective"].tolist())


@pytest.mark.parametrize("checkpoint_seconds", [0, 1000])
@pytest.mark.parametrize("from_the_start", [True, False])
def test_each_step_is_logged_once_after_a_crash(tiny, checkpoint_seconds, from_the_start):
    settings = tiny | {"tensorboard": from_the_start, "checkpoint_seconds": checkpoint_seconds}
    with pytest.raises(SystemExit):
        fedwireless.run(folder="run", callbacks=[Crash()], **settings)
    assert_log_equals_metrics(fedwireless.run(resume="run", tensorboard=True))


def test_each_step_is_logged_once_when_a_finished_run_grows(tiny):
    fedwireless.run(folder="run", **tiny | {"rounds": 13})
    assert_log_equals_metrics(fedwireless.run(resume="run", tensorboard=True))
    assert_log_equals_metrics(fedwireless.run(resume="run", rounds=30, trials=3))
