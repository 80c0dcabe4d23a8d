"""From moments to a selected partition: propose partitions, refit each once, keep the best.

For n units and N rows in K groups of n_k units, ADMM is judged by the modified BIC, equation (6) of
Wang and Zhang (2024), and our own search by the integrated classification likelihood:

    BIC = -2 log L + K log(log n) log N
    ICL = -2 log L - 2 Σ n_k log(n_k / n) + K log n

Given beta, nearly all that a unit says about its variance is in its within sum of squares. The
search works on those; each partition that it proposes is then refitted and scored in full.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from frequentist.compiling import kernel, long_kernel
from frequentist.kernels import LOG_2PI
from frequentist.variance import admm, homogeneity
from frequentist.variance.estimate import AdmmSettings, CalibratedSettings, Settings
from frequentist.variance.homogeneity import Homogeneity
from frequentist.variance.one_level import Refit
from frequentist.variance.problem import Nesting, VarianceProblem
from heterofit.errors import ArgumentError, DataError, listing
from heterofit.numerics.arrays import Array
from heterofit.numerics.partitions import order_groups
from heterofit.runtime.parallel import thread_map
from heterofit.variance.moments import Moments
from heterofit.variance.permutation import LEVEL, Distances

PAPER_GRID = np.exp(
    np.r_[np.linspace(-1, -0.65, 50), np.linspace(-0.65, -0.6, 50), np.linspace(-0.6, 1, 50)]
)
_L1_GRID = np.exp(np.linspace(-5, 1, 150))  # L1 never lets go of a pair, so it fuses far sooner
_GRID_STEP = 1.6 / 49
_UNITS_FOR_THREADS = 100
_ICL_GROUPS = 8


@kernel
def _cost(squares: float, df: float, members: float) -> float:
    """One group's part of the criterion, up to terms that all partitions share."""
    return df * math.log(squares / df) - 2 * members * math.log(members)


@long_kernel
def _best_cuts(within: Array, df: Array, most: int) -> Array:
    """Dynamic programme over sorted units: where the last of k + 1 groups ending at j starts."""
    n = len(within)
    best, starts = np.full((n + 1, most), np.inf), np.zeros((n + 1, most), dtype=np.int64)
    weights = np.zeros(n + 1)
    for members in range(1, n + 1):
        weights[members] = 2 * members * math.log(members)
    for end in range(1, n + 1):
        squares = total_df = cost = 0.0
        for start in range(end - 1, -1, -1):
            squares, total_df = squares + within[start], total_df + df[start]
            cost = total_df * math.log(squares / total_df) - weights[end - start]
            for k in range(1, most):
                if best[start, k - 1] + cost < best[end, k]:
                    best[end, k], starts[end, k] = best[start, k - 1] + cost, start
        best[end, 0] = cost
    return starts


@kernel
def _move_units(within: Array, df: Array, groups: Array, count: int) -> None:
    """Move single units while that helps. With unequal sizes the best groups may interleave."""
    squares, total_df, members = np.zeros(count), np.zeros(count), np.zeros(count)
    for _ in range(100):
        squares.fill(0.0)
        total_df.fill(0.0)
        members.fill(0.0)
        for i, g in enumerate(groups):
            squares[g] += within[i]
            total_df[g] += df[i]
            members[g] += 1
        moved = False
        for i in range(len(groups)):
            own = target = groups[i]
            if members[own] == 1 or squares[own] - within[i] <= 0:
                continue
            saving = _cost(squares[own], total_df[own], members[own]) - 1e-9
            saving -= _cost(squares[own] - within[i], total_df[own] - df[i], members[own] - 1)
            for g in range(count):
                extra = _cost(squares[g] + within[i], total_df[g] + df[i], members[g] + 1)
                extra -= _cost(squares[g], total_df[g], members[g])
                if g != own and extra < saving:
                    saving, target = extra, g
            if target != own:
                for g, sign in ((own, -1.0), (target, 1.0)):
                    squares[g] += sign * within[i]
                    total_df[g] += sign * df[i]
                    members[g] += sign
                groups[i], moved = target, True
        if not moved:
            break


def propose(within: Array, df: Array, most: int) -> list[Array]:
    """A partition into each number of groups from 1 to ``most``."""
    order = np.argsort(within / df, kind="stable")
    within, df = within[order], df[order]
    starts = _best_cuts(within, df, most)
    partitions = []
    for count in range(1, most + 1):
        groups, end = np.empty(len(order), dtype=np.int64), len(order)
        for k in reversed(range(count)):
            groups[starts[end, k] : end] = k
            end = starts[end, k]
        _move_units(within, df, groups, count)
        partitions.append(groups[np.argsort(order)])
    return partitions


