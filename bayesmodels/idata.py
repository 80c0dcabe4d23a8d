"""A posterior as labelled arrays. Importing this module loads xarray."""

from typing import Any

import numpy as np
import xarray

from bayesmodels.draws import Draws, plain_labels, pool
from bayesmodels.importing import import_arviz
from bayesmodels.inference import LOG_LIKELIHOOD_CELLS, Axes, Cases, Sampled


def data_tree(inference: Sampled) -> xarray.DataTree:
    cases = inference.cases()
    axes = _axes(inference, {"case": cases.index.to_flat_index()})
    groups = _groups(inference, cases if _step(inference, len(cases.index)) == 1 else None, 1)
    datasets = {name: _dataset(variables, axes, 1) for name, variables in groups.items()}
    datasets["observed_data"] = xarray.Dataset({"y": cases.observed})
    return xarray.DataTree.from_dict(datasets)


def for_arviz(inference: Sampled, rng: np.random.Generator) -> Any:
    arviz = import_arviz()
    cases = inference.cases()
    responses, step = cases.responses, _step(inference, len(cases.index))
    dim = "case" if responses.index.equals(cases.index) else "answer"
    dims, coords = _axes(inference, {"case": cases.index, dim: responses.index})
    axes = Axes(dims, {name: plain_labels(labels) for name, labels in coords.items()})
    groups = _groups(inference, cases, step)
    datasets = {name: _dataset(variables, axes, step) for name, variables in groups.items()}

    step *= -(-_step(inference, len(responses)) // step)
    simulated = cases.replicates(pool(_thinned(inference.sample.draws, step)), rng)
    simulated = simulated.reshape(inference.sample.shape[0], -1, len(responses))
    by_response = Axes({"y": (dim,)}, axes.coords)
    datasets["posterior_predictive"] = _dataset({"y": simulated}, by_response, step)
    observed = {"y": (dim, responses.to_numpy(copy=True))}
    datasets["observed_data"] = xarray.Dataset(observed, {dim: axes.coords[dim]})
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return xarray.DataTree.from_dict(datasets)


def _step(inference: Sampled, cells: int) -> int:
    """The thinning that keeps this many numbers for each draw within the limit."""
    return -(-inference.sample.size * cells // LOG_LIKELIHOOD_CELLS)


def _thinned(draws: Draws, step: int) -> Draws:
    return {name: values[:, ::step] for name, values in draws.items()}


def _axes(inference: Sampled, more: dict[str, Any]) -> Axes:
    dims, coords = inference.axes()
    more = more | {"prior": list(inference.sample.log_priors)}
    return Axes(dims | {"y": ("case",), "priors": ("prior",)}, more | coords)


def _groups(inference: Sampled, cases: Cases | None, step: int) -> dict[str, Draws]:
    sample = inference.sample
    draws = _thinned(sample.draws, step)
    own = {name: v for name, v in _thinned(sample.own or {}, step).items() if name not in draws}
    groups = {"posterior": draws | own, "sample_stats": _thinned(sample.stats, step)}
    if sample.log_priors:
        groups["log_prior"] = {"priors": np.dstack([*sample.log_priors.values()])[:, ::step]}
    if cases:
        values = cases.log_likelihood(pool(draws))
        groups["log_likelihood"] = {"y": values.reshape(sample.shape[0], -1, len(cases.index))}
    return groups


def _dataset(variables: Draws, axes: Axes, step: int) -> xarray.Dataset:
    data = {}
    for name, values in variables.items():
        unnamed = (f"{name}_dim_{k}" for k in range(values.ndim - 2))
        data[name] = ("chain", "draw", *axes.dims.get(name, unnamed)), values.copy()
    chains, draws = values.shape[:2]
    coords = axes.coords | {"chain": range(chains), "draw": range(0, draws * step, step)}
    used = {dim for dims, _ in data.values() for dim in dims}
    return xarray.Dataset(data, {k: np.asarray(v) for k, v in coords.items() if k in used})
