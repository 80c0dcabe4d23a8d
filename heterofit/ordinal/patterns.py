"""Answers as counts, with subjects who gave the same data counted once."""

from dataclasses import dataclass

import numpy as np

from heterofit.arrays import Array


@dataclass(frozen=True)
class Patterns:
    counts: Array
    """By pattern, item and answer. If items are not told apart, they are summed into one."""
    x: Array
    weights: Array
    of_subject: Array

    @classmethod
    def of(cls, answers: Array, x: Array, levels: int, by_item: bool) -> "Patterns":
        """The patterns' order depends on the data alone, not on the order of the subjects."""
        if by_item:
            key = answers + 1
        else:
            key = np.column_stack([(answers == k).sum(axis=1) for k in range(levels)]).astype(
                np.int16
            )
        order = np.lexsort([*x.T, *key.T])
        fresh = np.r_[
            True, (np.diff(key[order], axis=0).any(axis=1)) | np.diff(x[order], axis=0).any(axis=1)
        ]
        of_subject, first = np.empty(len(order), dtype=np.int64), order[fresh]
        of_subject[order] = fresh.cumsum() - 1
        counts = (
            (answers[first, :, None] == np.arange(levels)).astype(np.int16)
            if by_item
            else key[first, None]
        )
        return cls(counts, x[first], np.bincount(of_subject).astype(float), of_subject)


@dataclass(frozen=True)
class Standardiser:
    """Centred and whitened covariates, and the way between their slopes and the user's."""

    centre: Array
    root: Array
    """Slopes on the standardised covariates are ``root @ slopes``."""
    inverse: Array

    @classmethod
    def of(cls, x: Array, own: int) -> "Standardiser":
        """The per-cluster and the shared covariates are whitened apart, so that they never mix."""
        centre, root = x.mean(axis=0), np.zeros((x.shape[1], x.shape[1]))
        for block in (slice(own), slice(own, None)):
            if x[:, block].size:
                upper = np.asarray(np.linalg.qr(x[:, block] - centre[block], mode="r"))
                root[block, block] = upper * np.sign(np.diag(upper))[:, None] / np.sqrt(len(x))
        scales = np.linalg.norm(root, axis=0)
        return cls(centre, root, np.linalg.inv(root / scales) / scales[:, None])

    def apply(self, x: Array) -> Array:
        return (x - self.centre) @ self.inverse
