"""Python that repeats a run, as text."""

from collections.abc import Mapping

from heterofit.models import Model


def call_text(function: str, first: str, arguments: Mapping[str, object]) -> str:
    given = [f"{name}={value!r}" for name, value in arguments.items() if value is not None]
    return f"{function}({', '.join([first, *given])})"


def model_text(model: Model) -> str:
    arguments = {name: value for name, value in model.recipe.arguments.items() if name != "formula"}
    return call_text(f"heterofit.{type(model).__name__}", f"{model.formula!r}, table", arguments)


def fit_text(model: Model, settings: Mapping[str, object]) -> str:
    return f"model = {model_text(model)}\nfit = {call_text('frequentist.fit', 'model', settings)}"
