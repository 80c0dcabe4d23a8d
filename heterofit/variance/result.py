"""The members that both engines' results have for variance clusters."""

import pandas as pd

from heterofit.variance.view import VarianceView, labels, n_groups, residuals, unit_sd


class VarianceMembers:
    view: VarianceView

    @property
    def labels(self) -> pd.Series:
        """Each unit's group, by unit id. Group 1 has the smallest SD."""
        return labels(self.view)

    @property
    def n_groups(self) -> int:
        """The number of groups in ``labels``."""
        return n_groups(self.view)

    def unit_sd(self, level: float = 0.95) -> pd.DataFrame:
        """Each unit's error SD (``estimate``, ``lower``, ``upper``), by unit id."""
        return unit_sd(self.view, level)

    def unit_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Each unit's offset from the overall mean, with its error and an interval.

        A fit gives the BLUP and its prediction error; a posterior, its mean and SD.
        """
        return self.view.unit_effects(level)

    def residuals(self, kind: str = "conditional") -> pd.Series:
        """Residuals of the rows used, under the table's own index.

        Parameters
        ----------
        kind : {'conditional', 'marginal', 'standardized'}
            With the unit's effect taken off, without that, or conditional over the unit's SD.
        """
        return residuals(self.view, kind)
