"""The members that both engines' results have for variance clusters."""

import pandas as pd

from heterofit.reporting.report import Check
from heterofit.variance import components, iso5725, scores
from heterofit.variance.inference import VarianceInference, labels, n_groups, residuals, unit_sd
from heterofit.variance.materials import Materials


class VarianceMembers:
    inference: VarianceInference

    @property
    def labels(self) -> pd.Series:
        """Each unit's group, by unit id. Group 1 has the smallest SD."""
        return labels(self.inference)

    @property
    def n_groups(self) -> int:
        """The number of groups in ``labels``."""
        return n_groups(self.inference)

    def unit_sd(self, level: float = 0.95) -> pd.DataFrame:
        """Each unit's error SD (``estimate``, ``lower``, ``upper``), by unit id.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.unit_sd().loc["L4"].round(2).to_dict()
        {'estimate': 0.66, 'lower': 0.54, 'upper': 0.84}
        """
        return unit_sd(self.inference, level)

    def unit_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Each unit's offset from the overall mean, with its error and an interval.

        A fit gives the BLUP and its prediction error; a posterior, its mean and SD.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            By unit id, the ``estimate``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit.unit_effects()["estimate"].idxmax()
        'L4'
        """
        return self.inference.unit_effects(level)

    def residuals(self, kind: str = "conditional") -> pd.Series:
        """Residuals of the rows used, under the table's own index.

        Parameters
        ----------
        kind : {'conditional', 'marginal', 'standardized'}
            With the random effects taken off, without that, or conditional over the row's SD.

        Returns
        -------
        Series

        Examples
        --------
        >>> int((fit.residuals("standardized").abs() > 3).sum())
        1
        """
        return residuals(self.inference, kind)

    def precision(self, by: str | None = None) -> pd.DataFrame:
        """The table of ISO 5725-2 and ASTM E691, a row for each material.

        Like all the tables by material, it comes from the data alone, and is in the measurement's
        own units even if the formula takes its logarithm or root.

        Parameters
        ----------
        by : str, optional
            The column that names the materials; by default the model's own, if it has one.

        Returns
        -------
        DataFrame
            ``p`` units, ``n`` values, their ``mean``; the SDs of repeatability ``s_r``, between
            units ``s_L`` and of reproducibility ``s_R``; the limits ``r`` and ``R``; and by
            Algorithms A and S, ``robust_mean`` and ``robust_sd`` of the units' means and
            ``robust_s_r``. With days in the nesting, ``s_r`` is within days and ``s_I`` is
            across them.

        Examples
        --------
        >>> fit.precision("Spc").loc["S1", ["s_r", "s_R"]].round(2).to_dict()
        {'s_r': 0.1, 's_R': 0.27}
        """
        return components.precision(Materials.of(self.inference.data, by))

    def mandel(self, by: str | None = None) -> pd.DataFrame:
        """Mandel's h and k for each unit, their 5% and 1% limits, and who is beyond them.

        ASTM E691's limits, at 0.5%, are ``h_limit_0.5`` and ``k_limit_0.5``.

        Parameters
        ----------
        by : str, optional
            A row for each material and unit, as in the standards. Without it, h uses each unit's
            mean marginal residual, and k the residuals' spread within its innermost cells.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.mandel()["k"].idxmax()
        'L4'
        """
        if by is None:
            return iso5725.pooled_mandel(self.inference.data, self.inference.parameters)
        return iso5725.mandel(Materials.of(self.inference.data, by))

    def cochran(self, by: str | None = None) -> iso5725.CochranTest:
        """Cochran's test of the largest variance: over all the data, or for each material.

        Parameters
        ----------
        by : str, optional
            The column that names the materials.

        Returns
        -------
        CochranTest

        Examples
        --------
        >>> fit.cochran().passed
        False
        """
        if by is None:
            return iso5725.pooled_cochran(self.inference.data, self.inference.parameters)
        return iso5725.cochran(Materials.of(self.inference.data, by))

    def grubbs(self, by: str | None = None) -> Check:
        """Grubbs' tests for one and for two outlying means, for each material.

        Parameters
        ----------
        by : str, optional
            The column that names the materials; by default the model's own, if it has one.

        Returns
        -------
        Check

        Examples
        --------
        >>> fit.grubbs("Spc").passed
        False
        """
        return iso5725.grubbs(Materials.of(self.inference.data, by))

    def zscores(self, by: str | None = None) -> pd.DataFrame:
        """Each unit's mean and SD for each material, and its z-score against Algorithm A's values.

        As in ISO 13528, the ``signal`` is a warning beyond 2, and for action from 3. With under
        five units none is possible, and it says that it cannot be tested.

        Parameters
        ----------
        by : str, optional
            The column that names the materials; by default the model's own, if it has one.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> fit.zscores("Spc")["z"].idxmax()
        ('S2', 'L4')
        """
        return scores.zscores(Materials.of(self.inference.data, by))
