"""The base class of data sources, which selects classes, holds out samples, encodes labels and fits the scaling."""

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

DEFAULT_TEST_SAMPLES = 1000


@dataclass(frozen=True)
class Source(Part, ABC):
    """A data set that a run can train on. It is the base class of ``data=``.

    Write :meth:`read`, which returns the samples as they are stored. :meth:`load` calls it, and then applies the keys
    that every source has: it keeps ``data.classes``, holds out a test set if there is none, and numbers the labels.
    The features are scaled later, as ``data.scale`` says. A :class:`Partition` shares the samples among the UEs.

    All trials of a run share the data, and a resumed run reads it again and compares its checksum. So :meth:`read`
    must return the same samples every time: give any random numbers a fixed seed.

    To add config keys, make the subclass a frozen dataclass, and declare its fields with :func:`option`.

    Example::

        class TwoBlobs(fedwireless.Source):
            def read(self, target):
                rng = np.random.default_rng(0)
                labels = rng.integers(2, size=400)
                x = rng.normal(size=(400, 5)) + labels[:, None]
                return fedwireless.Contents("two-blobs", fedwireless.Rows(x, labels))

        fedwireless.run(data=TwoBlobs, rounds=5, trials=1, plot=False)
    """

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
        DEFAULT_TEST_SAMPLES, "Most test samples to evaluate on: a fixed, stratified subset. null uses all.", at_least=1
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
        if self.classes is None:
            return
        names = [str(name) for name in self.classes]
        if not names or len(set(names)) < len(names):
            raise ConfigError(f"data.classes={self.classes} is not allowed: list distinct labels, or use null for all.")

    @abstractmethod
    def read(self, target: Target) -> Contents:
        """Return all the samples of this source, unscaled and with their original labels.

        Args:
            target: What the model needs from the labels: ``"class"`` for classes, ``"value"`` for numbers to regress
                on, or ``"none"`` for nothing. A source that has only one kind of label can ignore it.
        """

    def regresses(self, target: Target) -> bool:
        """Whether a model that needs ``target`` takes this source's labels as values to regress on, not as classes."""
        return target == "value"

    def load(self, target: Target = "class") -> Dataset:
        """Read the source, and prepare its training, test and validation data for a model that needs ``target``.

        ``target`` is as in :meth:`read`, or ``"stored"`` for a user's loss, which gets the targets as they are stored.
        The features stay unscaled; see :meth:`scaler`.
        """
        contents = self.read("class" if target == "stored" else target)
        name = contents.source
        class_names = contents.class_names
        checksum = contents.checksum()
        notes = list(contents.notes)

        # Keep the classes that were asked for, and decide whether the labels are classes, values or of no use.
        regress = self.regresses(target)
        if regress and class_names:
            raise ConfigError(
                f"Regression needs labels that are values, and those of {name} are the classes "
                f"{listing(class_names, 4)}. Use a classifier, without regress=true."
            )
        train, test = self._select_classes(contents, regress)
        are_known_classes = self.classes is not None or bool(class_names)
        if train.labels is None:
            if target != "none" and train.targets is None:
                raise DataError(f"{name} has no labels, which this model needs.")
        elif target == "stored":
            regress = not are_known_classes and train.labels.dtype.kind != "U" and looks_continuous(train.labels)
        elif target == "class":
            has_several_named = bool(class_names) and np.ptp(train.labels) != 0
            has_several_listed = self.classes is not None and len(self.classes) > 1
            if not (has_several_named or has_several_listed):
                check_classes(train.labels, name)
        elif target == "none" and not are_known_classes and looks_continuous(train.labels):
            train = replace(train, labels=None)
            if test is not None:
                test = replace(test, labels=None)
            notes.append(f"The labels of {name} look continuous, so clustering ignores them; data.classes keeps them.")

        if test is None:
            train, test = _hold_out(train, contents.test_fraction, regress, name, "test")
        if not len(test):
            raise DataError(f"The test data of {name} has no sample of data.classes={self.classes}.")

        classes = None
        if train.labels is not None and test.labels is not None and not regress:
            classes = np.union1d(train.labels, test.labels)
            if contents.test is not None and target != "none":
                _check_labels_overlap(train.labels, test.labels, name)
            notes += _rare_class_notes(train, classes, class_names)

        # Where each UE has a test set, all are used whole, since a subset would leave some UE too few samples.
        test_owners = test.owners if contents.is_by_client and contents.test is not None else None
        is_size_chosen = self.test_samples not in (None, DEFAULT_TEST_SAMPLES)
        if test_owners is not None:
            _check_test_owners(test_owners, train)
            if is_size_chosen:
                notes.append("data.test_samples has no effect, as each UE has a test set, which is used whole.")
        elif self.test_samples is not None and self.test_samples < len(test):
            test = test.take(stratified_mask(_strata(test, regress), self.test_samples))
        elif is_size_chosen and self.test_samples != len(test) and len(test) <= DEFAULT_TEST_SAMPLES:
            notes.append(f"data.test_samples has no effect, as {name} has only {len(test):,} test samples.")

        validation = None
        if self.validation_fraction:
            train, validation = _hold_out(train, self.validation_fraction, regress, name, "validation")

        # A table's encoder is fitted last, so that it learns nothing from the samples that are held out.
        encoder = None
        if contents.columns:
            encoder, encoding_notes = fit_encoder(contents.columns, train.x, test.x)
            notes += encoding_notes
            train = replace(train, x=encoder.encode(train.x))
            test = replace(test, x=encoder.encode(test.x))
            if validation is not None:
                validation = replace(validation, x=encoder.encode(validation.x))

        # A user's loss gets the stored targets, unless data.classes may have left gaps in their numbering.
        keep_targets = target == "stored" and self.classes is None
        train_split = _as_split(train, classes, keep_targets)
        test_split = _as_split(test, classes, keep_targets)
        dataset = Dataset(
            x_train=train_split.x,
            y_train=train_split.y,
            x_test=test_split.x,
            y_test=test_split.y,
            classes=None if classes is None else _names_of(classes, class_names),
            owners=None if train.owners is None else np.unique(train.owners, return_inverse=True)[1],
            feature_names=contents.feature_names,
            source=name,
            checksum=checksum,
            notes=tuple(notes),
            auto_scale=contents.auto_scale,
            coding=contents.coding,
            encoder=encoder,
            targets=(train_split.targets, test_split.targets),
            validation=None if validation is None else _as_split(validation, classes, keep_targets),
            test_owners=test_owners,
            is_by_client=contents.is_by_client,
        )
        if self.shape:
            dataset = dataset.shaped(tuple(self.shape))
        if self.scale in ("standard", "global"):
            return dataset.dense(f"data.scale={self.scale} moves the zeros, so it", "Use data.scale=max_abs or none.")
        return dataset

    def scaler(self, dataset: Dataset, standardise_pixels: bool = False) -> Scaler:
        """Fit the scaling that ``data.scale`` names on the training features.

        Args:
            dataset: The result of :meth:`load`.
            standardise_pixels: Whether ``data.scale=auto`` gives images mean 0 and deviation 1, as neural models ask.
                Otherwise it divides their pixels by 255.
        """
        mode = self.scale
        if fields.has_fields(dataset.x_train) and mode not in ("auto", "none"):
            raise ConfigError(f"data.scale={mode} is for one input, and a sample has several. Scale them yourself.")
        if mode == "auto":
            mode = dataset.auto_scale
            if mode == "pixels" and standardise_pixels:
                mode = "global"

        # Without scaling, float images that are kept as 8-bit pixels must still get their original values back.
        scaler = dataset.coding if mode == "none" and dataset.coding else fit_scaler(dataset.x_train, mode)

        # Indicators stay 0 or 1. Standardised, that of a rare category would outweigh all other features.
        if self.scale == "auto" and dataset.encoder:
            is_indicator = dataset.encoder.is_indicator
            return Scaler(np.where(is_indicator, 0.0, scaler.shift), np.where(is_indicator, 1.0, scaler.scale))
        return scaler

    def _select_classes(self, contents: Contents, regress: bool) -> tuple[Rows, Rows | None]:
        """Return the training rows and any test rows whose labels ``data.classes`` lists."""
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


