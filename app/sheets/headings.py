"""Match a sheet's headings to the fields of a request, by their own names or by a desk's."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from pydantic import BaseModel

from app.errors import shown
from app.schemas.schedule import Conventions
from app.sheets.findings import Findings, listed
from app.sheets.units import split_heading

FieldPath = tuple[str, ...]

# The name of a column that is carried to the output, and of those that say what a trade is.
REMARK, WORDS = "remark", "words"
_LONGEST = 100
_STATE = re.compile(r"state[. ](\w+)[. ](start|next)", re.I)
# Nothing under these can change a value: who, where, when it was booked, and old results.
_DESCRIPTIVE = re.compile(
    r"(?:notes?|remarks?|comments?)\b.*|(?:\w+ )?(?:notes?|remarks?|comments?|memo|description|"
    r"desc|details|counter ?party|cpty|cpt|ctpy|client|customer|broker|dealer|trader|sales|"
    r"salesperson|owner|user|book|portfolio|folder|desk|strategy|tag|label|entity|account|region|"
    r"sector|rating|venue|ccp|netting set|source|contributor|ticker|ric|isin|cusip|uti|usi|lei|id|"
    r"ref|reference)(?: (?:name|id|code|ref))?|(?:trade|deal|booking|entry|quote) (?:date|time)|"
    r"(?:booked|entered|traded|created|updated|checked|approved)(?: by| on| at)?|last update|"
    r"time ?(?:stamp)?|as of(?: date)?|row|no|(?:prev\w* |last )?(?:npv|pv|mtm|market value|p ?n?l|"
    r"dv01|pv01|delta|gamma|vega|theta)|(?:1d |net |daily )?(?:chg|change)"
)


def key_of(heading: str) -> str:
    return re.sub(r"[\s_.\-/\\:*?]", "", heading.lower())


def is_descriptive(heading: str) -> bool:
    name = split_heading(heading[:_LONGEST])[0] or heading[:_LONGEST]
    return bool(_DESCRIPTIVE.fullmatch(" ".join(re.findall(r"[^\W_]+", name.lower()))))


@dataclass(frozen=True)
class Column:
    heading: str
    path: FieldPath
    unit: str = ""

    @property
    def name(self) -> str:
        return self.path[-1] if self.path[0] == "schedule" else self.path[0]


class Vocabulary:
    """This holds the headings of one kind of sheet. A new field of its schemas is a new column.

    `synonyms` gives further headings for a field, with commas between them. One of its keys may
    also be no field, but a name that the sheet's own reader turns into fields.
    """

    def __init__(self, schemas: Iterable[type[BaseModel]], synonyms: Mapping[str, str]) -> None:
        fields = dict.fromkeys(name for schema in schemas for name in schema.model_fields)
        self._has_state = "state" in fields
        self._names = [name for name in fields if name not in ("schedule", "state")]
        self._paths: dict[str, FieldPath] = {}
        if "schedule" in fields:
            for name in Conventions.model_fields:
                for heading in (name, f"schedule.{name}"):
                    self._paths[key_of(heading)] = ("schedule", name)
        self._paths |= {key_of(name): (name,) for name in self._names}
        self._spellings = {key_of(name): name for name in self._names}
        for name, others in synonyms.items():
            for heading in others.split(", "):
                self._paths[key_of(heading)] = tuple(name.split("."))
                self._spellings.setdefault(key_of(heading), heading)

    def names(self, cells: Sequence[str]) -> list[str]:
        """Return what these headings stand for, leaving out those that are unknown or remarks."""
        columns = filter(None, map(self.column, filter(None, cells)))
        return [column.name for column in columns if column.name != REMARK]

    def is_heading(self, cells: Sequence[str]) -> bool:
        # A title may name a currency and an index.
        return sum(name not in ("currency", "index") for name in self.names(cells)) >= 2

    def column(self, heading: str) -> Column | None:
        if len(heading) > _LONGEST:
            return None
        if self._has_state and (state := _STATE.fullmatch(heading)):
            return Column(heading, ("state", state[1], state[2].lower()))
        for name, unit in ((heading, ""), split_heading(heading)):
            if path := self._paths.get(key_of(name)):
                return Column(heading, path, unit)
        if not name and unit in ("Y", "M") and "tenor" in self._paths:
            return Column(heading, self._paths["tenor"], unit)
        return Column(heading, (REMARK,)) if is_descriptive(heading) else None

    def columns(self, headings: Sequence[str], line: int, findings: Findings) -> dict[int, Column]:
        """Return the columns that can be read, by position, and refuse the others."""
        columns: dict[int, Column] = {}
        seen: dict[FieldPath, int] = {}
        unknown = []
        for index, heading in enumerate(headings):
            if (column := self.column(heading)) is None:
                unknown.append(heading)
                continue
            first = seen.setdefault(column.path, index)
            if first != index and column.name == "id":
                # A column that is called id is the id, wherever it stands.
                if key_of(heading) == "id":
                    columns[first] = Column(columns[first].heading, (REMARK,))
                else:
                    column = Column(heading, (REMARK,))
            elif first != index and column.name not in (REMARK, WORDS):
                message = f"{shown(heading)} is a second column of {column.path[-1]}, beside "
                findings.refuse(line, f"{message}{shown(headings[first])}; keep the one meant.")
                continue
            columns[index] = column
        for heading in unknown:
            findings.refuse(line, self._unknown(heading))
        if unknown:
            findings.refuse(line, f"The headings are {', '.join(self._names)}.")
        if carried := [column.heading for column in columns.values() if column.name == REMARK]:
            findings.note(f"Columns that change no value: {listed(carried)}.")
        return columns

    def _unknown(self, heading: str) -> str:
        if not heading:
            return "A column has no heading; name it."
        close = difflib.get_close_matches(key_of(heading[:_LONGEST]), self._spellings, 1, 0.8)
        remedy = (
            f"was {self._spellings[close[0]]} meant?"
            if close
            else "give it the name of the term that it holds. Only if no value depends on it, "
            f"head it {shown(f'Note: {heading}')}."
        )
        return f"{shown(heading)} is not a heading here; {remedy}"
