"""Who is biased: the scores of ISO 13528, and samples that look swapped."""

from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import generator
from heterofit.variance.components import algorithm_a, clipped_moments, robust_moments
from heterofit.variance.iso5725 import UNTESTED
from heterofit.variance.materials import Material, Materials

FEWEST = 5
"""With fewer labs Algorithm A clips none, so no z-score against its SD can reach 2."""
_NEGLIGIBLE = 0.3
"""Of σ_pt: an uncertainty of the assigned value that the standard lets pass."""
_PAIRED = 20


class Target(NamedTuple):
    """What the user says of one material. The labs' consensus stands in for a NaN."""

    assigned: float = np.nan
    assigned_uncertainty: float = np.nan
    sigma_pt: float = np.nan
    sigma_share: float = np.nan
    """σ_pt over the assigned value."""
    stated: pd.DataFrame | None = None
    """By lab: its standard and its expanded uncertainty."""

    @property
    def has_sigma(self) -> bool:
        return not np.isnan([self.sigma_pt, self.sigma_share]).all()


def _signals(scores: Array, action: Array, warning: Array) -> Array:
    return np.select([np.isnan(scores), action, warning], [UNTESTED, "action", "warning"], "")


def _by_size(z: Array) -> Array:
    return _signals(z, np.abs(z) >= 3, np.abs(z) > 2)


def _scores(material: Material, target: Target) -> pd.DataFrame:
    cells, units, count = material.cells, material.levels[0], len(material.cells.ids)
    centre, spread = robust_moments(cells)
    error = 1.25 * spread / np.sqrt(count)
    if count < FEWEST and (target.has_sigma or target.stated is not None):
        centre = float(np.median(cells.means))  # which one wild lab does not move
        error = 1.25 * 1.483 * np.median(np.abs(cells.means - centre)) / np.sqrt(count)
    if is_given := not np.isnan(target.assigned):
        centre, error = target.assigned, 0.0
    error = error if np.isnan(target.assigned_uncertainty) else target.assigned_uncertainty
    sigma = (
        np.fmax(target.sigma_pt, target.sigma_share * abs(centre)) if target.has_sigma else spread
    )
    gaps = cells.means - centre
    # A lab with no measured value is scored at its limit, if that alone is far from the target.
    unseen, bound = units.total(material.side == 0) == 0, units.mean(material.recorded) - centre
    gaps = np.where(
        unseen, np.where(units.mean(material.side) * bound > 2 * sigma, bound, np.nan), gaps
    )
    with np.errstate(all="ignore"):
        z, primed = gaps / sigma, gaps / np.hypot(sigma, error)
    placed = is_given or count >= 3
    judged = placed and (target.has_sigma or count >= FEWEST)
    by_primed = target.has_sigma and error > _NEGLIGIBLE * sigma
    columns: dict[str, Any] = {"n": cells.sizes, "mean": np.where(unseen, np.nan, cells.means)}
    columns |= {"sd": np.sqrt(cells.variances), "z": z}
    columns["signal"] = _by_size(primed if by_primed else z) if judged else UNTESTED
    columns |= {"z_prime": primed, "judged_by": "z_prime" if by_primed else "z"}
    if target.stated is not None:
        standard, expanded = target.stated.reindex(cells.ids).to_numpy(float).T
        gaps = gaps if placed else np.nan * gaps
        zeta, en = gaps / np.hypot(standard, error), gaps / np.hypot(expanded, 2 * error)
        columns |= {"zeta": zeta, "zeta_signal": _by_size(zeta), "En": en}
        columns["En_signal"] = _signals(en, np.abs(en) > 1, np.zeros(count, bool))
    columns |= {"assigned": centre, "assigned_uncertainty": error, "sigma_pt": sigma}
    return pd.DataFrame(columns, cells.ids)


def scores(materials: Materials, targets: dict[Any, Target]) -> pd.DataFrame:
    each = materials.each.items()
    return materials.stacked([_scores(own, targets.get(name, Target())) for name, own in each])


def zscores(materials: Materials) -> pd.DataFrame:
    return scores(materials, {})[["n", "mean", "sd", "z", "signal"]]


def by_chance(labs: int, materials: int) -> float:
    """The consensus z-score that some sound lab passes, on some material, in 1 round of 20."""
    if labs > 50:
        return float(-special.stdtrit(labs / 2, 0.025 / labs / materials))
    return float(np.quantile(_largest_scores(labs), 0.95 ** (1 / materials)))


@cache
def _largest_scores(labs: int) -> Array:
    values = generator(0).standard_normal((40_000 // labs + 2000, labs))
    centre, sd = clipped_moments(values, 25)
    return np.abs(values - centre[:, None]).max(axis=1) / sd


def swaps(materials: Materials) -> list[tuple[Any, Any, Any]]:
    """A lab and two materials, whose difference is far from the others' but near it if reversed.

    A lab's own bias cancels in the difference, so this finds swaps that its z-scores do not.
    """
    means = {name: pd.Series(m.cells.means, m.cells.ids) for name, m in materials.each.items()}
    pairs, found = list(combinations(list(means)[:_PAIRED], 2)), []
    for first, second in pairs:
        if len(gaps := (means[first] - means[second]).dropna()) < FEWEST:
            continue
        centre, sd = algorithm_a(gaps.to_numpy())
        suspect = (gaps * centre < 0) & ((gaps + centre).abs() < 2.5 * sd)
        if suspect.any():
            suspect &= (gaps - centre).abs() > max(3.0, by_chance(len(gaps), len(pairs))) * sd
        for own, other in ((first, second), (second, first)) if suspect.any() else ():
            centre, sd = algorithm_a(means[other].to_numpy())
            suspect &= (means[own][gaps.index] - centre).abs() < 2 * sd
        found += [(lab, first, second) for lab in gaps.index[suspect]]
    return found


def copies(materials: Materials) -> list[tuple[Any, Any, Any]]:
    """A lab and two materials for which it gives the same values, too many to be a coincidence."""
    first: dict[tuple[Any, bytes], Any] = {}
    found = []
    for name, own in materials.each.items():
        units = own.levels[0]
        coarse = 20 * own.steps.max()
        ordered = own.recorded[np.lexsort([own.recorded, units.codes])]
        for lab, values in zip(units.ids, np.split(ordered, np.cumsum(units.sizes)), strict=False):
            is_fine = values[-1] - values[0] > coarse and len(set(values)) >= 3
            if is_fine and (earlier := first.setdefault((lab, values.tobytes()), name)) != name:
                found.append((lab, earlier, name))
    return found