def _check_labels_overlap(train_labels: np.ndarray, test_labels: np.ndarray, name: str) -> None:
    """Refuse a test set that has no label in common with the training set."""
    if not np.isin(test_labels, train_labels).any():
        raise DataError(
            f"No test label of {name} occurs in training: they are {listing(np.unique(test_labels).tolist(), 4)} "
            f"against {listing(np.unique(train_labels).tolist(), 4)}. Spell them alike."
        )


def _check_test_owners(test_owners: np.ndarray, train: Rows) -> None:
    """Refuse data in which a client is left with only training samples, or only test samples."""
    assert train.owners is not None
    lacking = np.setxor1d(test_owners, train.owners)
    if len(lacking):
        raise DataError(f"Client {lacking[0]} has no training or no test sample of data.classes. Keep more classes.")


def _rare_class_notes(train: Rows, classes: np.ndarray, class_names: list[str] | None) -> list[str]:
    """Warn of any class with fewer than two training samples, which is often a mistyped label."""
    counts = np.bincount(_model_labels(train, classes), minlength=len(classes))
    rare = _names_of(classes[counts < 2], class_names)
    if not rare:
        return []
    return [
        f"Check the labels: one training sample or none has class {listing(rare)}; data.classes lists those to keep."
    ]


def _names_of(labels: np.ndarray, class_names: list[str] | None) -> list[Any]:
    """List the name of each label, or the labels themselves if the classes have no names."""
    if class_names:
        return [class_names[label] for label in labels]
    return labels.tolist()


