"""What the user calls a report and its specimen. It stays text wherever it is shown."""

from typing import Any, NamedTuple

from orient_core.errors import InputError

MOST_CHARACTERS = 2000
HELP = {
    "title": "The heading of the report.",
    "sample": "What the specimen is, for the report.",
    "grid": "The name of the grid, for the report.",
    "comment": "Anything else that the report's reader should know.",
}


class Labels(NamedTuple):
    title: str = ""
    sample: str = ""
    grid: str = ""
    comment: str = ""

    @classmethod
    def of(cls, **given: Any) -> "Labels":
        """Raises `InputError` for another name, or for text that is too long."""
        texts = {name: str(value).strip() for name, value in given.items() if value is not None}
        for name, text in texts.items():
            if name not in cls._fields:
                raise InputError(f"A report has no label {name[:40]!r}: give {', '.join(cls._fields)}.")
            if len(text) > MOST_CHARACTERS:
                raise InputError(f"{name} has {len(text):,} characters: keep it to {MOST_CHARACTERS:,}.")
        return cls(**texts)

    @classmethod
    def taken_from(cls, keywords: dict[str, Any]) -> "Labels":
        """Removes them from a call's keywords."""
        return cls.of(**{name: keywords.pop(name, None) for name in cls._fields})

    def flags(self) -> list[str]:
        """With `=`, as text may begin with a hyphen."""
        return [f"--{name}={text}" for name, text in self._asdict().items() if text]
