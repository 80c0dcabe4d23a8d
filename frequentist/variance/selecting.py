"""What ``select`` can vary in variance clusters. Each fit selects its own groups."""

from collections.abc import Iterable

from heterofit.models import changed
from heterofit.variance.model import VarianceClusters


def default_choices(model: VarianceClusters) -> dict[str, Iterable[object]]:
    return {"formula": [model.formula]}


def varied(
    model: VarianceClusters, formula: str | None = None, scale: str | None = None
) -> VarianceClusters:
    return changed(model, formula=formula or model.formula, scale=scale or model.scale)
