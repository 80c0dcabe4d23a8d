"""The sampler's coordinates for one parameter's coefficients: a PyMC transform, and its inputs.

They are roughly standard normal in the posterior, however smooth the curve turns out. Each block is
standardised given those before it, by a normal guess at the likelihood. Like PyMC's own transforms
this is only a change of variables, and it keeps any constraint of shape.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import is_built, pm, product, pt
from bayesmodels.draws import Point, Tensor, Tensors
from bayesmodels.growth.slacks import independent
from heterofit.growth.lms.data import Regressor
from heterofit.numerics.arrays import Array, diagonal

_SOFTNESS = 0.5
"""How close to zero a slack starts to bend, as a share of its rough standard error."""


class Layout(NamedTuple):
    """Of one parameter's coefficients."""

    plain: int
    smooths: tuple[int, ...]
    """Their sizes. They follow the plain ones."""
    constrained: bool
    constant: bool

    @classmethod
    def of(cls, regressor: Regressor) -> "Layout":
        sizes = tuple(place.stop - place.start for place in regressor.smooths.values())
        constrained = bool(len(regressor.constraints))
        return cls(regressor.unpenalised.stop, sizes, constrained, regressor.constant)

    @property
    def size(self) -> int:
        return self.plain + sum(self.smooths)

    @property
    def blocks(self) -> list[range]:
        """The coefficients that share a prior SD, in the order in which they are standardised."""
        ends = np.cumsum([0, self.plain, *self.smooths]).tolist()
        plain, *smooths = map(range, ends[:-1], ends[1:])
        return [*smooths, plain]


@dataclass(eq=False)
class Standardised(pm.distributions.transforms.Transform):
    """For a Normal, whose SD is its last input. *Values* are the blocks in their eigenvectors."""

    layout: Layout
    known: Tensors
    weight: Tensor
    """The likelihood's."""

    name = "standardised"
    ndim_supp = 1

    def normal(self, name: str, mean: Tensor, sd: Tensor) -> Tensor:
        """Declare the coefficients. PyMC lets no transform read data that can be changed, so the
        model that is compiled once for all data makes the change of variables by hand."""
        if is_built():
            return pm.Normal(name, mean, sd, shape=self.layout.size, default_transform=self)
        z = pm.Flat(f"{name}_z", shape=self.layout.size)
        values = self.backward(z, sd)
        density = pm.logp(pm.Normal.dist(mean, sd), values).sum()
        pm.Potential(f"{name}_prior", density + self.log_jac_det(z, sd))
        return values

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return product(self.known["map"], self._values(value, inputs[-1])[0])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._values(value, inputs[-1])[1]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        origin, turn = self.known["map"][:, 0], self.known["map"][:, 1:]
        values = pt.concatenate([np.ones(1), product(value - origin, turn)])
        if self.layout.constrained:  # a point on or beyond a bound comes just inside it
            slack = product(self.known["slack_map"], values)
            inside = pt.maximum(slack, 1e-9)
            values += product(self.known["slack_along"], inside + pt.log1mexp(-inside) - slack)
        parts = []
        for k, own, variance in self._variances(inputs[-1]):
            centre = variance * self._pull(k, values[: 1 + own.start])
            parts.append((values[1:][own] - centre) / pt.sqrt(variance))
        return pt.concatenate(parts)

    def _values(self, z: Tensor, sd: Tensor) -> tuple[Tensor, Tensor]:
        """After a leading one; and the log of the Jacobian."""
        parts, log_volume = [np.ones(1)], 0.0
        for k, own, variance in self._variances(sd):
            parts.append(
                variance * self._pull(k, pt.concatenate(parts)) + pt.sqrt(variance) * z[own]
            )
            log_volume += pt.log(variance).sum() / 2
        values = pt.concatenate(parts)
        if self.layout.constrained:  # softplus leaves a slack alone, except close to zero
            shortfall = pt.softplus(-product(self.known["slack_map"], values))
            values += product(self.known["slack_along"], shortfall)
            log_volume -= shortfall.sum()
        return values, log_volume

    def _variances(self, sd: Tensor) -> Iterator[tuple[int, slice, Tensor]]:
        first, sd = 0, sd * np.ones(self.layout.size)
        for k, block in enumerate(self.layout.blocks):
            precision = self.weight * self.known[f"information_{k}"] + sd[block.start] ** -2
            yield k, slice(first, first := first + len(block)), 1 / precision

    def _pull(self, k: int, before: Tensor) -> Tensor:
        return self.weight * product(self.known[f"pull_{k}"], before)


def start(name: str, z: Array) -> Point:
    """For either form of the model."""
    return {f"{name}_z": z, f"{name}_{Standardised.name}__": z}


def input_names(layout: Layout) -> list[str]:
    by_block = [
        f"{word}_{k}" for k in range(len(layout.blocks)) for word in ("information", "pull")
    ]
    return ["map", *by_block, *(["slack_map", "slack_along"] if layout.constrained else [])]


def inputs(
    regressor: Regressor, mean: Array, sd: Array, centre: Array, information: Array
) -> Point:
    """Given the prior, with a guess at each smooth's SD, and the information at a penalised top."""
    blocks = Layout.of(regressor).blocks
    order, ends = np.concatenate(blocks), np.cumsum([0, *map(len, blocks)])
    penalty = np.where(np.arange(len(sd)) < regressor.unpenalised.stop, 0.0, sd**-2)
    pull = (information @ (centre - mean) + penalty * centre)[order]
    precision = (information + np.diag(sd**-2))[np.ix_(order, order)]
    found, turns = {}, list[Array]()
    for k, block in enumerate(blocks):
        before, own, after = slice(ends[k]), slice(*ends[k : k + 2]), slice(ends[k + 1], None)
        absorbed = np.linalg.solve(precision[after, after], precision[after, own]).T
        rows = precision[own] - absorbed @ precision[after]
        values, turn = np.linalg.eigh(rows[:, own] - np.diag(sd[block] ** -2))
        earlier = rows[:, before] @ diagonal([np.eye(0), *turns])
        found[f"information_{k}"] = np.maximum(values, 0.0)
        found[f"pull_{k}"] = turn.T @ np.column_stack(
            [pull[own] - absorbed @ pull[after], -earlier]
        )
        turns.append(turn)
    turn = diagonal(turns)
    found["map"] = np.column_stack([mean, turn[np.argsort(order)]])
    if not len(regressor.constraints):
        return found
    constraints = independent(regressor.constraints, "the curves")
    slacks = constraints.ui @ regressor.basis @ found["map"]
    slacks[:, 0] -= constraints.ci
    moves = np.linalg.solve(turn.T @ precision @ turn, slacks[:, 1:].T)
    slacks /= _SOFTNESS * np.sqrt(np.diag(slacks[:, 1:] @ moves))[:, None]
    along = moves @ np.linalg.inv(slacks[:, 1:] @ moves)
    return found | {"slack_map": slacks, "slack_along": np.insert(along, 0, 0.0, axis=0)}
