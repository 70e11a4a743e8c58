"""The columns of a run's tables, and what they mean. The manual's reference page is generated from this file."""

FIRST_METRICS = ("trial", "round", "accuracy", "objective", "duality_gap", "eta", "scheduled", "decoded", "fairness")
"""The columns that every metrics.csv begins with. Models and algorithms may add their own."""

METRICS = {
    "trial": "The trial's number, from 0.",
    "round": "The rounds so far.",
    "accuracy": "The share of the test samples, tokens or pixels that the model gets right.",
    "objective": "P(w): the mean loss on the samples that the UEs hold, plus the penalty.",
    "duality_gap": "P(w) − D(a), under the dual algorithms. The objective is at most this far from its optimum.",
    "eta": "The AP's η: the share of its slots that have delivered an update so far.",
    "scheduled": "The uploads that were scheduled since the start.",
    "decoded": "The uploads that were decoded since the start.",
    "fairness": "Jain's index of the UEs' counts of decoded uploads: 1 is even, and 1/K is one UE alone.",
    "balanced_accuracy": "The mean of the test accuracies on each class.",
    "lowest_recall": "The lowest of the test accuracies on each class.",
    "seconds": "The simulated time since the start.",
    "joules": "The energy that all UEs have spent on computing and sending since the start.",
    "bits": "The bits that all UEs have sent since the start.",
    "staleness": "Under aggregation=buffered, the mean steps of the AP between a UE's download and its upload.",
    "sum_error": "Under uplink=analog, the squared errors of the sums so far, over the squares of the true sums.",
    "beta": "The mean local error level β, where it is measured.",
    "mse": "The mean squared error on the test samples, for regression.",
    "r2": "The share of the test targets' variance that the model explains, for regression.",
    "inertia": "Under model=kmeans, the mean squared distance of a test sample to its centre.",
    "purity": "The share of the test samples that have the commonest class of their cluster.",
    "test_loss": "The loss on the test samples, under a loss of your own or with targets of a shape.",
    "validation_loss": "With data.validation_fraction, the loss on those samples. Each metric gets such a column too.",
}
"""The built-in columns of metrics.csv, which has a row for each trial and evaluated round."""

OF_EACH_UE = {
    "trial": METRICS["trial"],
    "ue": "The UE's number, from 0.",
    "samples": "The number of training samples that the UE holds.",
    "scheduled": "The number of the UE's uploads that were scheduled.",
    "decoded": "The number of the UE's uploads that were decoded.",
    "loss": "The final model's mean loss on the UE's training samples, without the penalty.",
    "accuracy": "A classifier's final accuracy on the UE's training samples.",
    "test_samples": "The size of the UE's own test set, where each UE has one.",
    "test_loss": "The final model's loss on the UE's own test set.",
    "test_accuracy": "The final model's accuracy on the UE's own test set.",
    "cell": "The UE's cell, where several cells train.",
    "joules": "The energy that the UE has spent on computing and sending.",
}
"""The columns of ues.csv, which has a row for each trial and UE."""

OF_EACH_CLASS = {
    "trial": METRICS["trial"],
    "class": "The class's label.",
    "test_samples": "The number of test samples of that class.",
    "accuracy": "The final model's accuracy on the test samples of that class. It is empty if there are none.",
}
"""The columns of classes.csv, which has a row for each trial and class."""
