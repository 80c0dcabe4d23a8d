"""A frequentist fit of an LMS model, in words."""

from frequentist.growth import remarks
from frequentist.growth.lms.fitting import runs_off
from frequentist.growth.lms.view import FittedLms
from frequentist.words import bootstrap_doubts, criteria
from heterofit.errors import counted
from heterofit.growth.doubts import misfit
from heterofit.growth.words import finding

__all__ = ["doubts", "finding", "how", "quality", "uncertainty"]


def how(view: FittedLms) -> str:
    return f"frequentist ({view.data.family.title}, {'penalised ' * bool(view.data.smooths)}ML)"


def uncertainty(view: FittedLms) -> str:
    data = view.data
    if view.bootstrap is not None:
        text = remarks.bootstrapped(view, view.bootstrap)
    elif data.weights is None:
        text = "Errors and intervals are model-based, from the information." + remarks.profiled(
            view
        )
    else:
        text = "Errors and intervals are sandwich estimates, which respect the weights."
    if data.weights is not None:
        text += (
            f" The weights in {data.weight_column} leave {data.effective_size}, to which the "
            "log-likelihood is scaled. Any strata or clusters of the survey are ignored."
        )
    if data.smooths:
        text += " A smooth's own coefficients are in estimates(); its bands say more."
    return text + " The errors ignore the constraints." * bool(
        len(data.constraints) and not view.bootstrap
    )


def quality(view: FittedLms) -> str:
    ending = f" after {counted(view.estimate.iterations, 'step')}"
    return criteria(view, ending) + remarks.binding(view.estimate)


def doubts(view: FittedLms) -> list[str]:
    ridge = (
        "The fit is degenerate: half of the family's distribution is cut off, and there M and S "
        "cannot be told apart. Use smooth(...), whose fit holds that back, or a simpler skew."
    ) * (view.degenerate and runs_off(view.data, view.estimate.curves))
    notes = remarks.doubts(view.estimate, "a simpler family or formula", ridge)
    return notes + misfit(view.predictor) + bootstrap_doubts(view.bootstrap)
