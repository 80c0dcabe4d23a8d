"""From a text file's bytes to its characters."""

import codecs
import re

from heterofit.errors import ArgumentError, FileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{number}" for number in (1250, 1251, 1253, 1254, 1255, 1256, 932, 949)]
_CODE_PAGES += ["gbk", "big5", "mac_roman"]
_FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
# In Western text, accents are sparse and symbols do not stand inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[ƒ†‡ˆ‹›˜¤¦¨¬¯¶¸Ÿþðý]|[A-Za-z][£¥¹³¼½¾ŽŠ‰]+[a-z]|[£¥¼½¾][A-Za-zÀ-ÿ]"
)


def decode(content: bytes, encoding: str | None, name: str) -> tuple[str, list[str]]:
    """The text, and a note if its code page had to be inferred."""
    marked = next((known for mark, known in _MARKS if content.startswith(mark)), None)
    head = content[:4000]
    if marked is None and max(head[::2].count(0), head[1::2].count(0)) > 0.3 * len(head):
        marked = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        return content.decode(encoding or marked or "utf-8").lstrip("\ufeff"), []
    except LookupError:
        raise ArgumentError(f"There is no encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
    guess = None if encoding or marked else _code_page(content)
    if guess is None:
        raise FileError(
            f"Line {line} of {name} is not {encoding or marked or 'UTF-8'} text, and its encoding "
            "cannot be told. Name it with encoding= (--encoding), such as cp1250, cp1251 or "
            "cp932, or save the file as UTF-8."
        )
    note = (
        f"{name} is not UTF-8 and was read as {guess}. If names look wrong, give encoding= "
        "(--encoding)."
    )
    return content.decode(guess), [note]


def _code_page(content: bytes) -> str | None:
    from charset_normalizer import from_bytes

    words = list(dict.fromkeys(_FOREIGN_WORD.findall(content[:5_000_000])))[:2000]
    if sum(_readable(word, "utf-8") for word in words) > len(words) / 3:
        return None  # a mixture, in which any one reading would split a name in two
    sample = b" ".join(words)
    if _readable(content, "cp1252") and not _NOT_WESTERN.search(sample.decode("cp1252")):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    convincing = best is not None and best.coherence > 0.3 and _readable(content, best.encoding)
    return best.encoding if best is not None and convincing else None


def _readable(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True
