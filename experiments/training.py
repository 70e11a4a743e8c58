"""The paper's figures of training, from the runs that also decide its claims."""

from experiments.claims import planned
from experiments.questions import CLASSIC, FORMS, algorithm_run, cnn_run, subchannel_run, svm_run
from experiments.study import Study
from fedwireless import compare


def algorithms(study: Study) -> None:
    """Algorithm 1 against Algorithm 2, by accuracy and by objective."""
    choices = [*FORMS.values(), {"name": "cocoa_paper", "eta_over": "K"}]
    results = planned(study, [algorithm_run(choice) for choice in choices])
    compare(results).draw_curves(study.folder / "algorithms")
    compare(results, metric="objective").draw_curves(study.folder / "algorithms_objective")


def svm(study: Study) -> None:
    """The SVM under RS, RR and PF, at 20 and −25 dB."""
    runs = [svm_run(form, policy, theta) for form in FORMS for policy in CLASSIC for theta in (20, -25)]
    compare(planned(study, runs)).draw_curves(study.folder / "svm")


def cnn(study: Study) -> None:
    """The CNN under RS, RR and PF, at 20 and −25 dB."""
    runs = [cnn_run(policy, theta) for theta in (20, -25) for policy in CLASSIC]
    compare(planned(study, runs)).draw_curves(study.folder / "cnn")


def gap_vs_n(study: Study) -> None:
    """The SVM's duality gap against N, in a spectrum where ten subchannels need 0 dB."""
    runs = [subchannel_run("fixed", policy, count) for policy in CLASSIC for count in (1, 2, 5, 10, 20, 50, 100)]
    compare(planned(study, runs), metric="duality_gap").draw_against(study.folder / "gap_vs_n", "N")
