"""The headers of survey exports, which take two or three rows."""

from collections import Counter

import pandas as pd

from heterofit.tables.grids import spaced
from heterofit.tables.names import skeleton
from heterofit.tables.values import is_number

_PLACEHOLDERS = ("Response", "Open-Ended Response")
"""What SurveyMonkey writes under a question that has no parts."""
_QUALTRICS_COLUMNS = ("startdate", "enddate", "recordeddate", "responseid")


def is_surveymonkey(second: pd.Series, below: pd.DataFrame) -> bool:
    """As an outcome of a trial, 'Response' would recur further down."""
    marked = [k for k, cell in second.items() if cell in _PLACEHOLDERS]
    once = [k for k in marked if not below[k].eq(second[k]).any()]
    return len(once) == len(marked) >= 2 - second.eq("").any()


def are_tiers(first: pd.Series, second: pd.Series, below: pd.DataFrame) -> bool:
    """Whether two rows are one header: a question or heading, over the names of its parts."""
    upper, lower = first.ne(""), second.ne("") & second.ne(first)
    used = below.ne("").mean() > 0.5
    if len(below) < 2 or (used & ~upper & ~lower).any() or upper.sum() < 2:
        return False
    if is_surveymonkey(second, below):
        return True
    spans = upper & lower & (lower & ~upper).shift(-1, fill_value=False)
    recurring = [below[k].eq(second[k]).any() for k in second.index[lower]]
    return bool(
        spans.any()
        and (used & upper & ~lower).any()
        and not any(map(is_number, [*first, *second]))
        and sum(recurring) < len(recurring) / 2
    )


def joined_tiers(first: pd.Series, second: pd.Series) -> tuple[list[str], list[str]]:
    """Each column's name, which is its part's alone if no other has that, and its wording."""
    question, short, full = "", [], []
    for top, part in zip(map(spaced, first), map(spaced, second), strict=True):
        question = top or (question if part else "")
        part = "" if part in (*_PLACEHOLDERS, question) else part
        short.append(part or question)
        full.append(" - ".join(filter(None, [question, part])))
    counts = Counter(short)
    return [s if counts[s] == 1 else f for s, f in zip(short, full, strict=True)], full


def is_import_ids(row: pd.Series) -> bool:
    """Qualtrics' third row."""
    return any(str(cell).replace("'", '"').startswith('{"ImportId"') for cell in row)


def is_wording(row: pd.Series, names: list[str], below: pd.DataFrame) -> bool:
    """Whether a row gives the questions, as Qualtrics' second does, over answers in words."""
    if any(map(is_number, row)) or list(row) == names:
        return False
    if len(below) and is_import_ids(below.iloc[0]):
        return True
    pairs = zip(map(skeleton, names), map(skeleton, row), strict=True)
    if any(name == cell and name in _QUALTRICS_COLUMNS for name, cell in pairs):
        return True
    scales = [k for k in row.index if 0 < 2 * below[k].nunique() <= below[k].ne("").sum()]
    texts = [str(row[k]) for k in scales]
    answers = {skeleton(cell) for k in scales for cell in below[k].unique()}
    return (
        len(set(texts)) == len(texts) > 1
        and all(row != "")
        and answers.isdisjoint(map(skeleton, texts))
        and sum(text.endswith("?") or len(text.split()) > 4 for text in texts) >= len(texts) / 2
    )
