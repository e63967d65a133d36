"""The keys with which a user says how to read a data file."""

from datetime import datetime
from typing import NamedTuple

from sweepcube.files.sections import Section


class FileKeys(NamedTuple):
    """The values of those keys, and how the user writes their names.

    A reader does not know whether a key stands in a study's table or is an option of a command.
    So a message that recommends a key takes its name from `spelled`.
    """

    sheet: str | None = None
    column: str | None = None
    decimal: str | None = None
    time: str | None = None
    origin: datetime | None = None
    date_format: str | None = None
    spelling: str = "{}"  # a format for the name of a key, such as "[table] {}"

    @classmethod
    def of(cls, section: Section, spelling: str = "{}") -> "FileKeys":
        """Those of the keys that a table has."""
        return cls(spelling=spelling, **{k: v for k, v in section if k in cls._fields})

    def spelled(self, key: str) -> str:
        """The name of a key, as the user would write it."""
        return self.spelling.format(key)
