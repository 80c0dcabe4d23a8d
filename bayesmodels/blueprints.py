"""PyMC models split into a structure and its data. Importing this module loads PyMC."""

import dataclasses
import logging
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesmodels.draws import Draws, Point, Tensor, Tensors, plain_labels
from bayesmodels.printing import model_text
from bayesmodels.pymc_imports import exclusively, pm, pt, pytensor
from bayesmodels.targets import Gibbs, named_transforms
from heterofit.numerics.arrays import Array
from heterofit.reporting.text import Text

__all__ = ["Blueprint", "exclusively", "pm", "product", "pt", "pytensor"]

log = logging.getLogger("heterofit")

Coords = dict[str, Sequence[Hashable]]


def notice(reason: Exception) -> None:
    cause = " ".join(f"{type(reason).__name__}: {reason}".split())[:200]
    log.warning("The quick compiler cannot be used (%s), so compiling will take a minute.", cause)


def product(left: Tensor, right: Tensor) -> Tensor:
    """``left @ right`` for a vector or matrix on either side, as a loop that fuses with others."""
    if right.ndim == 1:
        return (left * right).sum(axis=-1)
    return (left[..., None] * right).sum(axis=-2)


def log_sum_exp(values: Tensor, axis: int) -> Tensor:
    """For finite values. PyTensor's also differentiates the maximum, which takes twice as long,
    and in version 2 its gradient is NaN above 709."""
    top = pytensor.gradient.disconnected_grad(values.max(axis=axis, keepdims=True))
    total = pt.exp(values - top).sum(axis=axis) + 1e-300  # or it is rewritten as PyTensor's
    return top.squeeze(axis) + pt.log(total)


class Graph(NamedTuple):
    """A part's model. Each function takes the terms so far, by name, and then the structure."""

    parameters: Callable[..., Tensors | None]
    """Adds the priors and what is reported. It may return inner terms, which are not sampled."""
    likelihood: Callable[..., Tensors]
    """Returns ``total``, in the form that is quickest to sample, and any more inner terms."""


class Terms(dict[str, Tensor]):
    """A model's variables by name. An input joins the model when it is first used."""

    def __init__(self, model: Any, data: Point, hidden: Container[str] = ()) -> None:
        self._model, self._data, self._hidden = model, data, hidden

    def __missing__(self, name: str) -> Tensor:
        if name in self._hidden:
            return pt.as_tensor(self._data[name])
        if name not in self._model.named_vars:
            pm.Data(name, self._data[name], model=self._model)
        return self._model[name]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self._model.named_vars


@dataclass(frozen=True)
class Blueprint:
    """A PyMC model, split into the structure that is compiled and the data that may change."""

    graph: Graph
    structure: tuple[Hashable, ...]
    """Everything that shapes the graph, the length of each parameter included."""
    data: Point
    coords: Coords
    rows: Sequence[Hashable]
    """The labels of the responses."""
    observe: Callable[[Tensors], Tensor]
    """Adds the response as an observed variable, and returns its log-likelihood.

    It may depend on the reported quantities alone, so that a user can give them any prior.
    """
    given: tuple[str, ...]
    """The variables from which a result is made."""
    low_rank: bool = False
    """Whether the sampler should learn the posterior's correlations."""
    gibbs: Gibbs | None = None
    whitened: bool = False
    """Whether the curvature at a chain's start is a good guide to the posterior's shape."""
    glossary: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """What the variables are, for the printed model."""
    hidden: Container[str] = ()
    """Inputs that are constants in the built model, since no user would change them."""

    @property
    def key(self) -> Hashable:
        return self.graph, self.structure

    def build(self) -> Any:
        """The model as users get it."""
        with _Built(coords=self.coords | {"row": plain_labels(self.rows)}) as model:
            pm.Deterministic("likelihood", self.observe(self._parameters(model, self.hidden)))
        model.glossary = self.glossary
        return model

    def model(self) -> Any:
        """The same density as it is sampled."""
        return self._declared()[0]

    def transforms(self, model: Any) -> dict[str, str]:
        return named_transforms(model)

    def start(self, point: Point, rng: np.random.Generator) -> Point:
        return point

    def completed(self, draws: Draws) -> Draws:
        return draws

    def _parameters(self, model: Any, hidden: Container[str] = ()) -> Terms:
        terms = Terms(model, self.data, hidden)
        terms.update(self.graph.parameters(terms, *self.structure) or {})
        return terms

    def _declared(self) -> tuple[Any, Terms]:
        with pm.Model(coords=self.coords, check_bounds=False, model=None) as model:
            terms = self._parameters(model)
            terms.update(self.graph.likelihood(terms, *self.structure))
            pm.Potential("likelihood", terms["likelihood_weight"] * terms["total"])
        return model, terms

    def prior_only(self) -> "Blueprint":
        return dataclasses.replace(self, data=self.data | {"likelihood_weight": np.array(0.0)})

    def function(self, name: str, inputs: Iterable[str], mode: Any = None) -> Any:
        """One named term of the model, as a function of others that it depends on."""
        with exclusively():
            terms = self._declared()[1]
            given = [terms[variable] for variable in inputs]
            return pytensor.function(given, terms[name], mode=mode, on_unused_input="ignore")

    def quick_function(self, name: str, like: Point) -> Callable[..., Array]:
        """The same for many calls, with arguments of these names and shapes."""
        try:
            from bayesmodels.backend.checking import checked

            with exclusively():
                terms = self._declared()[1]
                point = {terms[variable]: value for variable, value in like.items()}
                program = checked(point, [terms[name]], {})
        except Exception as error:
            notice(error)
            return self.function(name, like, "NUMBA")
        return lambda *values: program(*values)[0]

    def evaluate(self, name: str, point: Point, stable: bool = False) -> Array:
        """``stable`` takes longer, but keeps extreme values from overflowing."""
        mode = pytensor.compile.Mode("py", "stabilize") if stable else None
        return np.asarray(self.function(name, point, mode)(*point.values()))


