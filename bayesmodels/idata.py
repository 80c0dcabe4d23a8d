"""A posterior as ArviZ takes it. Importing this module loads xarray."""

import numpy as np
import xarray

from bayesmodels.draws import Draws, pool
from bayesmodels.loo import LOG_LIKELIHOOD_CELLS
from bayesmodels.view import Axes, PosteriorView


def data_tree(view: PosteriorView) -> xarray.DataTree:
    sample, axes, cases = view.sample, view.axes(), view.cases()
    chains, draws = sample.shape
    coords = axes.coords | {"chain": range(chains), "draw": range(draws)}
    axes = Axes(axes.dims | {"y": ("case",)}, {"case": cases.index.to_flat_index()} | coords)
    groups = {"posterior": sample.draws, "sample_stats": sample.stats}
    if sample.size * len(cases.index) <= LOG_LIKELIHOOD_CELLS:
        values = cases.log_likelihood(pool(sample.draws))
        groups["log_likelihood"] = {"y": values.reshape(chains, draws, -1)}
    datasets = {name: _dataset(variables, axes) for name, variables in groups.items()}
    datasets["observed_data"] = xarray.Dataset({"y": cases.observed})
    return xarray.DataTree.from_dict(datasets)


def _dataset(variables: Draws, axes: Axes) -> xarray.Dataset:
    data = {k: (("chain", "draw", *axes.dims.get(k, ())), v.copy()) for k, v in variables.items()}
    used = {dim for dims, _ in data.values() for dim in dims}
    return xarray.Dataset(data, {k: np.asarray(v) for k, v in axes.coords.items() if k in used})
