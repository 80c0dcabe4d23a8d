"""The tables and plots of a posterior of an ordinal mixture."""

import numpy as np
import pandas as pd

from bayesmodels.exhibits import common_tables
from bayesmodels.ordinal.view import SampledMixture
from bayesmodels.ordinal.words import how
from heterofit.errors import listing
from heterofit.ordinal import exhibits as shared
from heterofit.reporting.account import Plots, Tables


def modes(view: SampledMixture) -> pd.DataFrame:
    of_chain, masses = view.sample.mode_of_chain, view.sample.mode_masses
    chains = [listing(np.flatnonzero(of_chain == k)) or "set aside" for k in range(len(masses))]
    index = pd.RangeIndex(1, len(masses) + 1, name="mode")
    return pd.DataFrame({"chains": chains, "mass": masses}, index)


def highlights(view: SampledMixture) -> Tables:
    return shared.highlights(view) | ({"Modes": modes(view)} if view.faults() else {})


def tables(view: SampledMixture) -> Tables:
    return common_tables(view) | shared.tables(view) | {"modes": modes(view)}


def plots(view: SampledMixture) -> Plots:
    return shared.plots(view, how(view))
