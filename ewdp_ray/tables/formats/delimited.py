"""CSV and its relatives, as batches of text cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import IO, Any

import polars as pl

from ewdp_ray.common.wording import PADDING, counted, quote, tidy
from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import ReadOptions
from ewdp_ray.tables import limits
from ewdp_ray.tables.formats import printed_models
from ewdp_ray.tables.formats.decoding import find_encoding, open_text
from ewdp_ray.tables.formats.estimates import is_footnote, looks_estimate
from ewdp_ray.tables.formats.files import File
from ewdp_ray.tables.formats.header import SAMPLE_ROWS, find_header, read_header, roles_named, text_above
from ewdp_ray.tables.formats.numbers import MISSING
from ewdp_ray.tables.formats.printed_tables import Row, aligned_rows
from ewdp_ray.tables.formats.raw_table import RawTable, cell, row_numbers

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
_CHUNK_CHARACTERS = 1 << 22
_SAMPLE_CHARACTERS = 1 << 19
# What was printed for people to read is parsed whole, and is never longer than this.
_PRINTED_CHARACTERS = 1 << 26


def open_delimited(file: File, options: ReadOptions) -> RawTable:
    """Work out a text file's encoding, separator and header from its first lines."""
    encoding = find_encoding(file, options.encoding)
    with open_text(file, encoding.name) as text:
        lines = _first_lines(text, file.name)
    if "".join(lines).lstrip()[:2] in ('{"', "[{", "{\n", "[\n", "<?", "<!", "<h"):
        raise InputError(f"{file.name} is JSON, XML or HTML. Export it as CSV, Parquet, Arrow or Excel.")
    if any(line.lstrip().startswith("\\begin{tabular") for line in lines):
        raise InputError(f"{file.name} is a LaTeX table. Export it as CSV or as plain text.")
    facts: dict[str, Any] = {"format": "text", "encoding": encoding.name}
    notes = [("encoding_assumed", encoding.doubt)] if encoding.doubt else []
    if printed_models.is_log(lines):
        terms = printed_models.coefficients(_all_lines(file, encoding.name), file.name)
        # A folder named product=NAME says more than a dependent variable called "log(units)".
        first = "dependent" if "product" in file.partitions else "product"
        heading = (0, [first, *printed_models.HEADER[1:]])
        return _printed(file, [heading, *terms], facts | {"format": printed_models.PRINTED_MODELS}, notes)
    stated = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    if stated:
        lines[0] = "\n"
    samples = {mark: _sample(lines, mark) for mark in ([stated[1]] if stated else _SEPARATORS)}
    separator = max(samples, key=lambda mark: _fitness(samples[mark][0], mark, options))
    rows, ends = samples[separator]
    position = find_header(rows, options)
    if position is None:
        raise InputError(f"{file.name} is empty.")
    header, last, above = found = read_header(rows, position)
    if _has_row_names(header, rows[last + 1 :], lines[ends[last] :], separator):
        header.insert(0, "")
    is_printed = _is_lined_up(lines, separator, len(header))
    if is_printed and _is_rectangle(header, rows[last + 1 :]):
        # Cutting at spaces works. The lines above the header matter only if they are lined up with it.
        start = aligned_rows(lines, file.name) if position else None
        is_printed = start is not None and len(start[0][1]) == len(header)
    if is_printed and (aligned := aligned_rows(_all_lines(file, encoding.name), file.name)):
        return _printed(file, aligned, facts | {"format": "printed table"}, notes)
    limits.enforce(len(header), limits.COLUMNS, "columns", file.name, "Use a long layout.")
    facts |= {"separator": _SEPARATORS.get(separator, separator), "header_row": ends[last]}
    body = _Body(file, encoding.name, separator, len(header), ends[last], notes)
    titles = text_above(rows, found)
    return RawTable(file.name, header, body.read, facts, notes, ends[last], above=above, titles=titles)


def _is_lined_up(lines: list[str], separator: str, width: int) -> bool:
    """Whether spaces pad the cells. A comma in a footnote or in "1,200" can pass for the separator."""
    filled = [line for line in lines if line.strip()]
    is_spaced = separator == " " or width < 2 or 2 * sum(separator in line for line in filled) < len(filled)
    return is_spaced and any("  " in line for line in filled) and not any("\t" in line for line in filled)


def _is_rectangle(header: list[str], rows: list[list[str]]) -> bool:
    has_numbers = any(looks_estimate(text) for row in rows for text in row[:50])
    return has_numbers and len(header) > 1 and all(len(row) == len(header) for row in rows if row)


def _all_lines(file: File, encoding: str) -> list[str]:
    with open_text(file, encoding) as text:
        whole = text.read(_PRINTED_CHARACTERS + 1)
    limits.enforce(len(whole), _PRINTED_CHARACTERS, "characters of printed output", file.name, "Use CSV.")
    return whole.lstrip("\ufeff").split("\n")


