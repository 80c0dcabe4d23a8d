"""Choose, fit, and say why."""

from frequentist.ring.choosing import Chosen, can_be_logged, choose
from frequentist.ring.days import daily_means
from frequentist.ring.layout import RingTable
from frequentist.ring.result import RingTest
from frequentist.variance.result import VarianceFit
from heterofit.errors import DataError
from heterofit.reporting.code import fit_text


def answer(layout: RingTable, seed: int) -> RingTest:
    chosen = choose(layout, seed)
    reasons = [*_nesting(layout), *_scale(layout, chosen), *_method(layout, chosen)]
    second, remarks = _from_day_to_day(layout, chosen.best, seed)
    untested = _untested(layout)
    lines = [layout.stacking, fit_text(chosen.best.model, chosen.best.view.settings)]
    return RingTest(
        chosen.table,
        chosen.best,
        chosen.fits,
        "aic",
        reasons=(*reasons, *remarks),
        call="\n".join(filter(None, lines)),
        day_to_day=second,
        untested=(*untested, *remarks * (second is None)),
    )


def _from_day_to_day(
    layout: RingTable, first: VarianceFit, seed: int
) -> tuple[VarianceFit | None, list[str]]:
    if layout.day is None or layout.day in layout.unreplicated:
        return None, []
    untested = "Consistency from day to day cannot be tested"
    if layout.day not in layout.nesting:
        return None, [f"{untested}: no {layout.lab} has a material on more than one {layout.day}."]
    try:
        days = daily_means(layout, first)
        if days.unreplicated:
            return None, [f"{untested}: fewer than two labs have a material on two days."]
        second = choose(days, seed).best
    except DataError as error:
        return None, [f"{untested}. Among the daily means: {error}"]
    allowing = ", allowing for each lab's repeatability and replicates" * bool(days.offset)
    return second, [
        f"From day to day, the means of each {layout.day} are compared in the same way{allowing}: "
        f"{second.model.formula}."
    ]


def _untested(layout: RingTable) -> list[str]:
    """Without replicates of a material, the fit itself says so."""
    if layout.unreplicated != [layout.day]:
        return []
    return [
        f"Repeatability cannot be tested, for want of replicates within a {layout.day}. The SDs "
        "here, s_r included, are from day to day."
    ]


def _nesting(layout: RingTable) -> list[str]:
    if len(layout.nesting) == 1:
        return [f"Each {layout.lab} has a bias of its own, which is not counted as inconsistency."]
    return [
        f"Each {layout.lab} has a bias of its own, which may change with "
        f"{' and '.join(layout.nesting[1:])}. None of that is counted as poor repeatability."
    ]


def _scale(layout: RingTable, chosen: Chosen) -> list[str]:
    if len(chosen.table) == 1:
        return []
    logged, scaled = chosen.form
    said = [
        f"The spread grows with the level, so the logarithm of {layout.value} is used."
    ] * logged
    if scaled:
        said.append(
            f"The spread {'still ' * logged}differs with {layout.material}, so each has a factor "
            "for the SD that all labs share."
        )
    elif not logged:
        said.append(f"The spread is about the same for each {layout.material}.")
    if scaled and not can_be_logged(layout):
        said.append("The logarithm was not tried, since some values are zero or negative.")
    return [" ".join([*said, f"Of {len(chosen.table)} scales, that has the lowest AIC."])]


def _method(layout: RingTable, chosen: Chosen) -> list[str]:
    said = ["The labs are split only if a test at the 5% level shows that their variances differ."]
    if chosen.erratic is None:
        return said
    inner = layout.nesting[1:]
    what = f"change with {inner[-1]} more than the others'" if inner else "lie far from the others'"
    alone = (
        f"The results of {chosen.erratic} {what}, so the SDs are taken from the replicates alone."
    )
    return [alone, *said]
