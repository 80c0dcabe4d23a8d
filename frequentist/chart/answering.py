"""Choose, fit, and say why."""

from frequentist.chart.choosing import SMALL, TAILS_MARGIN, ChartSearch, aicc, fit
from frequentist.chart.layout import GrowthTable
from frequentist.chart.result import ReferenceChart
from heterofit.errors import DataError
from heterofit.growth.lms.families import FAMILIES
from heterofit.reporting.code import fit_text

_SEARCHED_ROWS = 50_000


def answer(layout: GrowthTable) -> ReferenceChart:
    sampled = len(layout.rows) > 2 * _SEARCHED_ROWS
    search = ChartSearch(layout.sample(_SEARCHED_ROWS) if sampled else layout).run()
    if isinstance(best := search.tried[search.best], DataError):
        raise best
    reasons = [_power(search), _family(search), *_course(search), *_groups(search)]
    if sampled:
        best = fit(layout, search.best)
        reasons.append(
            f"The candidates were compared on a random {len(search.layout.rows):,} rows, and the "
            "best was then fitted to all."
        )
    fits = tuple(None if isinstance(f, DataError) else f for f in search.tried.values())
    call = fit_text(best.model, best.view.settings)
    return ReferenceChart(search.table(), best, fits, "aicc", tuple(reasons), call)


def _margin(search: ChartSearch, name: str) -> str:
    """How the choice did where candidates differed in this alone."""
    fitted = {f: aicc(fit) for f, fit in search.tried.items() if not isinstance(fit, DataError)}
    if name == "effects":
        gaps = [aic - fitted[search.best] for form, aic in fitted.items() if form != search.best]
    else:
        twins = {form: form._replace(**{name: getattr(search.best, name)}) for form in fitted}
        gaps = [
            fitted[f] - fitted[twin] for f, twin in twins.items() if twin != f and twin in fitted
        ]
    if not gaps or min(gaps) < -TAILS_MARGIN:  # the others failed, or were passed over
        return ""
    if min(gaps) < 2:
        return " The next best fits about as well."
    return f" Its AICc is lower than the next best by {min(gaps):.0f}."


def _power(search: ChartSearch) -> str:
    age, power = search.layout.age, search.best.power
    held = f", and the curve is held {search.layout.shape}" * (search.layout.shape != "free")
    if not search.can_be_raised:
        scale = f"{age} itself, since some values are negative"
    elif power == 1:
        scale = f"{age} itself"
    else:
        scale = f"{age} to the power {power}, which leaves more room to bend at its low end"
    return f"The curves are smooth in {scale}{held}.{_margin(search, 'power')}"


def _family(search: ChartSearch) -> str:
    if not search.positive:
        return (
            f"The family is normal, since some values of {search.layout.value} are zero or "
            "negative and the Box-Cox families need positive ones."
        )
    titles = (FAMILIES[form.family].title for form in search.tried)
    others = " and the ".join(
        dict.fromkeys(t for t in titles if t != FAMILIES[search.best.family].title)
    )
    title = FAMILIES[search.best.family].title
    if not others:
        return f"The family is the {title}, since those with tails take no subjects' effects."
    return f"The family is the {title}, tried against the {others}.{_margin(search, 'family')}"


def _course(search: ChartSearch) -> list[str]:
    form, age = search.best, search.layout.age
    courses = {
        "smooth": f"is a smooth curve in {age}",
        "linear": f"changes steadily with {age}",
        "constant": f"does not change with {age}",
    }
    box_cox = FAMILIES[form.family].box_cox
    about = f" about each {search.layout.subject}'s own curve" * bool(form.effects)
    said = [f"The {'relative ' * box_cox}spread{about} {courses[form.sd]}.{_margin(search, 'sd')}"]
    if box_cox:
        few = f" Fewer than {SMALL} rows for each curve cannot show more." * search.small
        few = " Beside the subjects' effects, more would be unstable." if form.effects else few
        said.append(f"The skew {courses[form.skew]}.{_margin(search, 'skew')}{few}")
    return said


def _groups(search: ChartSearch) -> list[str]:
    layout, effects, said = search.layout, search.best.effects, []
    if layout.varying:
        said.append(
            f"Each {' and '.join(layout.varying)} has its own curves, whose differences are "
            "smoothed too."
        )
    said += [
        f"{name} has one level, so it makes no groups."
        for name in layout.by
        if name not in layout.varying
    ]
    if effects:
        own = {1: "level", 2: "level and slope"}.get(effects, f"curve of {effects} coefficients")
        said.append(f"Each {layout.subject} has its own {own}.{_margin(search, 'effects')}")
        if any(form != search.best for form in search.distortion):
            said[-1] += " Some other choices were passed over, since they distort the chart."
    elif layout.subject:
        said.append(f"Hardly any {layout.subject} has two rows, so rows are taken as independent.")
    return said
