"""Find the table in a sheet: its worksheet or separator, its headings, and the rows below."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from app.errors import shown
from app.sheets.cells import Row, SheetOptions
from app.sheets.decoding import SEPARATORS, decode, split_rows
from app.sheets.figures import value_of
from app.sheets.findings import Findings, fault, listed
from app.sheets.workbook import is_workbook, read_workbook

_MOST_TITLES, _TELLING_CELLS = 20, 60
_FOOTNOTE = re.compile(
    r"[*†#] ?\D|(?:source|notes?|remarks?|comments?|n\.?b\.?) ?:|(?:generated|exported|printed|"
    r"prepared|created|as of|end of|page \d)\b",
    re.I,
)
_COUNT_OF_ROWS = re.compile(r"\(?\d+ (?:rows?|records?|trades?)\b.{0,20}", re.I)
_TOTAL = re.compile(r"(?:grand |sub[ -]?)?(?:totals?|sum)\b:?", re.I)


@dataclass(frozen=True)
class Layout:
    """A layout tells the headings of one kind of sheet. Errors ask for what is `wanted`.

    `is_heading` is lenient, so that a misspelt heading is named. `is_own` is strict, and picks the
    worksheet of this kind from a workbook. `arrange` may turn a sheet into the usual shape.
    """

    wanted: str
    is_heading: Callable[[Sequence[str]], bool]
    is_own: Callable[[Sequence[str]], bool]
    arrange: Callable[[list[Row]], list[Row]] = list

    def heads(self, row: Row) -> bool:
        return self.is_heading(row.cells[:_TELLING_CELLS])

    def headings_in(self, rows: Iterable[Row]) -> Row | None:
        first = self.arrange(list(islice(rows, _MOST_TITLES)))
        return next(filter(self.heads, first), None)


@dataclass(frozen=True)
class SheetTable:
    """Each row has one cell for each heading, and so has the `banner`, the row above them.

    Empty rows and columns are gone, and so are totals and the columns whose headings start with #.
    `captions` holds the text above and below the table. A workbook has no `separator`.
    """

    captions: Sequence[str]
    banner: Sequence[str]
    headings: Row
    rows: Sequence[Row]
    separator: str

    @property
    def title(self) -> str:
        return " ; ".join(self.captions)[-2000:]


def read_table(
    data: bytes, options: SheetOptions, layout: Layout, findings: Findings
) -> SheetTable:
    if is_workbook(data):
        rows, separator = _worksheet(data, options, layout, findings), ""
    else:
        rows, separator = _text(data, options, layout)
    rows = layout.arrange(rows)
    if (start := next((i for i, row in enumerate(rows) if layout.heads(row)), None)) is None:
        raise fault(None, f"The rows are not of one shape; give {layout.wanted}.")
    above, (headings, *body) = rows[:start], rows[start:]
    # A row of dashes is a rule.
    body = [row for row in body if not all(re.fullmatch(r"[-=_–— ]*", cell) for cell in row.cells)]
    below = _footnotes(body)
    body = [row for row in body[: len(body) - len(below)] if row.cells != headings.cells]
    totals = {row.line for row in body if _is_total(row, headings, body)}
    if skipped := sorted(totals | {row.line for row in below}):
        findings.note(f"Lines left out, as totals or footnotes: {listed(skipped)}.")
    if not (body := [row for row in body if row.line not in totals]):
        raise fault(headings.line, "There are headings but nothing below them; add the rows.")
    if left_out := [heading for heading in headings.cells if heading.startswith("#")]:
        findings.note(f"Columns left out: {', '.join(left_out)}.")
    body = _whole_rows(headings, body, separator, findings)
    used = [
        index
        for index, heading in enumerate(headings.cells[: _width(headings)])
        if not heading.startswith("#") and (heading or any(row.cells[index] for row in body))
    ]
    banner = _padded(above[-1], len(headings.cells)).cells if above else [""] * len(headings.cells)
    headings, *body = (Row(row.line, [row.cells[i] for i in used]) for row in (headings, *body))
    captions = [" ".join(filter(None, row.cells)) for row in (*above, *below)]
    return SheetTable(captions, [banner[index] for index in used], headings, body, separator)


def _text(data: bytes, options: SheetOptions, layout: Layout) -> tuple[list[Row], str]:
    """Split a sheet by the separator that shows headings soonest."""
    text = decode(data, options.encoding)
    if not text.strip():
        raise fault(None, f"The sheet is empty; give {layout.wanted}.")
    found = [
        (row.line, -len(row.cells), separator)
        for separator in SEPARATORS
        if (row := layout.headings_in(split_rows(text, separator, strict=False)))
    ]
    if not found:
        raise fault(
            None,
            f"No row of headings was found; the sheet starts {shown(text.strip())}. Give "
            f"{layout.wanted}, with commas, semicolons or tabs between the cells.",
        )
    separator = min(found)[-1]
    if text.count(separator) > options.most_cells:
        raise fault(None, f"The sheet has over {options.most_cells:,} cells; split it.")
    return list(split_rows(text, separator, strict=True)), separator


def _worksheet(data: bytes, options: SheetOptions, layout: Layout, findings: Findings) -> list[Row]:
    workbook = read_workbook(data, options)
    headed = [(s, row) for s in workbook.worksheets if (row := layout.headings_in(s.rows))]
    chosen = [s for s, row in headed if layout.is_own(row.cells)] or [s for s, _ in headed]
    if not chosen:
        names = listed(sheet.name for sheet in workbook.worksheets)
        raise fault(None, f"No row of headings was found in {names}. Give {layout.wanted}.")
    if len(chosen) > 1:
        raise fault(
            None,
            f"Any of the worksheets {listed(sheet.name for sheet in chosen)} could be meant, as "
            f"each has {layout.wanted}. Name one (in the command, as FILE.xlsx:NAME).",
        )
    (sheet,) = chosen
    if sheet.unsaved:
        message = f"The formulas in {listed(sheet.unsaved)} were saved without their values; open "
        raise fault(None, f"{message}the workbook in a spreadsheet, and save it again.")
    if len(workbook.worksheets) > 1:
        findings.note(f"The worksheet {sheet.name} was read.")
    if workbook.hides_cells:
        findings.note("The workbook has hidden rows or columns; they are read like the others.")
    width = max(len(row.cells) for row in sheet.rows)
    if width * len(sheet.rows) > options.most_cells:
        raise fault(None, f"The worksheet spans over {options.most_cells:,} cells; split it.")
    return [_padded(row, width) for row in sheet.rows]


def _padded(row: Row, width: int) -> Row:
    return Row(row.line, [*row.cells, *[""] * (width - len(row.cells))])


def _width(row: Row) -> int:
    return max(index for index, cell in enumerate(row.cells) if cell) + 1


def _footnotes(body: Sequence[Row]) -> Sequence[Row]:
    """Return the last rows, if they are plainly prose. Anything else could be a broken trade."""
    start = len(body)
    for index in range(len(body) - 1, 0, -1):
        first, *rest = filter(None, body[index].cells)
        is_marked = bool(_FOOTNOTE.match(first) or _COUNT_OF_ROWS.fullmatch(first))
        is_prose = not rest and " " in first and not re.search(r"[;\t|]|,\S", first)
        is_prose &= len(re.findall(r"\d ?(?:[ym%]|mm)(?!\w)", first, re.I)) < 3
        if not (is_prose or (is_marked and len(rest) < 2)):
            break
        if is_marked or body[index].line > body[index - 1].line + 1:
            start = index
    return body[start:]


def _is_total(row: Row, headings: Row, body: Sequence[Row]) -> bool:
    """A total has its word and a few sums. A trade that is called Total has words or terms too."""
    first, *rest = filter(None, row.cells)
    if not _TOTAL.fullmatch(first):
        return False
    if any(re.search(r"\d ?y|[a-z]{4}|\d[-/]\d", cell, re.I) for cell in rest):
        return False
    is_sparse = 2 * len(rest) <= sum(map(bool, headings.cells))
    return is_sparse or (row is body[-1] and len(body) > 2 and _ends_in_its_sum(body))


def _ends_in_its_sum(body: Sequence[Row]) -> bool:
    """Say whether the last row's last number is the sum of those above it."""
    column = _width(body[-1]) - 1
    *parts, total = (float(value_of("".join(row.cells[column : column + 1])) or 0) for row in body)
    return bool(total) and abs(sum(parts) - total) <= abs(total) / 1000


def _whole_rows(headings: Row, body: list[Row], separator: str, findings: Findings) -> list[Row]:
    width, named = len(headings.cells), _width(headings)
    is_even = len({len(row.cells) for row in body}) == 1
    whole = []
    for row in body:
        # A cell too many or too few may have moved the others under the wrong headings.
        moved = len(row.cells) < named or (len(row.cells) > width and not is_even)
        if not moved and not any(row.cells[named:]):
            whole.append(row)
        elif separator:
            findings.refuse(
                row.line,
                f"{shown(separator.join(row.cells))} has {len(row.cells)} cells, for {named} "
                "headings. Give one cell for each, even if empty, and put a cell that holds "
                f"{shown(separator)} in quotation marks.",
            )
        else:
            stray = next(filter(None, row.cells[named:]))
            findings.refuse(row.line, f"{shown(stray)} stands under no heading; name its column.")
    if not whole:
        findings.raise_any()
    return whole
