"""nutpie's public calls, and what a compiled model must add to them."""

import importlib
import inspect
import sys
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Protocol, TypeVar

from bayesmodels.blueprints import exclusively
from bayesmodels.draws import Draws, Point
from bayesmodels.records import Sampler
from bayesmodels.targets import Target
from heterofit.errors import DataError

T = TypeVar("T")

STATS = {"diverging": "diverging", "energy": "energy", "lp": "logp", "n_steps": "n_steps"}
"""Our names, and nutpie's."""
_KEPT_STRUCTURES = 32
_MOST_FOR_LOW_RANK = 150
"""With more parameters, the later nutpie takes longer to learn correlations than they save."""


def _import_nutpie() -> Any:
    """It imports ArviZ, which takes longer than a small fit. So ArviZ waits until it is used."""
    stand_in = ModuleType("arviz")

    def withdraw() -> None:
        if sys.modules.get("arviz") is stand_in:
            del sys.modules["arviz"]

    def forward(name: str) -> Any:
        withdraw()
        return getattr(importlib.import_module("arviz"), name)

    vars(stand_in)["__getattr__"] = forward
    sys.modules.setdefault("arviz", stand_in)
    try:
        import nutpie
    finally:
        withdraw()
    return nutpie


nutpie = _import_nutpie()


@dataclass(frozen=True)
class Chain:
    """One run of nutpie, in the background."""

    process: Any
    count: Callable[[], int]
    """How many draws can be read, those of the warm-up included."""
    read: Callable[[slice], tuple[Draws, Draws]]
    """Some of them, and the sampler's statistics for each."""


class Compiled(Protocol):
    transforms: dict[str, str]
    poll_seconds: float
    """How often it is worth counting a chain's draws."""

    def launch(self, position: Point, sampler: Sampler) -> Chain:
        """From an unconstrained point."""


def launch(program: Any, sampler: Sampler, low_rank: bool, **options: Any) -> Any:
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        worthwhile = low_rank and program.n_dim <= _MOST_FOR_LOW_RANK
        options["adaptation"] = "low_rank" if worthwhile else "diag"
    else:
        options["low_rank_modified_mass_matrix"] = low_rank
    settings = sampler.settings() | {"chains": 1}
    return nutpie.sample(
        program, **settings, cores=1, progress_bar=False, blocking=False, **options
    )


def finished(process: Any) -> bool:
    try:
        return bool(process.is_finished)
    except TimeoutError:  # its way of saying no
        return False
    except RuntimeError as error:
        cause = " ".join(str(error).partition("Stack backtrace")[0].split())
        raise DataError(f"The sampler failed ({cause}). Check the priors.") from None


def once_for_each_structure(prepare: Callable[..., T]) -> Callable[..., T]:
    """Keep what a function returns under the key of its first argument, a target."""
    kept: OrderedDict[Any, T] = OrderedDict()

    def prepared(target: Target, *others: Any) -> T:
        with exclusively():
            if target.key not in kept:
                kept[target.key] = prepare(target, *others)
                if len(kept) > _KEPT_STRUCTURES:
                    kept.popitem(last=False)
            kept.move_to_end(target.key)
            return kept[target.key]

    return prepared
