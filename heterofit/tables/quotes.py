"""Tell a quote that encloses a cell from one that is part of it: a ditto mark or an inch sign."""

import csv
import itertools
import re
from dataclasses import dataclass, field

from heterofit.errors import FileError, listing
from heterofit.tables.columns import LIKE_A_NUMBER

_LINES_JUDGED = 20


@dataclass
class Quotes:
    """One pass over a text, which stops only at lines whose quotes are not plainly in order."""

    text: str
    delimiter: str
    width: int
    """The usual number of fields."""
    name: str
    strays: list[tuple[int, int]] = field(default_factory=list)
    """Where each cell starts and ends that only seems to open a quotation."""
    unsure: dict[int, bool] = field(default_factory=dict)
    """Where each quotation starts that is also good as rows, and whether it was taken so."""

    def __post_init__(self) -> None:
        mark, pad = re.escape(self.delimiter), "" if self.delimiter == " " else " *"
        between_dittos = f'{mark}(?:[^"\\n]*{mark})?"'
        quoted = f'{pad}"(?!{between_dittos})[^"\\n]*(?:""[^"\\n]*)*"{pad}'
        cell = f'(?:{quoted}|(?!{pad}")[^{mark}\\n]*)'
        self._odd_line = re.compile(f'(?m)^(?=[^"\\n]*")(?!{cell}(?:{mark}{cell})*$)')
        self._opening = re.compile(f'(?:^|(?<={mark})){pad}"|\\n', re.MULTILINE)
        self._cell = re.compile(f"[^{mark}\\n]*")

    def mended(self) -> tuple[str, list[str]]:
        """The text with each stray quote properly quoted, and notes."""
        place = 0
        while '"' in self.text and (odd := self._odd_line.search(self.text, place)):
            place = self._past_record(odd.start())
            if place >= len(self.text):
                break
        pieces, place = [], 0
        for start, end in self.strays:
            pieces += [self.text[place:start], '"', self.text[start:end].replace('"', '""'), '"']
            place = end
        return "".join([*pieces, self.text[place:]]), self._notes()

    def _past_record(self, place: int) -> int:
        while (found := self._opening.search(self.text, place)) and found[0] != "\n":
            start = found.end() - 1
            if (end := self._quotation_end(start)) is None:
                self.strays.append((start, end := self._cell_end(start)))
            place = end
        return found.end() if found else len(self.text)

    def _cell_end(self, place: int) -> int:
        return next(self._cell.finditer(self.text, place)).end()

    def _quotation_end(self, start: int) -> int | None:
        """The end of the cell that a quote opens, or None if the quote is a stray."""
        closing = _closing(self.text, start)
        if closing is None:
            stray = self._is_stray_unclosed(start)
        elif "\n" in self.text[start:closing]:
            stray = self._is_stray_over_lines(start, closing)
        else:
            stray = self._is_stray_in_line(start, closing)
        return None if stray or closing is None else self._cell_end(closing)

    def _is_stray_unclosed(self, start: int) -> bool:
        """At the start of a line, or with no rows after it, it more probably marks damage."""
        first, *rest = self._rows(start, len(self.text))
        amid_rows = rest and self._column(start) and self._are_rows(first, rest, start)
        if len(first) == self.width and (self._is_ditto(start) or amid_rows or self.strays):
            return True
        raise self._refusal(start, "opens a quote that never closes")

    def _is_stray_in_line(self, start: int, closing: int) -> bool:
        if self.delimiter not in self.text[start:closing] or len(self._fields(start)) != self.width:
            return False
        reader = csv.reader([self._line(start)], delimiter=self.delimiter, skipinitialspace=True)
        leaves_it_short = self._is_ditto(start) and len(next(reader)) < self.width
        return leaves_it_short or not self._ends_cell(closing)

    def _is_stray_over_lines(self, start: int, closing: int) -> bool:
        well_formed = self._ends_cell(closing)
        first, *rest = self._rows(start, closing if well_formed else len(self.text))
        like_rows = self._are_rows(first, rest, start)
        if not well_formed:
            if not like_rows:
                raise self._refusal(
                    start, "opens a quote that closes in the middle of a later cell"
                )
            return True
        if not any(map(str.isalnum, self.text[start:closing])):
            return False
        dittos = self._is_ditto(start) and self.text[closing - 2] in (self.delimiter, "\n", " ")
        if like_rows and rest and len(self._fields(closing - 1)) == self.width:
            if dittos:
                return True
            self.unsure[start] = sum(_alike(first, row) for row in rest) > len(rest) / 2
        elif dittos and self.delimiter in self.text[start:closing].strip(f'"{self.delimiter}'):
            self.unsure[start] = False
        return self.unsure.get(start, False)

    def _are_rows(self, first: list[str], rest: list[list[str]], start: int) -> bool:
        """A row may end early, but not before the column in which the quote stands."""
        least = min(self._column(start), self.width - 1)
        fitting = sum(least <= len(row) <= self.width for row in rest)
        return len(first) == self.width > 1 and fitting >= len(rest) / 2

    def _column(self, place: int) -> int:
        return self.text.count(self.delimiter, self.text.rfind("\n", 0, place) + 1, place)

    def _is_ditto(self, start: int) -> bool:
        return self._ends_cell(start + 1)

    def _ends_cell(self, place: int) -> bool:
        return not self.text[place : self._cell_end(place)].strip()

    def _line(self, place: int) -> str:
        end = self.text.find("\n", place)
        return self.text[self.text.rfind("\n", 0, place) + 1 : end if end >= 0 else None]

    def _fields(self, place: int) -> list[str]:
        """Those of one line, if only the quotes that are plainly in order enclose anything."""
        mark = re.escape(self.delimiter)
        enclosed = f'(?<![^{mark}]) *"(?! *{mark})(?:[^"]|"")*"(?= *(?:{mark}|$))'
        return re.sub(enclosed, "text", self._line(place)).split(self.delimiter)

    def _rows(self, start: int, end: int) -> list[list[str]]:
        """The fields of the first few lines that are not empty."""
        breaks = re.compile(r"\n(?=[ \t]*\S)").finditer(self.text, start, end)
        places = [found.end() for found in itertools.islice(breaks, _LINES_JUDGED)]
        return [self._fields(place) for place in (start, *places)]

    def _numbers(self, places: list[int]) -> list[int]:
        """The line of each place, in rising order."""
        steps = (self.text.count("\n", *span) for span in itertools.pairwise([0, *places]))
        return list(dict.fromkeys(1 + count for count in itertools.accumulate(steps)))

    def _refusal(self, place: int, cause: str) -> FileError:
        return FileError(
            f"Line {self._numbers([place])[0]} of {self.name} {cause}. Mend it, or give delimiter= "
            "(--delimiter)."
        )

    def _notes(self) -> list[str]:
        treatments = {
            True: "is taken as part of its cell, since the lines after it look like rows",
            False: "is taken to open a cell of several lines. If those are rows, delete it",
        }
        return [
            f"The quote on line {listing(self._numbers(places), 5)} of {self.name} {treatment}."
            for as_rows, treatment in treatments.items()
            if (places := [start for start, taken in self.unsure.items() if taken == as_rows])
        ]


def _closing(text: str, start: int) -> int | None:
    """Just past the next quote that is not doubled."""
    place = start + 1
    while (place := text.find('"', place)) >= 0:
        if not text.startswith('""', place):
            return place + 1
        place += 2
    return None


def _alike(first: list[str], other: list[str]) -> bool:
    """Whether two rows have numbers, and have them in the same columns."""
    pairs = [
        [bool(LIKE_A_NUMBER.fullmatch(cell.strip())) for cell in cells]
        for cells in zip(first, other, strict=False)
        if all(cell.strip() and '"' not in cell for cell in cells)
    ]
    return [True, True] in pairs and all(mine == theirs for mine, theirs in pairs)
