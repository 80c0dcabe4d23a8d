"""The findings that any model can have, in words."""

from collections.abc import Sequence

import pandas as pd

from heterofit.errors import counted, listing, plural
from heterofit.findings import Advised, Cautioned, Remedy, finding
from heterofit.tables.columns import rows_named

_PROVISIONAL = "Take it as provisional."


@finding("note")
def rows_left_out(rows: pd.Index, reason: str) -> str:
    return f"Left out {counted(len(rows), 'row')} ({rows_named(rows)}): {reason}."


@finding("note")
def knots_merged(variable: str, df: int, asked: int) -> str:
    return f"Tied knots of the spline in {variable} were merged: df is {df}, not {asked}."


@finding("serious")
def not_converged(iterations: int | None, *, limit: int | None, simpler: list[Remedy]) -> Advised:
    after = "" if iterations is None else f" in {counted(iterations, 'iteration')}"
    longer = (
        [Remedy("fit", "Allow more, with", {"max_iter": max(10 * limit, 1000)})] if limit else []
    )
    if limit and limit < 100:  # under which another method or model would stop short too
        simpler = [remedy for remedy in simpler if "max_iter" in remedy.options]
    return Advised(
        f"The fit did not converge{after}, so the answer may be wrong.",
        [*longer, *simpler],
        _PROVISIONAL,
    )


@finding("serious")
def chains_not_converged(
    chains: int,
    rhat: float | None,
    worst: str,
    ess: float | None,
    divergences: int,
    mode_masses: Sequence[float],
    modes_summarised: int,
    limits: tuple[float, int],
    *,
    draws: int,
    target_accept: float,
) -> Advised:
    """``rhat`` and ``ess`` are None if they pass."""
    faults, options = [], dict[str, object]()
    if mode_masses:
        shares = listing(f"{mass:.0%}" for mass in mode_masses)
        mixed = "the summaries weigh them so" if modes_summarised > 1 else "only one is summarised"
        faults.append(
            f"the posterior has {len(mode_masses)} separate modes, with about {shares} of the "
            f"mass, and {mixed}"
        )
    if chains == 1:
        faults.append("one chain cannot show convergence")
        options["chains"] = 4
    if rhat is not None:
        faults.append(f"R-hat is {rhat:.3f} for {worst} (the limit is {limits[0]})")
    if ess is not None:
        faults.append(f"the smallest bulk ESS is {ess:.0f} (at least {limits[1]} is needed)")
    if (rhat, ess) != (None, None):
        options["draws"] = max(4 * draws, 2000)
    if divergences:
        faults.append(f"the sampler had {counted(divergences, 'divergence')}")
        options["target_accept"] = round(1 - (1 - target_accept) / 10, 6)
    return Advised(
        f"Not converged: {'; '.join(faults)}.",
        [] if mode_masses else [Remedy("sample", "Sample again with", options)],
        "Read each mode by itself, or try a simpler model." if mode_masses else _PROVISIONAL,
    )


@finding("warning")
def priors_matter(
    terms: list[str], of: int, prior: str, term: str, shift: float | None, width_ratio: float
) -> Cautioned:
    """``shift`` is None if the prior acts more on the interval's width."""
    verb = "widen" if width_ratio > 1 else "narrow"
    change = f"{verb} the interval of {term} by about {abs(width_ratio - 1):.0%}"
    if shift is not None:
        verb = "raise" if shift > 0 else "lower"
        change = f"{verb} {term} by about {abs(shift):.1f} posterior SDs"
    return Cautioned(
        f"The priors matter to {len(terms):,} of {counted(of, 'estimate')} ({listing(terms, 3)}). "
        f"Doubling the weight of the prior '{prior}' would {change}.",
        "The data alone do not settle those.",
    )


def _refits(replicates: int, unconverged: int, failed: int) -> str:
    return (
        f"Of {replicates:,} bootstrap refits, {unconverged:,} did not converge (their last values "
        f"are used) and {failed:,} gave no result."
    )


@finding("note")
def few_refits_failed(replicates: int, unconverged: int, failed: int) -> str:
    return _refits(replicates, unconverged, failed)


@finding("warning")
def many_refits_failed(replicates: int, unconverged: int, failed: int) -> Cautioned:
    return Cautioned(_refits(replicates, unconverged, failed), "Take the intervals as rough.")


@finding("note")
def candidates_passed_over(rows: pd.Index) -> str:
    return f"Passed over as degenerate or not converged: rows {listing(rows)}."


@finding("warning")
def saved_fit_not_converged() -> str:
    return "The saved fit did not converge."


@finding("warning")
def analysis_stopped(undone: list[str]) -> str:
    names = {"bootstrap": "the bootstrap", "checks": "the checks", "posterior": "a posterior"}
    lacking = f", so it lacks {' and '.join(names[name] for name in undone)}" if undone else ""
    return f"The analysis was stopped{lacking}."


