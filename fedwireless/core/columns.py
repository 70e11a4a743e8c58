"""The columns of a run's tables, and what they mean. The manual's reference is made from this."""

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
    "decoded": "Those of them that arrived.",
    "fairness": "Jain's index of the UEs' counts of decoded uploads: 1 is even, and 1/K is one UE alone.",
    "balanced_accuracy": "The mean of the test accuracies on each class.",
    "lowest_recall": "The least of them.",
    "seconds": "The trial's clock.",
    "joules": "What all UEs have spent on computing and sending since the start.",
    "bits": "What all UEs have sent since the start.",
    "staleness": "Under aggregation=buffered, the mean steps of the AP between a UE's download and its upload.",
    "sum_error": "Under uplink=analog, the squared errors of the sums so far, over the squares of the true sums.",
    "beta": "The mean local error level β, where it is measured.",
    "mse": "The mean squared error on the test samples, for regression.",
    "r2": "The share of their variance that the model explains.",
    "inertia": "Under model=kmeans, the mean squared distance of a test sample to its centre.",
    "purity": "The share of the test samples that have the commonest class of their cluster.",
    "test_loss": "The loss on the test samples, under a loss of your own or with targets of a shape.",
    "validation_loss": "With data.validation_fraction, the loss on those samples. Each metric gets such a column too.",
}

OF_EACH_UE = {
    "trial": METRICS["trial"],
    "ue": "The UE's number, from 0.",
    "samples": "The training samples that it holds.",
    "scheduled": "Its uploads.",
    "decoded": "Those of them that arrived.",
    "loss": "The final model's mean loss on its samples, without the penalty.",
    "accuracy": "A classifier's final accuracy on them.",
    "test_samples": "The size of its own test set, where each UE has one.",
    "test_loss": "The final loss on that.",
    "test_accuracy": "The final accuracy on that.",
    "cell": "Its cell, where several train.",
    "joules": "What it has spent on computing and sending.",
}

OF_EACH_CLASS = {
    "trial": METRICS["trial"],
    "class": "The label.",
    "test_samples": "The test samples of that class.",
    "accuracy": "The final model's accuracy on them. It is empty if there are none.",
}