def _strata(rows: Rows, regress: bool) -> np.ndarray:
    """Return the stratum of each row for stratified sampling: its class, its value's decile, or 0 without labels."""
    if rows.labels is None:
        return np.zeros(len(rows), np.int64)
    return quantile_bins(rows.labels) if regress else rows.labels


def _hold_out(rows: Rows, fraction: float, regress: bool, name: str, part: str) -> tuple[Rows, Rows]:
    """Split a stratified ``fraction`` off ``rows``, and return the remaining rows and those held out.

    Every class and every owner keeps a training row. ``name`` and ``part`` ("test" or "validation") are for messages.
    """
    strata = _strata(rows, regress)
    # Deciles are no classes, so in regression it is enough that any one row remains.
    leave_one_of = [np.zeros(len(rows)) if regress else strata]
    if rows.owners is not None:
        leave_one_of.append(rows.owners)
    count = max(1, round(fraction * len(rows)))
    is_held_out = stratified_mask(strata, count, tuple(leave_one_of))
    if not is_held_out.any():
        other_fix = "give a test file in data.test_path" if part == "test" else "remove data.validation_fraction"
        raise DataError(
            f"{name} has too few samples ({len(rows)}) to hold out a {part} part and leave one to every "
            f"class and owner. Add samples, or {other_fix}."
        )
    return rows.take(~is_held_out), rows.take(is_held_out)


def _model_labels(rows: Rows, classes: np.ndarray | None) -> np.ndarray:
    """Return the labels as a model gets them: indices into ``classes``, float values, or zeros if there are none."""
    if rows.labels is None:
        return np.zeros(len(rows), np.int64)
    if classes is None:
        return rows.labels.astype(np.float64)
    return np.searchsorted(classes, rows.labels).astype(np.int64)


def _as_split(rows: Rows, classes: np.ndarray | None, keep_targets: bool) -> Split:
    """Convert rows to the form that a run gets. Rows without labels keep their stored targets in any case."""
    targets = rows.targets if keep_targets or rows.labels is None else None
    return Split(rows.x, _model_labels(rows, classes), targets)
