"""A PyMC model as lines of text. Importing this module loads PyMC."""

from collections.abc import Iterator, Mapping
from typing import Any

from bayesmodels.draws import Tensor
from bayesmodels.pymc_imports import evaluated, exclusively, pm, pt, pytensor
from heterofit.reporting.text import number

_SHORT = 4
"""A longer list of numbers or names is not spelt out."""
_COLUMN = 35


@exclusively()
def model_text(model: Any, glossary: Mapping[str, str]) -> str:
    """A line for each variable, after those that it depends on, with any words on what it is."""
    lines = list(_lines(model))
    left, rows = max(len(name) for name, _ in lines), []
    for name, text in lines:
        rows.append(f"{name:>{left}} {text}")
        if name in glossary:
            row = rows.pop() if len(text) < _COLUMN else ""
            rows.append(f"{row:<{left + _COLUMN + 1}} # {glossary[name]}")
    return "\n".join(rows)


def _lines(model: Any) -> Iterator[tuple[str, str]]:
    for name, variable in model.named_vars.items():
        if variable in model.basic_RVs:
            yield name, f"~ {stated(variable, model)}"
        elif variable in model.potentials:
            yield name, f"~ Potential({_function_of(variable.owner.inputs, model)})"
        elif variable in model.deterministics and name != "likelihood":
            yield name, f"= {_function_of(variable.owner.inputs, model)}"


def family(rv: Tensor) -> str:
    return type(rv.owner.op).__name__.removesuffix("RV")


def stated(rv: Tensor, model: Any) -> str:
    """Its family and parameters, in the form and order that PyMC keeps them."""
    op = rv.owner.op
    given = [v for v in rv.owner.inputs if isinstance(v.type, pt.TensorType)]
    if isinstance(op, pm.distributions.custom.CustomSymbolicDistRV):
        given = [v for v in given if pm.pytensorf.rvs_in_graph([v])]
    elif hasattr(op, "dist_params"):
        given = op.dist_params(rv.owner)
    shown = [_parameter(value, model) for value in given]
    if family(rv) == "HalfCauchy":  # older versions of PyMC keep a location of 0 too
        shown = shown[-1:]
    elif family(rv) in ("Exponential", "Gamma"):  # written with a rate, and kept with a scale
        shown[-1] = f"scale={shown[-1]}"
    return f"{family(rv)}({', '.join(shown)})"


def _named(model: Any) -> list[Tensor]:
    return model.basic_RVs + model.deterministics


def _function_of(inputs: list[Tensor], model: Any) -> str:
    sources = {*pytensor.graph.ancestors(inputs, _named(model))} & {*_named(model)}
    names = [name for name, variable in model.named_vars.items() if variable in sources]
    return f"f({', '.join(names if len(names) <= _SHORT else [*names[: _SHORT - 1], '…'])})"


def _parameter(value: Tensor, model: Any) -> str:
    if value in _named(model):
        return str(value.name)
    if (text := _function_of([value], model)) != "f()":
        return text
    if pm.pytensorf.rvs_in_graph([value]):
        return "…"
    values = evaluated([], [value], [])[0].ravel().astype(float).tolist()
    if len(set(values)) == 1:
        return number(values[0])
    shown = [*map(number, values[:_SHORT])] if len(values) <= _SHORT else [number(values[0]), "…"]
    return f"[{', '.join(shown)}]"
