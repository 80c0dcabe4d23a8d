"""What a study's files hold. These keys belong to the study format."""

from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

from comparisons.studies.conditions import Condition

Numbers: TypeAlias = dict[str, float | str]
"""By name. NaN and infinity are text."""


class Published(TypedDict):
    columns: list[str]
    data: list[list[Any]]


class Description(TypedDict):
    """The settings file, after its format and version."""

    name: str
    seed: int
    settings: dict[str, object]
    """The user's own."""
    conditions: list[Condition]
    code: dict[str, str]
    """A fingerprint of the generator, under the empty name, and of each method."""
    methods: list[str]
    measures: list[str]
    pooled: list[str]
    published: Published | None


class Heading(TypedDict):
    condition: Condition
    replicate: int
    seed: int
    method: str


class Findings(TypedDict):
    status: Literal["ok", "unconverged", "failed"]
    terms: NotRequired[dict[str, Numbers]]
    values: NotRequired[Numbers]
    error: NotRequired[str]


class Record(Heading, Findings):
    """One line of the results file."""

    seconds: NotRequired[float]