@dataclass(frozen=True)
class Candidate:
    groups: Array
    count: int
    fit: Refit
    modified_bic: float
    icl: float
    exact: bool
    """Whether some group can be fitted exactly. Such a partition is never selected."""


class PartitionSearch:
    """The partitions met so far, each with its refit."""

    def __init__(self, problem: VarianceProblem, criterion: Callable[[Candidate], float]) -> None:
        self.nesting, self.rows, self.criterion = problem.nesting, problem.data.n_obs, criterion
        self._met: dict[bytes, Candidate] = {}
        if self.nesting.fits_exactly(np.zeros(len(self.nesting.df), dtype=np.int64)):
            raise DataError(
                "The formula explains all variation within the units, so no spread is left to "
                "compare. Use fewer terms, or add replicate measurements."
            )
        self.start = self.nesting.common_fit()

    def candidate(self, groups: Array) -> Candidate:
        key = groups.tobytes()
        if key not in self._met:
            fit = self.nesting.refit(groups, self.start)
            n, rows, members = len(groups), self.rows, np.bincount(groups)
            penalty = math.log(math.log(n)) * math.log(rows) * len(members)
            labelling = -2 * (members * np.log(members / n)).sum() + len(members) * math.log(n)
            self._met[key] = Candidate(
                groups,
                len(members),
                fit,
                modified_bic=-2 * fit.loglik - rows * LOG_2PI + penalty,
                icl=-2 * fit.loglik + labelling,
                exact=self.nesting.fits_exactly(groups),
            )
        return self._met[key]

    def score(self, candidate: Candidate) -> float:
        return math.inf if candidate.exact else float(self.criterion(candidate))

    def best_by_count(self, candidates: Sequence[Candidate]) -> dict[int, Candidate]:
        ranked = sorted((c for c in candidates if not c.exact), key=self.score, reverse=True)
        return dict(sorted({candidate.count: candidate for candidate in ranked}.items()))


@dataclass(frozen=True)
class Found:
    best: Candidate
    by_count: dict[int, Candidate]
    candidates: list[Candidate]
    """Everything that was proposed; for ADMM, one for each λ."""
    lams: Array | None = None
    path: admm.Solutions | None = None
    position: int = 0
    """Where the best partition first appears."""
    homogeneity: Homogeneity | None = None

    @property
    def converged(self) -> bool:
        fused = self.path is None or bool(self.path.converged[self.position])
        return fused and self.best.fit.converged


def start_values(nesting: Nesting, start: Refit) -> tuple[Moments, Array, float]:
    """The paper's Remark 1. τ needs a positive between variance, so zero is nudged up."""
    variance, (moments, between) = nesting.within(start) / nesting.df, nesting.fusion_start(start)
    between = max(between, 1e-6 * float(np.median(variance)))
    return moments, np.log(between / variance), between


def run_search(problem: VarianceProblem, settings: Settings) -> Found:
    if settings["method"] == "admm":
        return _by_admm(problem, settings)
    if settings["method"] == "calibrated":
        return _calibrated(problem, settings)
    if settings["method"] == "given":
        return _as_given(problem, settings["groups"])
    return _by_icl(PartitionSearch(problem, lambda candidate: candidate.icl), settings["groups"])


def _by_admm(problem: VarianceProblem, settings: AdmmSettings) -> Found:
    penalty, lam, groups = settings["penalty"], settings["lam"], settings["groups"]
    search = PartitionSearch(problem, lambda candidate: candidate.modified_bic)
    moments, tau, between = start_values(problem.nesting, search.start)
    code = admm.PENALTIES.index(penalty)
    tried: list[Array] = []
    solved: list[admm.Solutions] = []

    def solve(lams: Array) -> admm.Solutions:
        return admm.solve_path(moments, tau, between, lams, code, settings["max_iter"])

    def extend(lams: Array) -> tuple[Array, admm.Solutions]:
        pieces = np.split(lams, len(lams)) if len(tau) >= _UNITS_FOR_THREADS else [lams]
        tried.append(lams)
        solved.extend(thread_map(solve, pieces, "Following the fusion path"))
        order = np.argsort(np.concatenate(tried), kind="stable")
        parts = (np.concatenate(part)[order] for part in zip(*solved, strict=True))
        return np.concatenate(tried)[order], admm.Solutions(*parts)

    default = _L1_GRID if penalty == "l1" else PAPER_GRID
    lams, path = extend(default if lam is None else np.array(lam, dtype=float))
    while lam is None and path.groups[-1].any() and lams[-1] < 1e7:
        lams, path = extend(lams[-1] * np.exp(_GRID_STEP * np.arange(1, 11)))
    if lam is None:  # one group at the end is enough
        keep = max(len(default), np.flatnonzero(path.groups.any(axis=1)).max(initial=0) + 2)
        lams, path = lams[:keep], admm.Solutions(*(part[:keep] for part in path))
    for _ in range(12 if groups is not None and lam is None else 0):
        closer = _closer_to(int(groups or 0), lams, path.groups.max(axis=1) + 1)
        if not len(closer):
            break
        lams, path = extend(closer)

    candidates = [search.candidate(row) for row in path.groups]
    by_count = search.best_by_count(candidates)
    best = _choose(search, by_count, groups, "Method 'icl' offers every number of groups.")
    matches = np.array([candidate is best for candidate in candidates])
    position = int(np.argmax(matches * (1 + path.converged)))
    return Found(best, by_count, candidates, lams, path, position)


