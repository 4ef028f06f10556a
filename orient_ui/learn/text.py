"""A lesson's words: Markdown with a title, a body, and the sections Try, Terms and Lab."""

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


@cache
def read_text(number: int) -> LessonText:
    (path,) = (ASSETS / "lessons").glob(f"{number}-*.md")
    parts = (part.partition("\n") for part in path.read_text("utf-8").split("\n## "))
    (title, body), *sections = ((head, rest.strip()) for head, _, rest in parts)
    named = dict(sections)
    return LessonText(title.removeprefix("# "), body, named["Try"], named["Terms"], named["Lab"])