class _Built(pm.Model):
    """It prints as its priors and likelihood."""

    glossary: Mapping[str, str]

    def __repr__(self) -> str:
        return repr(Text(model_text(self, self.glossary)))

    def logp(self, vars: Any = None, *arguments: Any, **options: Any) -> Any:
        """``"likelihood"`` is a Deterministic, but programs may treat it as a Potential."""
        if vars is not None:
            asked = vars if isinstance(vars, list | tuple) else [vars]
            vars = [self["y"] if v is self["likelihood"] else v for v in asked]
        return super().logp(vars, *arguments, **options)

    def point_logps(self, *arguments: Any, **options: Any) -> dict[str, float]:
        logps = super().point_logps(*arguments, **options)
        return {"likelihood" if name == "y" else name: value for name, value in logps.items()}


def is_built() -> bool:
    """Whether the model that is being declared is the one that users get."""
    return isinstance(pm.modelcontext(None), _Built)


def known_as(name: str, make: Callable[[], Tensor]) -> None:
    """In a built model, a term that programs may look up, though it is neither printed nor kept."""
    if is_built():
        pm.modelcontext(None).add_named_variable(make().copy(name=name))


def distribution(
    name: str,
    family: str,
    given: Tensors,
    log_density: Callable[[Tensor, Tensors], Tensor],
    simulate: Callable[[Tensors], Tensor],
    axes: str,
    **options: Any,
) -> Tensor:
    """A variable of a family that PyMC lacks. Neither function may use what is not given."""

    def named(parameters: tuple[Tensor, ...]) -> Tensors:
        return dict(zip(given, parameters, strict=False))

    def dist(*parameters_and_size: Any) -> Tensor:
        return simulate(named(parameters_and_size))

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        return log_density(value, named(parameters))

    cores = (",".join(f"{word}{k}" for k in range(v.ndim)) for word, v in given.items())
    options |= {"signature": ",".join(f"({core})" for core in cores) + f"->({axes})"}
    return pm.CustomDist(name, *given.values(), dist=dist, logp=logp, class_name=family, **options)


def observe_groups(
    family: str,
    values: Array,
    given: Tensors,
    log_density: Callable[[Tensor, Tensors], Tensor],
    simulate: Callable[[Tensors], Tensor],
) -> Tensor:
    """Add ``y``, and return its log-likelihood.

    Its log density has one term for each group, with what the group shares integrated out, and
    its simulations are of new groups.
    """
    options = {"observed": values, "dtype": values.dtype.name, "dims": "row"}
    distribution("y", family, given, log_density, simulate, "row", **options)
    return log_density(pt.as_tensor(values), given).sum()


def sum_by(codes: Array, values: Tensor) -> Tensor:
    """Along the first axis."""
    totals = pt.zeros((int(codes.max()) + 1, *(values.shape[k] for k in range(1, values.ndim))))
    return pt.inc_subtensor(totals[codes], values)
