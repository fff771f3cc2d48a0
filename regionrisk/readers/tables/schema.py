"""The columns that a reader knows, and how a file's header is matched to them."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from regionrisk.core.errors import InputError, suggest
from regionrisk.core.measures import as_measure
from regionrisk.readers.tables.units import Quantity, bracketed, endings, quantity_of

_WITH_UNIT = 100  # added to the distance of a spelling, so that a bare name comes first


@lru_cache(4096, typed=True)
def fold(name: object) -> str:
    """A column name without its letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-\u200b]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


class Match(NamedTuple):
    """Our `name` for a header, and how far from that name its spelling is: 0 if they are the same."""

    name: str
    distance: int


@dataclass(frozen=True)
class Schema:
    """The columns that a reader knows: `numbers`, `text`, and `free` ones that may be either.

    `aliases` are other usual spellings, best first. `pattern` gives our name for an open-ended family of
    number columns, such as the measures, and None for any other name.
    """

    numbers: Collection[str] = ()
    text: Collection[str] = ()
    free: Collection[str] = ()
    aliases: Mapping[str, Sequence[str]] = field(default_factory=dict)
    pattern: Callable[[str], str | None] = lambda _: None
    has_units: bool = False  # whether it holds accelerations
    coordinates: bool = False  # whether a table with no geometry has `lon` and `lat`, or `wkt`
    ids: Collection[str] = ()  # columns that keep the file's name, and whose 1.10 is not 1.1
    amounts: Collection[str] = ()  # further number columns, under the user's own names, that are read as `value` is
    decimal_point: bool = False  # whether the format lays down a decimal point for a file with commas

    @property
    def names(self) -> list[str]:
        return [*self.text, *self.numbers, *self.free, *self.amounts]

    def holds_numbers(self, name: str) -> bool:
        return name not in self.text and name not in self.free

    def knows(self, name: str) -> bool:
        """Whether a column of a table that has been read is one that the reader uses."""
        return name in self.names or name in self.ids or self.pattern(name) == name

    def quantity(self, name: str) -> Quantity:
        """What one of our number columns holds."""
        is_measure = name.startswith("gmv_") or as_measure(name.removesuffix("_LARGER")) is not None
        return quantity_of(name, self.has_units and (is_measure or name in ("median", "level", "target_level")))

    def match(self, header: str) -> Match | None:
        """Which of our columns a header names, if any. A unit may follow the name."""
        if parts := bracketed(header):
            name, _unit = parts
            if match := self._number_before_unit(name):
                return match
        if match := self._spelt(header):
            return match
        for name, ending in endings(header):
            if match := self._number_before_unit(name):
                quantity = self.quantity(match.name)
                if quantity.unit(ending) and not quantity.any_unit:
                    return match
        return None

    def _number_before_unit(self, name: str) -> Match | None:
        """The number column that a header names, once its unit is cut off."""
        match = self._spelt(name)
        if match and self.holds_numbers(match.name):
            return Match(match.name, match.distance + _WITH_UNIT)
        return None

    @cached_property
    def _spellings(self) -> dict[str, Match]:
        """What each folded name and alias matches. The first of our names that has it takes it."""
        matches: dict[str, Match] = {}
        for name in self.names:
            for distance, spelling in enumerate((name, *self.aliases.get(name, ())), 1):
                matches.setdefault(fold(spelling), Match(name, distance))
        return matches

    def _spelt(self, header: str) -> Match | None:
        """Match a whole header: to a name, to an alias, or to the pattern."""
        if match := self._spellings.get(fold(header)):
            return match._replace(distance=0) if header == match.name else match
        patterned = self.pattern(header)
        return Match(patterned, 0) if patterned else None

    def ours(self, key: str, option: str, source: str) -> str:
        """Our name for a key of the user's `option`, such as columns."""
        match = self._spelt(key)
        if not match:
            raise InputError(
                f"{source}: {option} has the unknown name {key!r}.{suggest(key, self.names)} The keys are "
                f"our names ({', '.join(self.names)}), not the file's."
            )
        return match.name
