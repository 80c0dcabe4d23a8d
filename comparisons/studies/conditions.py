"""A study's conditions: listing a grid, and choosing among them."""

import itertools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from heterofit.errors import ArgumentError, check_choice, listing

Condition = dict[str, Any]
Where = Mapping[str, Any]
"""For some of the conditions' names, a value or a list of values."""

_RESERVED = {"method", "term", "measure", "value", "replicate", "seed", "status"}
_RESERVED |= {"estimate", "truth"}


def listed(conditions: Any) -> list[Condition]:
    """Cross a grid, or check a list."""
    if isinstance(conditions, Mapping):
        axes = [[values] if np.isscalar(values) else list(values) for values in conditions.values()]
        conditions = [dict(zip(conditions, row, strict=True)) for row in itertools.product(*axes)]
    try:
        found = [_plain(condition) for condition in conditions]
        distinct = {frozenset(condition.items()) for condition in found}
        json.dumps(found, allow_nan=False)
    except (TypeError, ValueError, AttributeError):
        found, distinct = [], set()
    if not found or len(distinct) < len(found) or any(set(c) != set(found[0]) for c in found):
        raise ArgumentError(
            "conditions must be a dict of lists, or a list of different dicts with the same keys, "
            "and their values numbers or text."
        )
    if taken := [name for name in found[0] if name in _RESERVED]:
        raise ArgumentError(f"A condition cannot be named {listing(taken)}; the results use that.")
    return found


def _plain(condition: Mapping[Any, Any]) -> Condition:
    plain = {str(k): v.item() if isinstance(v, np.generic) else v for k, v in condition.items()}
    if not all(isinstance(value, str | int | float) for value in plain.values()):
        raise TypeError
    return plain


def chosen(conditions: list[Condition], where: Where) -> list[Condition]:
    """The conditions that match. A name or value that matches none is an error."""
    for name, wanted in where.items():
        check_choice("A condition's name", name, list(conditions[0]))
        for value in values_of(wanted):
            if not any(matches(condition, {name: value}) for condition in conditions):
                known = listing(dict.fromkeys(condition[name] for condition in conditions), 20)
                raise ArgumentError(f"No condition has {name}={value}. Choose from {known}.")
    return [condition for condition in conditions if matches(condition, where)]


def others(condition: Condition, name: str) -> Condition:
    return {other: value for other, value in condition.items() if other != name}


def others_fixed(conditions: list[Condition], name: str) -> Condition:
    """The first, if they differ in nothing but one name."""
    first = conditions[0]
    if varied := [k for k in others(first, name) if any(c[k] != first[k] for c in conditions)]:
        raise ArgumentError(
            f"Fix {listing(varied)} at one value, as in where={ {k: first[k] for k in varied} }."
        )
    return first


def matches(condition: Condition, where: Where) -> bool:
    """Values from a command line are text, so 15 matches '15'."""
    return all(
        any(v == condition[name] or str(v) == str(condition[name]) for v in values_of(wanted))
        for name, wanted in where.items()
    )


def values_of(wanted: Any) -> list[Any]:
    return list(np.ravel(np.array(wanted, dtype=object)))