def _printed(file: File, rows: list[Row], facts: dict[str, Any], notes: list[tuple[str, str]]) -> RawTable:
    """A table of rows that have been parsed already, the first of which is the header."""
    (header_row, header), *body = rows
    limits.enforce(len(header), limits.COLUMNS, "columns", file.name, "Use a long layout.")

    def read(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        columns = [pl.Series(cell(at), [cells[at] for _, cells in body], pl.String) for at in positions]
        yield pl.DataFrame([*columns, pl.Series("row", [number for number, _ in body], pl.UInt32)])

    facts["header_row"] = header_row or None
    return RawTable(file.name, [tidy(name) for name in header], read, facts, notes, header_row)


def _first_lines(text: IO[str], name: str) -> list[str]:
    lines: list[str] = []
    size = 0
    while len(lines) < SAMPLE_ROWS and (size < _SAMPLE_CHARACTERS or len(lines) < 3):
        if not (line := _next_line(text, name)):
            break
        lines.append(line if lines else line.lstrip("\ufeff"))
        size += len(line)
    return lines


def _next_line(text: IO[str], name: str) -> str:
    line = text.readline(limits.LINE_CHARACTERS + 1)
    limits.enforce(len(line), limits.LINE_CHARACTERS, "characters in a line", name, "Is it a table?")
    return line


def _parser(lines: Iterable[str], separator: str) -> Any:
    plain = (_without_formulas(line, separator) for line in lines)
    return csv.reader(plain, delimiter=separator, skipinitialspace=True)


def _without_formulas(text: str, separator: str) -> str:
    """esttab and others write a cell as ="0.50", so that a spreadsheet will show it as it is."""
    if '="' not in text:
        return text
    mark = re.escape(separator)
    formula = rf'(?m)(?<![^{mark}\n])(?:="([^"\n]*)"|"=""([^"\n]*)""")(?={mark}|$)'
    return re.sub(formula, r'"\1\2"', text)


def _sample(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows that a separator gives, and the line on which each ends."""
    parser = _parser(("\n" if _is_comment(line, separator) else line for line in lines), separator)
    rows, ends = [], []
    try:
        for row in parser:
            rows.append(row)
            ends.append(parser.line_num)
    except csv.Error:
        pass
    return rows, ends


def _is_comment(line: str, separator: str) -> bool:
    """NumPy puts "# " before a header too, which then has separators in it."""
    return line.startswith("# ") and (separator == " " or separator not in line)


def _fitness(rows: list[list[str]], separator: str, options: ReadOptions) -> tuple[int, int]:
    """The right separator shows known column names, and cuts the rows below them into whole numbers."""
    position = find_header(rows, options)
    if position is None:
        return -1, 0
    header, below = rows[position], rows[position + 1 : position + 21]
    # Cutting at spaces also cuts names in two, which then look like roles.
    if len(header) < 2 or (separator == " " and any(len(row) > len(header) + 1 for row in below)):
        return 0, -1
    alike = [row for row in below if len(row) <= len(header) + 1]
    numbers = sum(looks_estimate(text) for row in alike for text in row[:50])
    named = len(roles_named(header, options)) if separator != " " or numbers else 0
    return (named if named >= 2 else 0), numbers - (separator == " ")


def _has_row_names(header: list[str], rows: list[list[str]], lines: list[str], separator: str) -> bool:
    """R's write.table gives each row a name, and the header no cell for it."""
    rows = [row for row in rows if row]
    if not rows or any(len(row) != len(header) + 1 for row in rows) or not any(row[-1] for row in rows):
        return False
    # Unquoted decimal commas also make rows too long, so the names must look like R's.
    names = [tidy(row[0]) for row in rows]
    has_points = separator != "," or any("." in text for row in rows for text in row[1:])
    is_matrix = len(header) > 1 and all(_is_cell(text) for row in rows for text in row[1:50])
    return len(set(names)) == len(names) and (
        names == [str(number + 1) for number in range(len(names))]
        or all(line.startswith('"') for line in lines if line.strip())
        or set(names) <= set(header)
        or (has_points and is_matrix and not any(map(looks_estimate, names)))
        or (has_points and separator != " " and len(names) > 2 and all(map(str.isdecimal, names)))
    )


def _is_cell(text: str) -> bool:
    return looks_estimate(text) or text.strip().lower() in MISSING


@dataclass
class _Body:
    """The lines below the header.

    polars parses a chunk whose every line is well formed. It is lenient where we must not be (it pads short
    rows, and a stray quote swallows the lines after it), so any other chunk goes through Python's parser.
    """

    file: File
    encoding: str
    separator: str
    width: int
    header_row: int
    notes: list[tuple[str, str]]

    def read(self, positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        short: list[int] = []
        with open_text(self.file, self.encoding) as text:
            done = sum(1 for _ in islice(text, self.header_row))
            while chunk := text.read(_CHUNK_CHARACTERS):
                chunk += _next_line(text, self.file.name)
                batch = self._quickly(_without_formulas(chunk, self.separator), done, positions)
                if batch is None:
                    batch, done = self._carefully(chunk, text, done, positions, short)
                else:
                    done += len(batch)
                yield batch
        if short:
            self.notes.append(
                (
                    "short_rows",
                    f"{self.file.name} has {counted(len(short), 'row')} with fewer cells than the header, "
                    f"first row {short[0]:,}. The last cells were taken as blank.",
                )
            )

    def _quickly(self, chunk: str, done: int, positions: Sequence[int]) -> pl.DataFrame | None:
        if self.separator == " " or not self.separator.isascii() or chunk.startswith("\ufeff"):
            return None
        lines = pl.Series([chunk.removesuffix("\n")]).str.split("\n").explode()
        if '"' in chunk:
            mark = f"\\x{ord(self.separator):02x}"
            field = f'(?:(?:"[^"]*")+|[^"{mark}]*)'
            if not lines.str.contains(f"^{field}(?:{mark}{field})*$").all():
                return None
            lines = lines.str.replace_all('"[^"]*"', "")
        if self.width < 2 or (lines.str.count_matches(self.separator, literal=True) != self.width - 1).any():
            return None
        try:
            batch = pl.read_csv(
                (chunk.removesuffix("\n") + "\n").encode(),
                has_header=False,
                separator=self.separator,
                infer_schema=False,
                columns=sorted(positions),
            )
        except (pl.exceptions.PolarsError, OSError):
            # polars takes a chunk that happens to start with "x^" for compressed data.
            return None
        batch.columns = [cell(position) for position in sorted(positions)]
        return batch.with_columns(row_numbers(done + 1, len(lines)))

    def _carefully(
        self, chunk: str, rest: IO[str], done: int, positions: Sequence[int], short: list[int]
    ) -> tuple[pl.DataFrame, int]:
        lines = io.StringIO(chunk).readlines()
        # The last row's quoted cell may run on past the chunk.
        parser = _parser(chain(lines, iter(rest.readline, "")), self.separator)
        rows, numbers = [], []
        while (before := parser.line_num) < len(lines):
            number = done + before + 1
            try:
                row = next(parser)
            except csv.Error:
                raise self._open_quote(number) from None
            if (parser.line_num > before + 1 or "\n" in "".join(row[-1:])) and self._swallowed_rows(row):
                raise self._open_quote(number)
            if len(row) != self.width:
                if _is_decoration(row):
                    continue
                if is_footnote(note := self.separator.join(row)) and not any(map(looks_estimate, row)):
                    row = [note] + [""] * (self.width - 1)
                else:
                    row = self._fitted(row, number, lines[before], short)
            rows.append([row[position] for position in positions])
            numbers.append(number)
        batch = pl.DataFrame(rows, dict.fromkeys(map(cell, positions), pl.String), orient="row")
        return batch.with_columns(pl.Series("row", numbers, pl.UInt32)), done + parser.line_num

    def _swallowed_rows(self, row: list[str]) -> bool:
        later_lines = [line for text in row for line in text.split("\n")[1:]]
        return len(row) != self.width or any(
            line.count(self.separator) >= self.width - 1 for line in later_lines
        )

    def _open_quote(self, number: int) -> InputError:
        return InputError(
            f"{self.file.name}, row {number:,}: a quotation mark opens a cell and is not closed. "
            'Close it, or write it twice inside a quoted cell ("12"" pizza").'
        )

    def _fitted(self, row: list[str], number: int, line: str, short: list[int]) -> list[str]:
        place = (
            f"{self.file.name}, row {number:,} has {counted(len(row), 'cell')} and the header {self.width:,}"
        )
        if any(text.strip(PADDING) for text in row[self.width :]):
            raise InputError(
                f"{place}: {quote(line.strip())}. Put quotation marks around a cell that holds a "
                f"{_SEPARATORS.get(self.separator, 'separator')}, or export with another separator."
            )
        if 1 < len(row) < self.width and not line.endswith("\n") and not short:
            raise InputError(f"{place}, and the file ends there. It looks cut short; export it again.")
        if len(row) < self.width:
            short.append(number)
        return row + [""] * (self.width - len(row))


def _is_decoration(row: list[str]) -> bool:
    """A blank line, a comment, or the rules and row count that SQL shells print."""
    if len(row) > 1:
        return not any(text.strip(PADDING) for text in row)
    return (
        not row or re.fullmatch(r"[-+=`\s\x1a\ufeff]*|# .*|\(\d+ rows?( affected)?\)\s*", row[0]) is not None
    )
