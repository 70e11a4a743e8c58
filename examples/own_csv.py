"""Train on a CSV file, then use the saved model on raw values.

python -m examples.own_csv
"""

import tempfile
from pathlib import Path

from sklearn.datasets import load_wine

import fedwireless

with tempfile.TemporaryDirectory() as name:
    folder, wines = Path(name), load_wine(as_frame=True)  # Forina's wine data, as scikit-learn ships it.
    wines.data.assign(cultivar=wines.target_names[wines.target]).to_csv(folder / "wines.csv", index=False)

    data = {"name": "file", "path": folder / "wines.csv", "label": "cultivar"}
    result = fedwireless.run(folder=folder / "run", data=data, model="logreg", K=20, N=5, rounds=100, trials=3)
    print(f"accuracy {result.final('accuracy').mean():.3f}")
    print(fedwireless.load_model(folder / "run").predict(wines.data.iloc[[0, 100, 170]]))