@finding("note")
def font_lacking() -> Cautioned:
    return Cautioned(
        "No installed font has all the characters in your names, so plots show boxes for some.",
        "Install one that has: the Noto fonts cover most scripts.",
    )


_BOOTSTRAP = "Use the bootstrap, as in fit.bootstrap().derive(...), or the posterior."
_FOR_GROUPS = (
    "Use the posterior. The bootstrap, fit.bootstrap(), serves if each lab has many values."
)


def _quantities(names: list[str]) -> str:
    return "this quantity" if names == ["value"] else listing(names, 4)


@finding("warning")
def approximation_short(quantities: list[str], reason: str, causes: list[str]) -> Cautioned:
    clusters = f"{plural('cluster', len(causes))} {listing(causes)}"
    why = {
        "groups": f"it takes the groups as known, but {listing(causes, 4)} may belong to another",
        "boundary": f"the fit is on a boundary in {listing(causes, 4)}",
        "clusters": f"the size of {clusters} is poorly known",
        "curved": "over the range that the data allow, the function is far from straight",
    }
    return Cautioned(
        f"The normal approximation may fall short for {_quantities(quantities)}: {why[reason]}.",
        _FOR_GROUPS if reason == "groups" else _BOOTSTRAP,
    )


@finding("warning")
def bootstrap_short(quantities: list[str]) -> Cautioned:
    return Cautioned(
        f"The bootstrap may fall short for {_quantities(quantities)}: it simulates from the groups "
        "that were found, and so few values a lab do not settle those.",
        "Use the posterior.",
    )


@finding("warning")
def derived_constant(quantities: list[str], groups_selected: bool) -> Cautioned:
    return Cautioned(
        f"Every draw gives one value for {_quantities(quantities)}, so the interval has no width.",
        f"The normal approximation takes the groups as known, with one SD in each. {_FOR_GROUPS}"
        if groups_selected
        else "It rests on the data alone, or on what the fit takes as known.",
    )


@finding("warning")
def derived_undefined(quantities: list[str], share: float) -> Cautioned:
    return Cautioned(
        f"In up to {max(share, 0.001):.1%} of the draws the function gives no value for "
        f"{_quantities(quantities)}.",
        "The figures are of the other draws.",
    )


@finding("warning")
def derived_unconverged() -> Cautioned:
    return Cautioned("This comes from a fit that did not converge.", _PROVISIONAL)


@finding("warning")
def prior_gives_negatives(measurement: str, share: float) -> Cautioned:
    return Cautioned(
        f"{share:.0%} of the prior's values of {measurement} are negative, and none of the data's.",
        "The default priors are wide on purpose, which does no harm if prior_sensitivity() finds "
        f"nothing. A model of log({measurement}) rules such values out.",
    )


@finding("warning")
def truth_unestimated(terms: Sequence[str], like: Sequence[str]) -> Cautioned:
    """``like`` has for each term the name of an estimate that resembles it, or nothing."""
    named = (f"{a} (did you mean {b}?)" if b else a for a, b in zip(terms, like, strict=True))
    return Cautioned(
        f"No estimate has the name of the true {plural('value', len(terms))} {listing(named)}.",
        "A term is measured only where its name in the Truth is that in the estimates.",
    )


@finding("warning")
def measure_unknown(name: str, *, hint: str) -> str:
    return f"The study lists the measure {name!r}, but no run has given one.{hint}"


@finding("warning")
def measure_failed(runs: int, error: str) -> str:
    return f"A measure of your own raised an error in {counted(runs, 'run')}, first in {error}."


@finding("warning")
def parts_in_doubt(parts: Sequence[str], count: int) -> Cautioned:
    return Cautioned(
        f"The answers for {listing(parts)} have {counted(count, 'serious warning')} besides.",
        "Each has a section of its own in the report, and in the full text.",
    )


@finding("warning")
def strata_of_one(strata: str, psu: str | None, count: int) -> Cautioned:
    return Cautioned(
        f"There is only one {psu or 'row'} in {counted(count, 'level')} of {strata}, so the "
        "errors take all of its difference from the average as chance.",
        "They may be a little too large; merging such a stratum with a similar one avoids that.",
    )


@finding("warning")
def few_sampling_clusters(psu: str, count: int, freedom: float) -> Cautioned:
    return Cautioned(
        f"The errors rest on only {count} levels of {psu}, which leave "
        f"{counted(int(freedom), 'degree')} of freedom.",
        "Take the intervals and tests as rough.",
    )


@finding("warning")
def posterior_ignores_clusters(psu: str) -> Cautioned:
    return Cautioned(
        f"The posterior takes those who share a {psu} as independent, so its intervals may be too "
        "narrow.",
        "Quote the frequentist intervals, which allow for that.",
    )