def _closer_to(wanted: int, lams: Array, counts: Array) -> Array:
    """More values of λ where the path steps over a number of groups, or stops short of it."""
    if (counts == wanted).any():
        return np.empty(0)
    if counts.max() < wanted:
        return lams[0] * np.exp(-0.1 * np.arange(1, 11))
    jumps = np.flatnonzero((counts[:-1] > wanted) != (counts[1:] > wanted))[:5]
    return np.geomspace(lams[jumps], lams[jumps + 1], 6)[1:-1].ravel()


def _by_icl(search: PartitionSearch, groups: int | None) -> Found:
    nesting = search.nesting
    n = len(nesting.df)
    most, fit = min(n, max(_ICL_GROUPS, groups or 0)), search.start
    candidates: list[Candidate] = []
    best = None
    # The best partition sharpens beta, which may reorder the units; so go round until it settles.
    for _ in range(20):
        candidates += map(search.candidate, propose(nesting.within(fit), nesting.df, most))
        before, best = best, min(candidates, key=search.score)
        if best.count >= most - 1 and most < n:
            most = min(n, 2 * most)
        elif before is not None and search.score(best) > search.score(before) - 0.01:
            break
        fit = best.fit
    by_count = search.best_by_count(candidates)
    return Found(_choose(search, by_count, groups, ""), by_count, candidates)


def _calibrated(problem: VarianceProblem, settings: CalibratedSettings) -> Found:
    """ICL's groups if the test shows that the units differ, and otherwise one group."""
    search, seed = PartitionSearch(problem, lambda candidate: candidate.icl), settings["seed"]
    found, distances = _by_icl(search, settings["groups"]), None
    if "test" in settings:
        test = homogeneity.by_permutation(distances := Distances.of(problem.data), seed)
    else:
        test = homogeneity.test(problem.data, seed)
    found = replace(found, homogeneity=test)
    if settings["groups"] is not None:
        return found
    if test is None or not test.rejected:
        return replace(found, best=found.by_count[1])
    if distances is None:
        return found
    best = _shown(search, found, distances, seed)
    return replace(found, best=best, by_count=found.by_count | {best.count: best})


def _shown(search: PartitionSearch, found: Found, distances: Distances, seed: int) -> Candidate:
    """The best partition in which the permutation test tells each group from the next.

    A few units are named together as the worst only if it still does so without their worst.
    """

    def differ(units: Array) -> bool:
        return bool(units.all()) or distances.among(units).p_value(seed) <= LEVEL

    for best in sorted(found.by_count.values(), key=search.score):
        groups, last = order_groups(best.groups, best.fit.variance), best.count - 1
        if all(differ((groups == k) | (groups == k + 1)) for k in range(last)):
            break
    if not last or not 1 < np.sum(groups == last) < np.sum(groups == last - 1):
        return best
    worst = distances.among(groups >= last - 1).worst()
    others = np.arange(len(groups)) != worst
    if groups[worst] != last or differ((groups >= last - 1) & others):
        return best
    alone = search.candidate(np.where(others, np.minimum(groups, last - 1), last))
    return best if alone.exact else alone


def _as_given(problem: VarianceProblem, groups: dict[str, int]) -> Found:
    search = PartitionSearch(problem, lambda candidate: candidate.icl)
    labels = [groups[str(unit)] for unit in problem.data.units.ids]
    if (best := search.candidate(np.unique(labels, return_inverse=True)[1])).exact:
        raise DataError("One of the groups has too few rows: the coefficients can fit it exactly.")
    return Found(best, {best.count: best}, [best])


def _choose(
    search: PartitionSearch, by_count: dict[int, Candidate], groups: int | None, advice: str
) -> Candidate:
    if not by_count:
        raise DataError("Each partition has a group that is fitted exactly. Try a larger lam.")
    if groups is None:
        return min(by_count.values(), key=search.score)
    if groups not in by_count:
        raise ArgumentError(
            f"The search found no usable partition into {groups} groups, only into "
            f"{listing(by_count, 20)}. {advice}".strip()
        )
    return by_count[groups]
