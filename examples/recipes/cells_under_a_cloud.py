"""Seven cells that interfere with each other, under a cloud that averages their models now and then."""

import fedwireless

if __name__ == "__main__":
    results = fedwireless.sweep(
        {"cloud.period": [1, 5, 25]},
        cells=7,
        cloud={"seconds": 5},  # What one average takes. A round takes about 1.4 s.
        K=4,
        N=2,
        model="logreg",
        algorithm={"name": "fedavg", "lr": 0.05},
        partition={"name": "shards", "shards_per_ue": 1},  # A cell sees at most four of the ten digits.
        data={"samples_per_ue": 40, "test_samples": 500},
        stop={"seconds": 300},
        eval_every=5,
        trials=8,
    )
    fedwireless.compare(results, against="seconds").draw_curves("outputs/recipes/cells_under_a_cloud")
