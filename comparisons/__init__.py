"""The two engines side by side. The public interface is ``__all__``; submodules are internal."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from comparisons.comparing import compare
    from comparisons.crosschecking import crosscheck
    from heterofit.partitions import agreement

__all__ = ["agreement", "compare", "crosscheck"]

# The command lives in this package, and its help must not wait for pandas.
_HOMES = {
    "agreement": "heterofit.partitions",
    "compare": "comparisons.comparing",
    "crosscheck": "comparisons.crosschecking",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'comparisons' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
