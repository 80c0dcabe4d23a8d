"""What ``select`` can vary in variance clusters. Each fit selects its own groups."""

from typing import Any

from heterofit.variance.model import VarianceClusters


def default_choices(model: VarianceClusters) -> dict[str, Any]:
    return {"formula": [model.formula]}


def arguments(model: VarianceClusters, formula: str) -> dict[str, Any]:
    return {"formula": formula}
