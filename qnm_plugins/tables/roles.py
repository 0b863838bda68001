"""Matching the headings of a table to the roles that a reader has for its columns."""

import re
from typing import NamedTuple

from qnm_plugins.tables.table import Column, Key, Table, simplified


class Role(NamedTuple):
    """What a column may hold, and the headings under which labs save that.

    Attributes:
        name: The documented heading, which messages recommend.
        headings: A regular expression for a whole heading in lower case, without its spaces and
            punctuation. ``seq(uence)?length`` matches ``Seq. Length``.
    """

    name: str
    headings: str

    def matches(self, heading: str) -> bool:
        """Whether the whole text is one of the role's headings."""
        return re.fullmatch(self.headings, simplified(heading[:200])) is not None

    def fits(self, column: Column) -> bool:
        """Whether the column's heading matches, with or without its unit."""
        return self.matches(column.header) or self.matches(column.name)

    def is_mentioned(self, text: str) -> bool:
        """Whether one word of the text matches. ``rawCounts`` and ``raw_counts`` have two."""
        return any(map(self.matches, re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)))


REPEAT = Role(
    "repeat",
    "seq(uence)?|randomi[sz]ation|sample|circuit|seed|run|rep(etitions?|eat|s)?|trials?|s|k",
)


class Matcher:
    """Hands out the columns of one table by role, and knows which ones are left."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._taken: set[Column] = set()

    def find(self, *roles: Role, key: Key | None = None, argument: str = "") -> Column | None:
        """The column of the first role that has one. It is an error if a role has several.

        Args:
            *roles: In order of preference. The columns of the later ones say the same in another
                form, and so count as read too.
            key: The heading or index by which the caller chose the column, if they did.
            argument: The name of the caller's argument for that, if there is one.
        """
        if key is not None:
            self.take(chosen := self.table.column(key, argument))
            return chosen
        fitting = [[c for c in self.table.columns if role.fits(c)] for role in roles]
        self._taken.update(*fitting)
        for role, columns in zip(roles, fitting, strict=True):
            if len(columns) > 1:
                remedy = f"Choose one with {argument}." if argument else "Rename all but one."
                raise self.table.error(
                    f"several columns could be {role.name!r} ({self.table.listing(columns)}). "
                    + remedy
                )
            if columns:
                return columns[0]
        return None

    def require(self, *roles: Role) -> Column:
        """As `find`, but a table that has no such column is refused."""
        if column := self.find(*roles):
            return column
        raise self.table.error(
            f"it has no column {roles[0].name!r}. Give one of its columns "
            f"({self.table.listing()}) that heading."
        )

    def peek(self, *roles: Role) -> list[Column]:
        """The columns that fit any of the roles and have not been handed out."""
        return [column for column in self.unread if any(role.fits(column) for role in roles)]

    def take(self, *columns: Column) -> None:
        """Marks columns as read."""
        self._taken.update(columns)

    @property
    def unread(self) -> list[Column]:
        """The columns that no role has taken, in the file's order."""
        return [column for column in self.table.columns if column not in self._taken]
