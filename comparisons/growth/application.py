"""Section 5 of Jiao et al. (2024): the chicks, and other data in place of the pancreas."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import frequentist
from comparisons.exhibits import KEY, Shown, Verdict, beside, by_share, doubts
from heterofit import GrowthCurve, datasets
from heterofit.errors import FormulaError
from heterofit.formula.terms import parse
from heterofit.reporting.sections import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODELS = {"Naive": None, "Marginal mean": "mean", "Conditional mean": "conditional_mean"}
_LOGLIKS = -2315.220, -2199.183, -2164.899
_ROUNDS = 10
"""Where the authors' code stops."""
_PROBS = 0.025, 0.05, 0.5, 0.95, 0.975


def chick_model(index: str | None) -> GrowthCurve:
    return GrowthCurve(
        "weight ~ ispline(Time, df=3, degree=0, knots='quantile', shape='free') * C(Diet)"
        " + (0 + Time | Chick)",
        datasets.chickweight().query("Chick != 24"),  # as in the paper: it stopped growing
        sd=f"ispline({index}, df=9)" if index else "1",
    )


@dataclass(frozen=True, eq=False)
class Curves:
    table: pd.DataFrame | None
    formula: str | None
    seed: int

    @cached_property
    def chicks(self) -> dict[str, Any]:
        return {name: frequentist.fit(chick_model(index)) for name, index in _MODELS.items()}


def bending_curve(curves: Curves) -> Shown:
    """The pancreas rises and levels off, with a rising SD. A falling curve mirrors that."""
    table = datasets.gagurine() if curves.table is None else curves.table
    line = GrowthCurve(formula := curves.formula or "GAG ~ Age", table, sd="1")
    data, rows = line.data, line.data.mask.rows
    if data.random or data.design.names[1:] != data.design.variables or len(data.design.names) != 2:
        raise FormulaError(f"Give one measurement and its age, as in 'y ~ age', not {formula!r}.")
    (age,), response = data.design.variables, parse(formula).response
    assert response is not None
    rising = np.corrcoef(rows[age], data.y)[0, 1] > 0
    trend, bend = ("increasing", "concave") if rising else ("decreasing", "convex")
    mean = f"{response.text} ~ cspline(`{age}`, shape='{trend} {bend}')"
    model = GrowthCurve(mean, table, f"ispline(`{age}`, shape='{trend}')")
    fit = frequentist.select(model, mean_df=[3, 4, 5, 6], df=[3, 4, 5, 6], method="ml").best

    def draw() -> "Figure":
        from heterofit.reporting import plotting

        title = "The curve with 90% and 95% of new values; its residuals; their Q-Q plot"
        figure, (chart, errors, normal) = plotting.panels(title, 3, height=3.2)
        chart.plot(rows[age], data.y, ".", color="#444444", ms=3)
        _bands(chart, fit, pd.DataFrame({age: np.linspace(rows[age].min(), rows[age].max(), 100)}))
        chart.set(xlabel=plotting.plain(age), ylabel=plotting.plain(response.text))
        _residuals(fit, errors, normal)
        return figure

    name = "GAG in urine, which falls where they rise" if curves.table is None else "your table"
    reason = f"The pancreas data are not public; this is {name}."
    about = (
        f"The BIC chooses {fit.model.formula}, with the SD {fit.model.sd}. The paper has df=4 in "
        "both."
    )
    return Shown(Verdict.STAND_IN, reason, draw=draw, notes=[about, *doubts(fit, "growth")])


def _bands(axes: Any, fit: Any, grid: pd.DataFrame) -> None:
    """Along the grid's first column."""
    from heterofit.reporting.plotting import colour

    x, centiles = grid.iloc[:, 0], fit.centiles(grid, _PROBS).to_numpy().T
    for k in (0, 1):
        axes.fill_between(x, centiles[k], centiles[-1 - k], color=colour(0), alpha=0.15, lw=0)
    axes.plot(x, fit.predict(grid), color=colour(0), linewidth=2)


