"""The two engines side by side. The public interface is ``__all__``; submodules are internal."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from comparisons.analysing import analyse
    from comparisons.catalogue import builtin_study, study_from_fit
    from comparisons.comparing import compare
    from comparisons.crosschecking import crosscheck
    from comparisons.reproducing import reproduce
    from comparisons.studies.outcomes import Outcome, Truth
    from comparisons.studies.results import load_study
    from comparisons.studies.study import Study
    from heterofit.reporting.agreement import agreement

__all__ = [
    "Outcome",
    "Study",
    "Truth",
    "agreement",
    "analyse",
    "builtin_study",
    "compare",
    "crosscheck",
    "load_study",
    "reproduce",
    "study_from_fit",
]


def _imported(name: str) -> Any:
    """Import on first use: the command lives here too, and its help must not wait for pandas."""
    match name:
        case "agreement":
            from heterofit.reporting.agreement import agreement

            return agreement
        case "analyse":
            from comparisons.analysing import analyse

            return analyse
        case "compare":
            from comparisons.comparing import compare

            return compare
        case "crosscheck":
            from comparisons.crosschecking import crosscheck

            return crosscheck
        case "builtin_study":
            from comparisons.catalogue import builtin_study

            return builtin_study
        case "study_from_fit":
            from comparisons.catalogue import study_from_fit

            return study_from_fit
        case "reproduce":
            from comparisons.reproducing import reproduce

            return reproduce
        case "load_study":
            from comparisons.studies.results import load_study

            return load_study
        case "Outcome":
            from comparisons.studies.outcomes import Outcome

            return Outcome
        case "Truth":
            from comparisons.studies.outcomes import Truth

            return Truth
        case "Study":
            from comparisons.studies.study import Study

            return Study
    raise AttributeError(f"module 'comparisons' has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name
    __getattr__ = _imported


def __dir__() -> list[str]:
    return __all__
