"""What both engines report about variance clusters."""

import numpy as np
import pandas as pd

from heterofit.errors import check_choice, counted, listing
from heterofit.numerics.arrays import Array
from heterofit.results import Plots, Result
from heterofit.variance.model import VarianceClusters


class VarianceResult(Result[VarianceClusters]):
    """The members shared by frequentist and Bayesian variance-clustering results."""

    def _partition(self) -> Array:
        """Each unit's group, from 0, by increasing SD."""
        raise NotImplementedError

    def _coefficients(self) -> Array:
        raise NotImplementedError

    def unit_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Each unit's offset from the overall mean, with an interval."""
        raise NotImplementedError

    @property
    def labels(self) -> pd.Series:
        """Each unit's group, by unit id. Group 1 has the smallest SD."""
        return pd.Series(self._partition() + 1, self.model.units, name="group")

    @property
    def n_groups(self) -> int:
        """The number of groups in ``labels``."""
        return int(self._partition().max()) + 1

    def unit_sd(self, level: float = 0.95) -> pd.DataFrame:
        """Each unit's error SD (``estimate``, ``lower``, ``upper``), by unit id."""
        table = self.estimates(level).iloc[-len(self.model.units) :]
        return table.drop(columns="se").set_axis(self.model.units)

    def residuals(self, kind: str = "conditional") -> pd.Series:
        """Residuals of the rows used, under the table's own index.

        Parameters
        ----------
        kind : {'conditional', 'marginal', 'standardized'}
            With the unit's effect taken off, without that, or conditional over the unit's SD.
        """
        check_choice("kind", kind, ("conditional", "marginal", "standardized"))
        model = self.model
        values = model._y - model._x @ self._coefficients()
        if kind != "marginal":
            values -= self.unit_effects()["estimate"].to_numpy()[model._unit]
        if kind == "standardized":
            values /= self.unit_sd()["estimate"].to_numpy()[model._unit]
        return pd.Series(values, model._table.index[model._used], name="residual")

    def _finding(self) -> list[str]:
        model, partition = self.model, self._partition()
        sd = np.bincount(partition, self.unit_sd()["estimate"]) / np.bincount(partition)
        units = f"The {len(partition):,} units ({model._group})"
        scale = f"on the scale of {model._response.text}"
        if len(sd) == 1:
            return [
                f"{units} form one group, equally consistent, with an SD of {sd[0]:.3g} {scale}."
            ]
        first, last = (listing(model.units[partition == k]) for k in (0, len(sd) - 1))
        return [
            f"{units} fall into {counted(len(sd), 'group')} by consistency.",
            f"The most consistent ({first}) has an SD of {sd[0]:.3g} {scale}.",
            f"The least consistent ({last}) has {sd[-1]:.3g}, {sd[-1] / sd[0]:.1f} times as much.",
        ]

    def _members(self) -> list[str]:
        partition = self._partition()
        return [listing(self.model.units[partition == k]) for k in range(self.n_groups)]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {
            "units": pd.concat([self.labels, self.unit_sd()], axis=1),
            "unit_effects": self.unit_effects(),
        }

    def _plots(self) -> Plots:
        from heterofit.variance import plots

        return {
            "unit_sd": lambda: plots.unit_sd({self._how(): self}),
            "residuals": lambda: plots.residual_densities(self),
        }
