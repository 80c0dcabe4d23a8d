"""Names and labels that are one and the same to a reader, though they are typed differently."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable

_LOOKALIKES = str.maketrans("‘’´“”‐‑–—−", "'''\"\"-----", "\u00ad\u200b\u200e\u200f\u2060\ufeff")
_MARKUP = re.compile(r"</?[a-z]+ ?/?>|&nbsp;|\x1b\[[\d;]*m|^\*\*(.+)\*\*$")
_RANGE = re.compile(r":|\.\.|-| to ")


def single_spaced(text: str) -> str:
    """As a file's headings are read."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def folded(text: object) -> str:
    """Without regard to case, runs of spaces, full-width letters or typographic punctuation."""
    plain = str(text).replace("`", "'")
    if not plain.isascii():  # which spares a model of many ids most of the work
        plain = unicodedata.normalize("NFKC", plain.translate(_LOOKALIKES))
    return " ".join(plain.casefold().split())


def skeleton(text: object) -> str:
    """Also without any spaces, the punctuation at the end, or markup that was pasted along."""
    plain = _MARKUP.sub(lambda found: found[1] or "", folded(text)).replace(" ", "")
    return plain.rstrip(".,;:。、").removeprefix('"') or plain


def _unseparated(text: str) -> str:
    return re.sub("[ _]", "", folded(text))


_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    single_spaced,
    folded,
    _unseparated,
)


def places_of(name: str, columns: Collection[object]) -> list[int]:
    """The columns that a name can mean: those that it fits most closely."""
    for spelling in _SPELLINGS:
        wanted = spelling(str(name))
        if found := [k for k, column in enumerate(columns) if spelling(str(column)) == wanted]:
            return found
    return []


def places_of_all(names: Iterable[str], columns: Collection[object]) -> set[int]:
    return {place for name in names for place in places_of(name, columns)}


def fitting_pattern(pattern: str, texts: Iterable[object]) -> list[int]:
    """The places of the texts that fit a pattern in which * stands for anything."""
    first, *middle, last = folded(pattern).split("*")

    def fits(text: str) -> bool:
        if not text.startswith(first):
            return False
        rest = text[len(first) :]
        for part in middle:
            if part not in rest:
                return False
            rest = rest[rest.index(part) + len(part) :]
        return rest.endswith(last)

    return [k for k, text in enumerate(texts) if fits(folded(text))]


def places_spanned(entry: str, columns: Collection[object]) -> list[int]:
    """The columns that a name, a pattern such as 'Q1_*' or a range such as 'A1:A5' can mean."""
    if found := places_of(entry, columns):
        return found
    if "*" in entry:
        return fitting_pattern(entry, columns)
    for mark in _RANGE.finditer(entry):
        sides = entry[: mark.start()], entry[mark.end() :]
        first, last = (places_of(side.strip(), columns) for side in sides)
        if len(first) == len(last) == 1:
            return list(range(min(first + last), max(first + last) + 1))
    return []
