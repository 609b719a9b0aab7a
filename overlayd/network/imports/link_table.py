"""A CSV of links, one a row, as a spreadsheet saves it."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from overlayd.errors import InputError
from overlayd.network import limits
from overlayd.network.imports.attributed_graph import note_on_labels, read_label
from overlayd.network.imports.draft import Draft, DraftLink, DraftNode, refuse_past
from overlayd.network.link_entry import parse_buffer, parse_delay, parse_loss
from overlayd.network.names import clean_name, fold_name, listed
from overlayd.network.scenario_file import parse_cost
from overlayd.units import parse_rate, split_quantity

_DELIMITERS = ",;\t|"
_MOST_ROWS_BEFORE_HEADER = 30
_END_MARK = "\uffff"  # Not a character. Put after the text, it shows a quote that runs to the end.
_END = "(?:node|site|router|host|city|end|endpoint|device|location)"
_HEADINGS = {
    "from": rf"(?:from|source|src|origin|start|a|u){_END}?|{_END}(?:a|1|from)",
    "to": rf"(?:to|target|destination|dest|dst|b|z|v){_END}?|{_END}(?:b|z|2|to)|end",
    "capacity": "(?:link)?(?:capacity|bandwidth|speed|rate|bw|cap)|(?=[kmg]b)",
    "delay": "(?:link|oneway)?(?:delay|latency)",
    "buffer": "buffer",
    "loss": "(?:packet)?loss(?:rate)?",
    "cost": "(?:igp|ospf|routing)(?:cost|metric|weight)|metric",
}
_UNIT_IN_HEADING = r"(?:in)?([kmgt]?(?:bit|b)(?:s|ps|/s|/sec)?|[mu\u03bc]?s|%|percent|pct)?"
_BLANKS = {"", "-", "\u2013", "\u2014", "?", "n/a", "na", "#n/a", "null", "none", "nan", "unknown"}
_EXPECTED = "the columns from and to, and optionally capacity, delay, buffer, loss and metric"

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class _Column:
    index: int
    unit: str = ""


def read_link_table(text: str) -> Draft:
    refuse_past(text.count("\n"), limits.MAX_CSV_LINES, "lines")
    draft = Draft()
    delimiter, header_line, columns = _find_header(text, draft.notes)
    spellings: dict[str, dict[str, None]] = {}
    labels_read: Counter[str] = Counter()
    header = list(columns)
    for line, cells in _rows(f"{text}\n{_END_MARK}", delimiter):
        if cells[-1].endswith(_END_MARK) and cells != [_END_MARK]:
            raise InputError(f"line {line}: a quotation mark is never closed")
        if line == header_line:
            header = cells
        if line <= header_line or cells in (header, [_END_MARK]):
            continue
        row = {name: "".join(cells[c.index : c.index + 1]) for name, c in columns.items()}
        if not draft.links and (units := _units_under_header(row)):
            columns |= {name: _Column(columns[name].index, unit) for name, unit in units.items()}
            continue
        if not row["to"] and _is_remark(row, cells):
            draft.notes.append(f"Left out line {line}, which is not a link.")
            refuse_past(len(draft.notes), _MOST_ROWS_BEFORE_HEADER, "rows that are not links")
            continue
        try:
            if any(cells[len(header) :]):
                raise InputError(
                    f"more cells than the header has; quote a value that holds {delimiter!r}"
                )
            ends = (_node(row, end, spellings) for end in ("from", "to"))
            link = DraftLink(f"line {line}", next(ends), next(ends))
            _read_qualities(link, row, columns, delimiter, labels_read)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        draft.links.append(link)
        refuse_past(len(draft.links), limits.MAX_LINKS, "links")

    draft.nodes = [DraftNode("", key, next(iter(names))) for key, names in spellings.items()]
    if variants := [" = ".join(names) for names in spellings.values() if len(names) > 1]:
        draft.notes.append(
            f"Names that differ in case or spacing are one node: {listed(variants)}."
        )
    draft.notes += note_on_labels(labels_read)
    rows = {(link.a, link.b) for link in draft.links}
    if all((b, a) in rows for a, b in rows):  # Then the table lists each direction by itself.
        for link in draft.links:
            link.directed = True
    return draft


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in cells]
            if any(cells) and not cells[0].startswith("# "):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV: {error}") from None


def _find_header(text: str, notes: list[str]) -> tuple[str, int, dict[str, _Column]]:
    """The delimiter, the header's line (0 if there is none) and the columns."""
    tops = {d: list(islice(_rows(text, d), _MOST_ROWS_BEFORE_HEADER)) for d in _DELIMITERS}
    for delimiter, rows in tops.items():
        for line, cells in rows:
            if (columns := _columns(cells)) and not _is_link(cells):
                used = {column.index for column in columns.values()}
                if unused := [repr(c[:40]) for i, c in enumerate(cells) if c and i not in used]:
                    notes.append(f"These columns are not used: {listed(unused)}.")
                return delimiter, line, columns
            if _is_link(cells):
                break
    for delimiter, rows in tops.items():
        if rows and all(_is_link(cells) and not any(cells[3:]) for _, cells in rows):
            notes.append("There is no header, so the columns were read as from, to and capacity.")
            return delimiter, 0, {"from": _Column(0), "to": _Column(1), "capacity": _Column(2)}
    if not tops[","]:
        raise InputError("the file is empty")
    line, cells = max((rows[0] for rows in tops.values() if rows), key=lambda row: len(row[1]))
    found = listed((repr(cell[:40]) for cell in cells), 6)
    raise InputError(f"line {line}: expected a header with {_EXPECTED}; found {found}")


