"""An outline for a terminal."""

from collections.abc import Iterable, Sequence

from comparisons.outline import Outline
from heterofit.errors import counted
from heterofit.findings import Finding, said
from heterofit.reporting.sections import Section, Table
from heterofit.reporting.text import Point, Text, document, table_text, wrapped

WIDTH, LINES = 80, 50
_ROWS = 200
_LEAST_GRID = 7


def first_screen(outline: Outline, pointer: str, lines: int = LINES) -> Text:
    last = closing(outline, (), pointer, lines)
    return document(opening(outline, lines - _height(last)), last)


def opening(outline: Outline, lines: int) -> Text:
    """The answer, its doubts and the grid. The doubts have the first claim on the room."""
    blocks = _answer(outline)
    blocks.append(_findings(outline.findings, lines - _height(*blocks) - _LEAST_GRID))
    blocks.append(_table(outline.headline.grid, lines - _height(*blocks)))
    for section in (extra.section for extra in outline.extras):
        brief = document(*map(_wrap, section.paragraphs)) or _section(section)
        if _height(*blocks, brief) <= lines + 1:
            blocks.append(brief)
    return document(*blocks)


def closing(outline: Outline, later: Sequence[Finding], pointer: str, lines: int) -> Text:
    """Findings that came after the opening, the second engine, and where the rest is."""
    last = _wrap(outline.second_engine), _wrap(pointer)
    return document(_findings(later, lines - _height(*last)), *last)


def everything(outline: Outline) -> Text:
    top = *_answer(outline), _findings(outline.findings, None), _wrap(outline.second_engine)
    sections = *outline.sections, *outline.appendix, outline.methods
    return document(*top, *map(_section, sections))


def _answer(outline: Outline) -> list[str]:
    headline = outline.headline
    title = f"{_wrap(headline.title)}\n({outline.size})"
    return [title, _wrap(" ".join(headline.answer))]


def _findings(findings: Sequence[Finding], lines: int | None) -> str:
    """As many as there is room for, and how many more there are."""
    most = len(findings) if lines is None else min(len(findings), max(lines, 0))
    for count in range(most, -1, -1):
        rest = [f"... and {counted(len(findings) - count, 'more warning')}, in the full text."]
        text = "\n".join([*_listed(findings[:count]), *(rest if findings[count:] else [])])
        if lines is None or _height(text) <= lines + 1:
            break
    return text


def _listed(findings: Sequence[Finding]) -> Iterable[str]:
    doubts = [found for found in findings if found.severity != "note"]
    for heading, own in (("Warnings", doubts), ("Notes", findings[len(doubts) :])):
        if own:
            yield from (heading, *(_wrap(Point(said(found))) for found in own))


def _section(section: Section) -> str:
    blocks = ["\n".join(map(_wrap, section.paragraphs))]
    blocks += [_table(table, None) for table in section.tables if table.on_page]
    blocks += [f"{words}\n{code}".strip() for words, code in section.listings]
    return f"{section.title}\n{'-' * len(section.title)}\n{document(*blocks)}"


def _table(table: Table, lines: int | None) -> str:
    title = [_wrap(table.title)] if table.title else []
    note = [_wrap(table.note)] if table.note and lines is None else []
    shown = table.shown(_ROWS).rename_axis(columns=None)
    for rows in range(len(shown), 0, -1):
        grid = table_text(shown.iloc[:rows], _ROWS, named=True)
        rest = [f"... and {counted(left, 'more row')}"] if (left := len(table.frame) - rows) else []
        text = "\n".join([*title, grid, *rest, *note])
        if lines is None or _height(text) <= lines + 1:
            return text
    return ""


def _wrap(text: str) -> str:
    return wrapped(text, WIDTH)


def _height(*blocks: str) -> int:
    """With a blank line after each. A line that is too long takes more on the screen."""
    lines = [line for block in blocks if block for line in [*block.split("\n"), ""]]
    return sum(max(1, -(-len(line) // WIDTH)) for line in lines)
