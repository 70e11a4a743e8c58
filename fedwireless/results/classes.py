"""Telling when an accuracy flatters a classifier."""

from collections.abc import Sequence


def accuracy_fault(accuracy: float, lowest_recall: float, class_counts: Sequence[int] | None) -> str | None:
    """Why ``accuracy`` misleads, if it does. ``class_counts`` has each class's test samples, where they are known."""
    commonest = max(class_counts) / sum(class_counts) if class_counts else -1.0
    if accuracy <= commonest + 1e-9:
        return f"is no better than always predicting the commonest class ({commonest:.4f})"
    if lowest_recall < accuracy / 2:
        return f"hides a failed class, of which {lowest_recall:.0%} of the test samples are predicted right"
    return None
