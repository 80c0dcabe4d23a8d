"""The two engines side by side. The public interface is ``__all__``; submodules are internal."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from comparisons.comparing import compare
    from comparisons.crosschecking import crosscheck
    from comparisons.studies.catalogue import builtin_study, study_from_fit
    from comparisons.studies.outcomes import Outcome, Truth
    from comparisons.studies.results import load_study
    from comparisons.studies.study import Study
    from heterofit.reporting.agreement import agreement

__all__ = [
    "Outcome",
    "Study",
    "Truth",
    "agreement",
    "builtin_study",
    "compare",
    "crosscheck",
    "load_study",
    "study_from_fit",
]

# The command lives in this package, and its help must not wait for pandas.
_HOMES = {
    "agreement": "heterofit.reporting.agreement",
    "compare": "comparisons.comparing",
    "crosscheck": "comparisons.crosschecking",
    "Outcome": "comparisons.studies.outcomes",
    "Study": "comparisons.studies.study",
    "Truth": "comparisons.studies.outcomes",
    "builtin_study": "comparisons.studies.catalogue",
    "load_study": "comparisons.studies.results",
    "study_from_fit": "comparisons.studies.catalogue",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'comparisons' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
