"""The zip file in which Excel and OpenDocument keep a workbook's parts."""

import posixpath
from xml.etree import ElementTree
from zipfile import ZipFile

from heterofit import limits
from heterofit.tables.sources import blocks


def check_count(archive: ZipFile, member: str, cell: bytes, name: str) -> None:
    """Refuse a sheet that is plainly too large, without the wait for parsing it."""
    if archive.getinfo(member).file_size > len(cell) * limits.SHEET_CELLS.most:
        with archive.open(member) as file:
            limits.SHEET_CELLS.check(sum(block.count(cell) for block in blocks(file, b">")), name)


def member_named(archive: ZipFile, path: str) -> str:
    """Programs differ in the case and the slashes of their parts' names."""
    members = {member.replace("\\", "/").lower(): member for member in archive.namelist()}
    return members[posixpath.normpath(path).lstrip("/").lower()]


def related(archive: ZipFile, part: str = "") -> dict[str, tuple[str, str]]:
    """The kind and the path of each part that another refers to, by the reference's id."""
    folder, file = posixpath.split(part)
    links = ElementTree.fromstring(
        archive.read(member_named(archive, f"{folder}/_rels/{file}.rels"))
    )
    return {
        link.attrib["Id"]: (
            posixpath.basename(link.attrib["Type"]),
            posixpath.join(folder, link.attrib["Target"]),
        )
        for link in links
    }
