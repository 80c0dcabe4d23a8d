"""The covariates of an ordinal mixture, as designs and as matrices."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from heterofit import limits
from heterofit.errors import DataError
from heterofit.formula.design import Design, Whitening
from heterofit.formula.terms import Formula
from heterofit.numerics.arrays import Array
from heterofit.ordinal.sheets import Sheet


class Covariates(NamedTuple):
    """Each design starts with an intercept, which is left out of the names and the matrices."""

    own: Design
    """Those with an effect on the answers for each cluster."""
    shared: Design
    membership: Design

    @classmethod
    def of(cls, formulas: Iterable[Formula], sheet: Sheet) -> "Covariates":
        frames = sheet.moving, sheet.moving, sheet.covariates
        covariates = cls(*map(Design, (formula.terms for formula in formulas), frames))
        for design in covariates:
            design.refuse_shapes("an ordinal mixture")
        return covariates

    def checked(self, sheet: Sheet, kept: Array, each_item: bool) -> tuple[Array, Array]:
        """The matrices for the items kept, which may each have an effect of their own."""
        (x, z), given = self.matrices(sheet), sheet.positions[:, kept] >= 0
        own, shared, membership = (design.names for design in self)
        x, names = x[:, kept] if sheet.by_answer else x, own + shared[1:]
        for rows, labels in ((x[given] if sheet.by_answer else x[:, 0], names), (z, membership)):
            Whitening.of(np.insert(rows, 0, 1.0, axis=1), labels)  # names a redundant column
        if sheet.by_answer and each_item:
            _refuse_confounded(x, given, names[1:])
        return x, z

    def matrices(self, sheet: Sheet) -> tuple[Array, Array]:
        """Those that move the answers, and those that predict the cluster, as ``x`` and ``z``."""
        rows = np.hstack([design.matrix(sheet.moving)[:, 1:] for design in self[:2]])
        z = self.membership.matrix(sheet.covariates)[:, 1:]
        if sheet.by_answer is None:
            return rows[:, None], z
        limits.CELLS.check(sheet.positions.size * rows.shape[1], "The design matrix")
        x = np.zeros((*sheet.positions.shape, rows.shape[1]))
        x[sheet.by_answer.subject, sheet.by_answer.item] = rows
        return x, z


def _refuse_confounded(x: Array, given: Array, names: list[str]) -> None:
    """Beside an effect for each item, only what varies within the items can be estimated."""
    means = (x * given[..., None]).sum(axis=0) / given.sum(axis=0)[:, None]
    rows = (x - means)[given] / x[given].std(axis=0) / np.sqrt(given.sum())
    if (held := np.abs(np.diag(np.linalg.qr(rows, mode="r"))) < 1e-7).any():
        raise DataError(
            f"{names[held.argmax()]} differs only from item to item, so an effect for each item "
            "already holds it. Take it out, or use item_effects='none' with shared cutpoints."
        )