def _residuals(fit: Any, errors: Any, normal: Any) -> None:
    from scipy.special import ndtri

    from heterofit.reporting.plotting import colour

    raw, standard = (fit.residuals(kind).to_numpy() for kind in ("conditional", "standardized"))
    predictor, fitted = fit.inference.predictor, fit.model.data.y - raw
    if fit.model.data.sd.index_name == "mean" and fit.model.data.random:
        fitted = fit.predict().to_numpy()
    order = np.argsort(fitted)
    sd = np.broadcast_to(predictor.sd(predictor.fitted_index()), fitted.shape)[order]
    errors.plot(fitted, raw, ".", color="#444444", ms=3)
    errors.fill_between(fitted[order], -1.96 * sd, 1.96 * sd, color=colour(0), alpha=0.2, lw=0)
    errors.set(xlabel="Fitted mean", ylabel="Residual")
    normal.plot(
        ndtri((np.arange(len(raw)) + 0.5) / len(raw)), np.sort(standard), ".", color="#444444", ms=3
    )
    normal.axline((0, 0), slope=1, color=colour(0))
    normal.set(xlabel="Normal quantile", ylabel="Standardised residual")


def _by_diet(title: str, fit: Any = None) -> "Figure":
    """With a fit, each chick's own curve in place of its weights."""
    from heterofit.reporting import plotting

    figure, grid = plotting.panels(title, 4, height=2.8, sharex=True, sharey=True)
    chicks = datasets.chickweight()
    if fit is not None:
        chicks = fit.model.data.mask.rows.assign(weight=fit.predict(subject="known"))
    for axes, (diet, own) in zip(grid, chicks.groupby("Diet"), strict=True):
        for _, chick in own.groupby("Chick"):
            style = ".-" if fit is None else "--"
            axes.plot(chick["Time"], chick["weight"], style, color=plotting.GREY, ms=3, lw=0.7)
        if fit is not None:
            _bands(axes, fit, pd.DataFrame({"Time": np.arange(0, 21.5, 0.5), "Diet": diet}))
        axes.set(title=f"Diet {diet}", xlabel="Days", ylabel="Weight (g)")
        axes.label_outer()
    return figure


def weights(curves: Curves) -> Shown:
    return Shown(
        Verdict.REDRAWN, "These are the paper's data.", draw=lambda: _by_diet("The chicks' weights")
    )


def logliks(curves: Curves) -> Shown:
    models = [fit.model for fit in curves.chicks.values()]
    stopped = np.array([frequentist.fit(model, max_iter=_ROUNDS).loglik for model in models])
    gaps = stopped - _LOGLIKS
    columns = {
        f"After {_ROUNDS} rounds": beside(stopped, _LOGLIKS, 2, differs := np.abs(gaps) > 0.05),
        "Converged": [fit.loglik for fit in curves.chicks.values()],
        "Maximum likelihood": [frequentist.fit(model, "ml").loglik for model in models],
    }
    apart = [
        f"the {name.lower()} differs by {gap:+.2f}"
        for name, gap, far in zip(_MODELS, gaps, differs, strict=True)
        if far
    ]
    reason = f"After the authors' {_ROUNDS} rounds, {(~differs).sum()} of 3 agree within 0.05."
    if apart:
        reason += (
            f" That of {' and '.join(apart)}. Their step for the SD stops short; ours is exact."
        )
    table = Table(
        "", pd.DataFrame(columns, list(_MODELS)), f"{KEY} The paper has only the first column.", 2
    )
    return Shown(by_share(~differs), reason, [table])


def diagnostics(curves: Curves) -> Shown:
    from scipy.stats import kurtosis

    def draw() -> "Figure":
        from heterofit.reporting import plotting

        title = "Q-Q plots; and residuals, with the range that should hold 95%"
        figure, grid = plotting.panels(title, 6, height=2.8)
        for k, (name, fit) in enumerate(curves.chicks.items()):
            _residuals(fit, grid[k + 3], grid[k])
            grid[k].set_title(name)
        return figure

    naive, marginal, conditional = (
        kurtosis(f.residuals("standardized")) for f in curves.chicks.values()
    )
    reason = (
        "The paper sees heavy tails except under the conditional mean. Our residuals' excess "
        f"kurtosis is {naive:.1f} (naive), {marginal:.1f} (marginal) and {conditional:.1f} "
        "(conditional)."
    )
    return Shown(Verdict.REDRAWN, reason, draw=draw)


def centiles(curves: Curves) -> Shown:
    fit = curves.chicks["Conditional mean"]
    last = fit.predict(pd.DataFrame({"Time": 21, "Diet": [1, 2, 3, 4]}, [1, 2, 3, 4]))
    reason = (
        "The paper finds diet 3 the best and diet 1 the worst. At day 21 ours are "
        f"{last.idxmax()} ({last.max():.0f} g) and {last.idxmin()} ({last.min():.0f} g)."
    )
    title = "The mean, 90% and 95% of new chicks, and each chick's own curve"
    return Shown(Verdict.REDRAWN, reason, draw=lambda: _by_diet(title, fit))
