"""What every data source shares: class selection, the hold-out, the test subset and scaling."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.core.needs import Part
from fedwireless.core.options import option
from fedwireless.data import fields
from fedwireless.data.dataset import Contents, Dataset, Rows, Split, Target
from fedwireless.data.encoding import fit_encoder
from fedwireless.data.labels import check_classes, find_labels, listing, looks_continuous
from fedwireless.data.sampling import quantile_bins, stratified_mask
from fedwireless.data.scaling import Scale, Scaler, fit_scaler

TEST_SAMPLES = 1000


@dataclass(frozen=True)
class Source(Part, ABC):
    """A data set. A subclass implements :meth:`read`."""

    samples_per_ue: int | None = option(
        None,
        "Training samples per UE (their mean, for an uneven partition). null shares out the whole set. "
        "The default is 100 for neural models, and null for your own data.",
        at_least=1,
    )
    classes: list[bool | int | float | str] | None = option(
        None, "Labels to keep. null keeps all, and is the default except for svm on mnist."
    )
    test_samples: int | None = option(
        TEST_SAMPLES, "Most test samples to evaluate on: a fixed, stratified subset. null uses all.", at_least=1
    )
    scale: Scale = option(
        "auto",
        "Feature scaling: auto, none, pixels (divide by 255), standard (mean 0 and deviation 1 per "
        "feature), global (the same over all features) or max_abs (into [-1, 1] per feature).",
    )
    _: KW_ONLY
    validation_fraction: float | None = option(
        None, "Share of the training samples that no UE gets, for a neural model's validation.", above=0, below=1
    )
    shape: list[int] | None = option(
        None, "The shape to give each sample, such as [28,28] or [3,32,32] for rows of pixels.", at_least=1
    )

    def __post_init__(self) -> None:
        names = [str(name) for name in self.classes or ()]
        if self.classes is not None and (not names or len(set(names)) < len(names)):
            raise ConfigError(f"data.classes={self.classes} is not allowed: list distinct labels, or use null for all.")

    @abstractmethod
    def read(self, target: Target) -> Contents:
        """Everything that the source holds."""

    def regresses(self, target: Target) -> bool:
        """Whether the labels are values rather than classes."""
        return target == "value"

    def load(self, target: Target = "class") -> Dataset:
        """The training and test data for a model that needs ``target``."""
        contents = self.read("class" if target == "stored" else target)
        name, notes, class_names, checksum = contents.source, contents.notes, contents.class_names, contents.checksum()
        regress = self.regresses(target)
        if regress and class_names:
            raise ConfigError(
                f"Regression needs labels that are values, and those of {name} are the classes "
                f"{listing(class_names, 4)}. Use a classifier, without regress=true."
            )
        train, test = self._select_classes(contents, regress)
        if target == "stored" and train.labels is not None:
            regress = self.classes is None and not class_names and train.labels.dtype.kind != "U"
            regress = regress and looks_continuous(train.labels)
        elif train.labels is None:
            if target != "none" and train.targets is None:
                raise DataError(f"{name} has no labels, which this model needs.")
        elif (
            target == "class"
            and (not class_names or np.ptp(train.labels) == 0)
            and (self.classes is None or len(self.classes) == 1)
        ):
            check_classes(train.labels, name)
        elif target == "none" and self.classes is None and not class_names and looks_continuous(train.labels):
            train, test = replace(train, labels=None), test and replace(test, labels=None)
            notes += (f"The labels of {name} look continuous, so clustering ignores them.",)

        if test is None:
            train, test = _hold_out(train, contents.test_fraction, regress, name, "test")
        if not len(test):
            raise DataError(f"The test data of {name} has no sample of data.classes={self.classes}.")
        classes = None
        if train.labels is not None and test.labels is not None and not regress:
            classes = np.union1d(train.labels, test.labels)
            _check_shared(train.labels, test.labels, name, is_held_out=contents.test is None or target == "none")
            counts = np.bincount(_targets(train, classes), minlength=len(classes))
            if rare := _named(classes[counts < 2], class_names):
                notes += (f"Check the labels: one training sample or none has class {listing(rare)}.",)
        test_owners = test.owners if contents.is_by_client and contents.test is not None else None
        if test_owners is not None:  # A subset would leave a UE with too few.
            notes += _check_test_owners(test_owners, train, self.test_samples)
        elif self.test_samples is not None and self.test_samples < len(test):
            test = test.take(stratified_mask(_strata(test, regress), self.test_samples))
        elif self.test_samples not in (None, len(test), TEST_SAMPLES) and len(test) <= TEST_SAMPLES:
            notes += (f"data.test_samples has no effect, as {name} has only {len(test):,} test samples.",)

        validation = None
        if self.validation_fraction:
            train, validation = _hold_out(train, self.validation_fraction, regress, name, "validation")

        encoder = None
        if contents.columns:
            encoder, done = fit_encoder(contents.columns, train.x, test.x)
            train, test = (replace(rows, x=encoder.encode(rows.x)) for rows in (train, test))
            validation = validation and replace(validation, x=encoder.encode(validation.x))
            notes += tuple(done)

        def stored(rows: Rows) -> np.ndarray | None:
            """The targets, where they matter and no class was left out."""
            return rows.targets if rows.labels is None or (target == "stored" and self.classes is None) else None

        dataset = Dataset(
            x_train=train.x,
            y_train=_targets(train, classes),
            x_test=test.x,
            y_test=_targets(test, classes),
            classes=None if classes is None else _named(classes, class_names),
            owners=None if train.owners is None else np.unique(train.owners, return_inverse=True)[1],
            feature_names=contents.feature_names,
            source=name,
            checksum=checksum,
            notes=notes,
            auto_scale=contents.auto_scale,
            coding=contents.coding,
            encoder=encoder,
            targets=(stored(train), stored(test)),
            validation=Split(validation.x, _targets(validation, classes), stored(validation)) if validation else None,
            test_owners=test_owners,
            is_by_client=contents.is_by_client,
        )
        if self.shape:
            dataset = dataset.shaped(tuple(self.shape))
        if self.scale in ("standard", "global"):
            return dataset.dense(f"data.scale={self.scale} moves the zeros, so it", "Use data.scale=max_abs or none.")
        return dataset

    def scaler(self, dataset: Dataset, standardise_pixels: bool = False) -> Scaler:
        """The scaling of ``data.scale``, fitted on the training data."""
        mode = self.scale
        if fields.has_fields(dataset.x_train) and mode not in ("auto", "none"):
            raise ConfigError(f"data.scale={mode} is for one input, and a sample has several. Scale them yourself.")
        if mode == "auto":
            mode = "global" if standardise_pixels and dataset.auto_scale == "pixels" else dataset.auto_scale
        scaler = dataset.coding if mode == "none" and dataset.coding else fit_scaler(dataset.x_train, mode)
        if self.scale == "auto" and dataset.encoder:  # Standardised, a rare category would outweigh all else.
            is_kept = dataset.encoder.is_indicator
            return Scaler(np.where(is_kept, 0.0, scaler.shift), np.where(is_kept, 1.0, scaler.scale))
        return scaler

    def _select_classes(self, contents: Contents, regress: bool) -> tuple[Rows, Rows | None]:
        train, test = contents.train, contents.test
        if self.classes is None:
            return train, test
        if regress or train.labels is None:
            raise ConfigError(
                f"data.classes has no meaning for {'regression' if regress else 'data without labels'}. "
                "Set data.classes=null."
            )
        kept = find_labels(self.classes, train.labels, contents.source, contents.class_names)
        if test is not None and test.labels is not None:
            test = test.take(np.isin(test.labels, kept))
        return train.take(np.isin(train.labels, kept)), test


def _check_shared(train: np.ndarray, test: np.ndarray, name: str, is_held_out: bool) -> None:
    if not (is_held_out or np.isin(test, train).any()):
        raise DataError(
            f"No test label of {name} occurs in training: they are {listing(np.unique(test).tolist(), 4)} against "
            f"{listing(np.unique(train).tolist(), 4)}. Spell them alike."
        )


def _check_test_owners(owners: np.ndarray, train: Rows, test_samples: int | None) -> tuple[str, ...]:
    assert train.owners is not None
    if len(lacking := np.setxor1d(owners, train.owners)):
        raise DataError(f"Client {lacking[0]} has no training or no test sample of data.classes. Keep more classes.")
    is_set = test_samples not in (None, TEST_SAMPLES)
    return ("data.test_samples has no effect, as each UE has a test set, which is used whole.",) * is_set


def _named(labels: np.ndarray, names: list[str] | None) -> list[Any]:
    return [names[label] for label in labels] if names else labels.tolist()


def _strata(rows: Rows, regress: bool) -> np.ndarray:
    if rows.labels is None:
        return np.zeros(len(rows), np.int64)
    return quantile_bins(rows.labels) if regress else rows.labels


def _hold_out(rows: Rows, fraction: float, regress: bool, name: str, part: str) -> tuple[Rows, Rows]:
    """Training rows, and those of the test or validation ``part``. Every class and every owner keeps a training row."""
    strata = _strata(rows, regress)
    spare = [np.zeros(len(rows)) if regress else strata, *([] if rows.owners is None else [rows.owners])]
    held = stratified_mask(strata, max(1, round(fraction * len(rows))), tuple(spare))
    if not held.any():
        raise DataError(
            f"{name} has too few samples ({len(rows)}) to hold out a {part} part and leave one to every "
            "class and owner. Add samples, or give a test file in data.test_path."
        )
    return rows.take(~held), rows.take(held)


def _targets(rows: Rows, classes: np.ndarray | None) -> np.ndarray:
    if rows.labels is None:
        return np.zeros(len(rows), np.int64)
    if classes is None:
        return rows.labels.astype(np.float64)
    return np.searchsorted(classes, rows.labels).astype(np.int64)