def _is_link(cells: list[str]) -> bool:
    return len(cells) >= 3 and all(cells[:2]) and bool(re.match(r"\d", cells[2]))


def _columns(cells: list[str]) -> dict[str, _Column] | None:
    columns: dict[str, _Column] = {}
    for index, cell in enumerate(cells):
        heading = re.sub(r"[^\w/%]|_", "", unicodedata.normalize("NFKC", cell[:80]))
        for name, pattern in _HEADINGS.items():
            if match := re.fullmatch(f"(?:{pattern}){_UNIT_IN_HEADING}", heading, re.IGNORECASE):
                columns.setdefault(name, _Column(index, match[1] or ""))
    return columns if {"from", "to"} <= columns.keys() else None


def _units_under_header(row: dict[str, str]) -> dict[str, str]:
    """By column, if that is all that the row holds."""
    cells = {name: cell.strip("()[]") for name, cell in row.items() if cell.lower() not in _BLANKS}
    found = {name: re.fullmatch(_UNIT_IN_HEADING, c, re.IGNORECASE) for name, c in cells.items()}
    units = {name: match[1] for name, match in found.items() if match and match[1]}
    return units if len(units) == len(cells) and not {"from", "to"} & units.keys() else {}


def _is_remark(row: dict[str, str], cells: list[str]) -> bool:
    """A total, or a sentence under the table."""
    is_total = re.match(r"(grand )?(total|sum)", next(filter(None, cells)), re.IGNORECASE)
    is_sentence = not any(cells[1:]) and len(cells[0].split()) > 2
    return bool(is_total) or is_sentence or not any(row.values())


def _node(row: dict[str, str], end: str, spellings: dict[str, dict[str, None]]) -> str:
    if not row[end]:
        raise InputError(f"the {end!r} cell is empty")
    # Undo what keeps a spreadsheet from taking a name for a formula or a number.
    name = clean_name(re.sub(r"""^'(?=[=+@-])|^="(.*)"$""", r"\1", row[end]))
    spellings.setdefault(fold_name(name), {})[name] = None
    return fold_name(name)


def _read_qualities(
    link: DraftLink,
    row: dict[str, str],
    columns: dict[str, _Column],
    delimiter: str,
    labels_read: Counter[str],
) -> None:
    def read(name: str, parse: Callable[[str], float], default: float) -> float:
        if row.get(name, "").lower() in _BLANKS:
            return default
        try:
            return parse(_with_unit(_plain_number(row[name], delimiter), columns[name].unit))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def capacity(cell: str) -> float:
        if re.fullmatch(r"[-+\d.,eE]+", cell) and not re.match("[eE]", cell):
            link.bare_capacity = split_quantity(cell, "a capacity")[0]
            return 0.0
        try:
            return parse_rate(cell)
        except InputError:
            # "10G" and "OC-48" are what network people write; "20MB" may mean bytes.
            doubtful = re.match(r"-|.*\d\s*[kKMGT]B(?!E)", cell)
            if not doubtful and (speed := read_label(cell, labels_read)):
                return speed
            raise

    speed = read("capacity", capacity, -1.0)
    link.bits_per_s = speed if speed >= 0 and link.bare_capacity is None else None
    link.delay_s = read("delay", parse_delay, link.delay_s)
    link.buffer_s = read("buffer", parse_buffer, link.buffer_s)
    link.loss = read("loss", parse_loss, link.loss)
    link.cost = read(
        "cost", lambda cell: parse_cost(split_quantity(cell, "a number")[0]), link.cost
    )


def _plain_number(cell: str, delimiter: str) -> str:
    """Without thousands separators. A file with commas between cells has none in decimals."""
    match = re.match(r"[1-9]\d{0,2}([,.'\u2019\s])\d{3}(\1\d{3})*(?!\d)([.,]\d+)?", cell)
    if match is None:
        return cell
    separator, could_be_decimal = match[1], not (match[2] or match[3])
    if separator in ",." and could_be_decimal:
        if separator == "." and delimiter == ";":
            raise InputError(
                f"{match[0]} is ambiguous in a file with semicolons: "
                f"write {match[0].replace('.', '')} or {match[0].replace('.', ',')}0"
            )
        if separator == "." or delimiter != ",":
            return cell
    return re.sub(r",(\d+)$", r".\g<1>0", match[0].replace(separator, "")) + cell[match.end() :]


def _with_unit(cell: str, unit: str) -> str:
    if not unit or not re.fullmatch(r"[\d.,]+([eE][-+]?\d+)?", cell):
        return cell
    if unit.lower() in ("percent", "pct"):
        return f"{cell}%"
    # In a heading, "Mb", "Mbs" and an all-capitals "MBPS" are megabits.
    return cell + re.sub(r"(?:bs?|BPS)$", "bit", unit)
