"""The tables and figures of Jiao et al. (2024). Those of its real data are in ``application``."""

from functools import partial

from comparisons.exhibits import (
    Exhibit,
    Paper,
    Runs,
    Shown,
    Simulated,
    Verdict,
    beside,
    marks,
    tally,
)
from comparisons.growth import application
from comparisons.studies.outcomes import SD_TERM
from comparisons.studies.report import crossed
from heterofit.reporting.sections import Table

_METHODS = {"naive": "Naive", "power": "lme", "irls": "Proposed"}
_MEASURES = {"bias": "Bias", "empirical_se": "SE", "model_se": "Estimated SE", "coverage": "CP"}
_TERMS = {"Intercept": "β0", "x1": "β1", "x2": "β2", "sd(1 | subject)": "σb"}


def _errors(found: Simulated) -> Shown:
    """In hundredths, as in the paper."""
    rows = found.rows.dropna(subset="published")
    rows = rows.assign(**{name: 100 * rows[name] for name in ("value", "published", "mcse")})
    cells = beside(rows["value"], rows["published"], 1, rows["differs"])
    names = {"method": _METHODS, "measure": _MEASURES, "term": _TERMS}
    labels = rows.assign(**{name: rows[name].map(spelt) for name, spelt in names.items()})
    frame = crossed(labels, cells, ["n", "g", "term"], ["method", "measure"])
    note = f"{marks(rows)} All are times 100. CP is the coverage of 95% intervals."
    return found.compared(rows, Table("", frame, note))


def _sd_curves(found: Simulated) -> Shown:
    from comparisons.studies import plots

    estimates = found.tables.estimates
    curves = estimates[estimates["term"].str.fullmatch(SD_TERM.pattern)]
    mean = curves.groupby(["condition", "term"])[["truth", "lower", "upper"]].mean()
    within = mean["truth"].between(mean["lower"], mean["upper"])
    reason = (
        "The paper says that the truth lies within the mean band. It does at "
        f"{tally(within, 'point').lower()} along the curves."
    )
    beyond = (mean["truth"].clip(mean["lower"], mean["upper"]) / mean["truth"] - 1).abs()
    if not within.all():
        reason += f" Elsewhere the band misses it by at most {beyond.max():.0%}."
    draw = partial(plots.sd_curves, curves, found.tables.conditions)
    return Shown(Verdict.REDRAWN, reason, draw=draw, notes=found.tables.troubles)


def _runs(*designs: str, methods: tuple[str, ...] = tuple(_METHODS)) -> Runs:
    return Runs({"design": list(designs)}, methods)


PAPER = Paper(
    "Jiao et al. (2024)",
    [
        Exhibit("Table 1", "Independent rows", _errors, _runs("independent")),
        Exhibit("Table 2", "An SD that follows the marginal mean", _errors, _runs("marginal")),
        Exhibit(
            "Table 3", "An SD that follows the conditional mean", _errors, _runs("conditional")
        ),
        Exhibit(
            "Figure 1",
            "SD curves of independent rows",
            _sd_curves,
            _runs("independent", methods=("irls",)),
        ),
        Exhibit(
            "Figure 2",
            "SD curves of clustered rows",
            _sd_curves,
            _runs("marginal", "conditional", methods=("irls",)),
        ),
        Exhibit("Figure 3", "A curve that bends one way", application.bending_curve),
        Exhibit("Figure 4", "The chicks' weights", application.weights),
        Exhibit("Section 5.2", "The chicks' log-likelihoods", application.logliks),
        Exhibit("Figure 5", "Residuals of their three models", application.diagnostics),
        Exhibit("Figure 6", "Their centiles on each diet", application.centiles),
    ],
    replicates=200,
    quick=10,
    application=application.Curves,
    remarks=[
        "Each replicate has 200 bootstrap refits; the paper has 1,000 replicates of 1,000.",
        "The paper misprints g3, which is taken as 0.1 (5 Φ((μ - 2) / 0.3) + 1). Tables 2 and 3 do "
        "not match the functions that it prints. They match 0.2 (μ + 1), 0.1 (0.08 μ³ + 2) and "
        "0.2 (5 Φ((μ - 4) / 0.6) + 2), so those are used.",
    ],
)
