"""The expected information of the normal mixed model."""

import numpy as np

from frequentist.growth.likelihood import CurveParameters
from frequentist.growth.mixed import Rows, conditional_covariances
from frequentist.growth.spread import Spread, fill_basis, sd_at
from heterofit.numerics.arrays import Array, sum_by


def expected_information(
    rows: Rows,
    spread: Spread,
    point: CurveParameters,
    index: Array,
    joint: bool,
    factor: Array | float,
) -> Array:
    """Of β, θ and the lower triangle of the effects' covariance, ignoring the constraints.

    ``joint`` counts what the spread says about β, which ML uses and the reweighting does not.
    ``factor`` multiplies each row's SD.
    """
    x, z, count = rows.x.T, rows.z.T, len(rows.starts) - 1
    p, size, q = x.shape[1], len(point.theta), z.shape[1]
    subject = np.repeat(np.arange(count), np.diff(rows.starts))
    sd, slopes = sd_at(spread, point.theta, index)
    sd = sd * factor
    basis, weights = np.empty((size, len(sd))), sd**-2
    fill_basis(spread, index, basis)
    # The derivative of each row's error variance in β and θ.
    d = np.hstack([x * (slopes * joint)[:, None], basis.T]) * 2 * sd[:, None]

    def by_subject(left: Array, right: Array) -> Array:
        totals = np.empty((count, left.shape[1], right.shape[1]))
        for a, column in enumerate(left.T):
            totals[:, a] = sum_by(subject, right * column[:, None], count)
        return totals

    weighted = z * weights[:, None]
    zz, zx = by_subject(weighted, z), by_subject(weighted, x)
    inner, _ = conditional_covariances(zz, point.root)
    shrunk = np.einsum("ra,rab->rb", weighted, inner[subject])
    projected = weighted - np.einsum("ra,rab->rb", shrunk, zz[subject])  # V⁻¹Z
    precision = zz - zz @ inner @ zz
    first, second = np.tril_indices(q)
    units = np.zeros((len(first), q, q))
    units[range(len(first)), first, second] = units[range(len(first)), second, first] = 1.0

    information = np.zeros((p + size + len(first),) * 2)
    head, tail = slice(p + size), slice(p + size, None)
    diagonal = weights * (weights - 2 * (shrunk * weighted).sum(axis=1))
    information[head, head] = (d * diagonal[:, None]).T @ d / 2
    if q:
        blocks = np.stack([by_subject(weighted * column[:, None], shrunk) for column in d.T])
        information[head, head] += np.einsum("jiab,kiba->jk", blocks, blocks, optimize=True) / 2
        mixed = d.T @ np.einsum("ra,eab,rb->re", projected, units, projected) / 2
        information[head, tail], information[tail, head] = mixed, mixed.T
        turned = precision[None] @ units[:, None]
        information[tail, tail] = np.einsum("eiab,fiba->ef", turned, turned, optimize=True) / 2
    absorbed = np.einsum("iaj,ibk,iab->jk", zx, zx, inner, optimize=True)
    information[:p, :p] += (x * weights[:, None]).T @ x - absorbed
    return information
