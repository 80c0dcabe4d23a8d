"""The page's server in a process of its own, and messy files to give it."""

import io
import re
import signal
import subprocess
import sys
from html import unescape

import numpy as np
import openpyxl

from heterofit import datasets
from tests.support import ITEMS, TESTS, simulated_survey

WORDS = ["Hardly", "Now and then", "Mostly", "Yes, always"]
"""No well-known scale, so the user must put them in order."""


class Server:
    def __init__(self, folder, *flags, browse=False):
        self.folder = folder
        module = "comparisons.cli" if browse else "tests.app.sketching"
        line = [sys.executable, "-m", module, "app", "--folder", folder, *flags]
        self.process = subprocess.Popen(
            [*map(str, line), *([] if browse else ["--no-browser"])],
            stdout=subprocess.PIPE,
            text=True,
            cwd=TESTS.parent,
        )
        self.address = self.process.stdout.readline().strip()
        self.origin, self.port, self.token = re.fullmatch(
            r"(http://127\.0\.0\.1:(\d+))/(\w{32})/", self.address
        ).groups()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.send_signal(signal.SIGTERM)
        self.process.communicate(timeout=120)


def words_of(report):
    """All its text and figures, but for the command that it quotes."""
    text = re.sub(r"(?s)<style>.*?</style>|<pre>heterofit .*?</pre>", "", report)
    return unescape(re.sub(r"<[^>]*>", " ", text)).split()


def ring_workbook():
    """Two sheets of tables, a title above the header, a lab's name with a space, and a code."""
    book, table = openpyxl.Workbook(), datasets.coop().query("Spc < 'S4'")
    for row in (["Lab", "Contact"], ["L1", "a"], ["L2", "b"], ["L3", "c"]):
        book.active.append(row)
    sheet = book.create_sheet("Spring round")
    for row in (["Results of the spring round"], [], ["Laboratory", "Sample", "Batch", "Result"]):
        sheet.append(row)
    for place, (lab, sample, batch, value) in enumerate(table.itertuples(index=False)):
        sheet.append(
            [f"{lab} " if place == 3 else lab, sample, batch, "lost" if place == 9 else value]
        )
    book.save(out := io.BytesIO())
    return out.getvalue()


def children_file():
    """As a German spreadsheet saves it."""
    table = datasets.gagurine().set_axis(["Alter (Jahre)", "GAG (µg)"], axis=1)
    table.iloc[5, 1] = -99
    return table.to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n").encode("cp1252")


def survey_file():
    """Answers in words, in two spellings, with some that are none."""
    answers = simulated_survey(200, slopes=(0, 0))[ITEMS].clip(upper=4)
    table = answers.replace(dict(enumerate(WORDS, 1))).astype(object)
    table.iloc[::17, 2], table.iloc[3, 0] = "Don't know", "MOSTLY "
    table.insert(0, "RespondentID", np.arange(1001, 1201))
    return table.to_csv(index=False).encode("utf-8-sig")
