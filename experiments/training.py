"""The paper's three figures of training."""

from experiments.study import Study
from fedwireless import compare


def algorithms(study: Study) -> None:
    """Algorithm 1 against Algorithm 2, by accuracy and by objective."""
    results = study.sweep("algorithms")
    compare(results).draw_curves(study.folder / "algorithms")
    compare(results, metric="objective").draw_curves(study.folder / "algorithms_objective")


def svm(study: Study) -> None:
    """The SVM under RS, RR and PF, at 20 and −25 dB."""
    compare(study.sweep("svm")).draw_curves(study.folder / "svm")


def cnn(study: Study) -> None:
    """The CNN under RS, RR and PF, at 20 and −25 dB."""
    compare(study.sweep("cnn")).draw_curves(study.folder / "cnn")
