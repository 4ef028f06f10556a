"""A lesson's words: Markdown with a title, a body, and the sections Formulas, Predict, Try, Terms and Lab."""

import re
from dataclasses import dataclass
from functools import cache

from orient_core.runtime.resources import ASSETS


@dataclass(frozen=True)
class LessonText:
    title: str
    body: str
    exercise: str
    terms: str
    link: str
    """The label of the closing link to the Lab."""
    formulas: str = ""
    question: str = ""
    options: tuple[str, ...] = ()

    @property
    def address(self) -> str:
        """The title as it stands in a link."""
        return "-".join(re.findall(r"\w+", self.title.lower()))


@cache
def read_text(number: int) -> LessonText:
    (path,) = (ASSETS / "lessons").glob(f"{number}-*.md")
    pieces = (part.partition("\n") for part in path.read_text("utf-8").split("\n## "))
    (title, body), *sections = ((head, rest.strip()) for head, _, rest in pieces)
    named = dict(sections)
    question, *options = (" ".join(part.split()) for part in named["Predict"].split("\n- "))
    parts = named["Try"], named["Terms"], named["Lab"], named.get("Formulas", "")
    return LessonText(title.removeprefix("# "), body, *parts, question, tuple(options))
