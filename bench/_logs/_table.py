"""A text table: its separator, its header under any title, and its rows in chunks."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...phy._errors import InputError
from .._text import text_blocks
from ._headings import UNITS, Heading, plain_unit

MAX_BYTES = 1_000_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1000
#: Cells that mark a missing value in any file.
BLANKS = ("", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "–", "—")
_SAMPLE_LINES = 200  # the header is among these
_CHUNK_CELLS = 200_000
_SEPARATORS = "\t;|, "  # the first wins a tie
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?")
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#{3,}")
_VALUE = re.compile(r"[-+−(\[]*[.,]?\d[-+\d\s.,:/eETZ)\]]*")

_Sample = list[tuple[int, list[str]]]  # the rows that are not empty, by index of line


@dataclass(frozen=True)
class Chunk:
    """Some rows of some columns."""

    lines: NDArray[np.int32]  #: the line of each row, from 1
    cells: dict[int, Sequence[str]]  #: by column


class Table:
    """A file of separated values. `recognised` counts the headings that its reader can use."""

    def __init__(
        self,
        path: Path,
        recognised: Callable[[list[Heading]], int],
        notes: list[str],
        encoding: str | None = None,
    ) -> None:
        self.path, self.notes, self._encoding = path, notes, encoding
        _check_size(path)
        lines = [line[:100_000] for line in islice(self._lines(), _SAMPLE_LINES)]
        samples = {separator: _sample(lines, separator) for separator in _SEPARATORS}
        if not samples[","]:
            raise InputError(f"{path}: the file is empty")
        self.separator, header, first = _by_headings(samples, recognised) or _by_values(samples)
        sample = samples[self.separator]
        if first is None:
            raise InputError(
                f"{path}: there is no table of numbers in its first {_SAMPLE_LINES} lines: "
                "separate the columns by commas, semicolons, tabs or spaces"
            )
        self._header = [] if header is None else sample[header][1]
        self.width = len(self._header) or _usual_width(sample[first:])
        if self.width > MAX_COLUMNS:
            raise InputError(f"{path}: its columns pass the limit of {MAX_COLUMNS}: remove some")
        #: Blank where the file has no header.
        self.headings = _headings(self._header or [""] * self.width)
        self.has_header = header is not None
        # A last column of remarks may be left off the rows that have none.
        self._filled = min(self.width, _usual_width(sample[first:], 2) or self.width)
        if above := [
            lines[index].strip()
            for index, _ in sample[: first if header is None else header]
            if not lines[index].lower().startswith(("sep=", "```"))
        ]:
            notes.append(
                f"{path}: skipped {counted(len(above), 'line')} above the table, from "
                f"{above[0]!r:.60}"
            )
        self._skip = sample[first][0] if header is None else sample[header][0] + 1
        if header is not None and first < len(sample) and self._took_units(sample[first][1]):
            self._skip = sample[first][0] + 1

    def describe(self, column: int) -> str:
        """A column as messages name it."""
        text = self.headings[column].text
        return f"column {text!r:.60}" if text else f"column {column + 1}"

    def error(self, line: int, column: int, cell: str, cause: str) -> InputError:
        """An error about one cell."""
        place = f"{self.path}, line {line}, {self.describe(column)}"
        return InputError(f"{place}: {cell.strip()!r:.60} {cause}")

    def chunks(self, columns: Sequence[int], names_first: bool = False) -> Iterator[Chunk]:
        """The rows. With `names_first`, a whole row that starts with # is not a comment."""
        rows = self._rows(names_first, max(self._filled, max(columns) + 1))
        count = 0
        while batch := list(islice(rows, _CHUNK_CELLS // self.width)):
            count += len(batch)
            lines, cells = zip(*batch, strict=True)
            by_column = {column: list(map(itemgetter(column), cells)) for column in columns}
            yield Chunk(np.array(lines, np.int32), by_column)
        if not count:
            raise InputError(f"{self.path}: there are no rows below the header")

    def _lines(self) -> Iterator[str]:
        blocks = text_blocks(self.path, self.notes, self._encoding)
        split = (block.replace("\0", "").removesuffix("\n").split("\n") for block in blocks)
        return chain.from_iterable(split)

    def _took_units(self, cells: list[str]) -> bool:
        """Join a row of units to the headings, if this is one."""
        units = [plain_unit(cell.strip("()[] ")) for cell in cells]
        if len(units) > self.width or not UNITS.intersection(units):
            return False
        if any(_VALUE.fullmatch(cell) for cell in cells):
            return False
        for column, unit in enumerate(units):
            heading = self.headings[column]
            if not unit.strip("-"):
                continue
            if heading.unit not in (None, unit) and unit in UNITS:
                raise InputError(
                    f"{self.path}: {self.describe(column)} has the unit {unit!r} in the row "
                    "below it: remove one of its two units"
                )
            self.headings[column] = Heading(heading.text, heading.name, heading.unit or unit)
        return True

    def _rows(self, names_first: bool, least: int) -> Iterator[tuple[int, list[str]]]:
        reader = _reader(islice(self._lines(), self._skip, None), self.separator)
        width, end, comments = self.width, self._skip, 0
        first_heading = self._header[0] if self._header else None
        short: tuple[int, list[str]] | None = None
        try:
            for row in reader:
                line, end = end + 1, self._skip + reader.line_num
                start = row[0].strip() if row else ""
                if end > line and any(cell.count(self.separator) >= width - 1 for cell in row):
                    end = line - 1
                    raise csv.Error
                if not start and not "".join(row).strip():
                    continue
                if start[:1] == "#" and not (
                    (names_first or _SHEET_ERROR.fullmatch(start)) and len(_trimmed(row)) == width
                ):
                    comments += 1
                    continue
                if start == "```" or (start == first_heading and _trimmed(row) == self._header):
                    continue  # as where two files were joined
                if short or (len(row) > width and "".join(row[width:]).strip()):
                    raise self._ragged(*short or (line, row))
                if len(row) < least:
                    short = line, row
                else:
                    yield line, row
        except csv.Error:
            raise InputError(
                f"{self.path}, line {end + 1}: a quote is not closed, and swallows the rows "
                "below: remove it"
            ) from None
        if short:
            text = self.separator.join(short[1])
            self.notes.append(
                f"{self.path}, line {short[0]}: skipped the last row, {text!r:.60}, which is "
                "cut short"
            )
        if comments:
            self.notes.append(f"{self.path}: skipped {counted(comments, 'comment')} (#)")

    def _ragged(self, line: int, row: list[str]) -> InputError:
        fix = "give each row the same separators, or start a comment with #"
        if len(row) > self.width and self.separator == ",":
            fix = "if these are decimal or thousands commas, separate the columns by semicolons"
        return InputError(
            f"{self.path}, line {line}: {self.separator.join(row)!r:.80} has "
            f"{counted(len(row), 'field')}, but the table has {self.width} columns: {fix}"
        )


def counted(count: int, noun: str) -> str:
    """As in "1 row" and "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 8) -> str:
    """Users' names, quoted, and cut off after `most`."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f"{name!r:.60}" for name in names[:most]) + rest


def _check_size(path: Path) -> None:
    size = path.stat().st_size if path.is_file() else 0
    if size > MAX_BYTES:
        raise InputError(f"{path}: {size:,} bytes pass the limit of {MAX_BYTES:,}: split the file")
    if size <= MAX_ROWS:
        return
    feeds = returns = 0
    with path.open("rb") as file:
        while block := file.read(1 << 22):
            letters = np.frombuffer(block, np.uint8)
            feeds += int(np.count_nonzero(letters == ord("\n")))
            returns += int(np.count_nonzero(letters == ord("\r")))
            if max(feeds, returns) > MAX_ROWS + _SAMPLE_LINES:
                raise InputError(f"{path}: its rows pass the limit of {MAX_ROWS:,}: split the file")


def _reader(lines: Iterator[str], separator: str) -> "csv._reader":
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _sample(lines: list[str], separator: str) -> _Sample:
    rows = (_trimmed(next(_reader(iter([line]), separator), [])) for line in lines)
    return [(index, row) for index, row in enumerate(rows) if row]


def _headings(cells: list[str]) -> list[Heading]:
    first = cells[0].lstrip("#% ") if cells[0][:1] in "#%" else cells[0]
    return [Heading.of(cell) for cell in (first, *cells[1:])]


def _usual_width(sample: _Sample, one_in: int = 10) -> int:
    """The greatest width that one row in so many has."""
    widths = Counter(len(row) for _, row in sample if not row[0].startswith("#"))
    usual = [width for width, count in widths.items() if count * one_in >= widths.total()]
    return max(usual or widths, default=0)


def _by_headings(
    samples: dict[str, _Sample], recognised: Callable[[list[Heading]], int]
) -> tuple[str, int, int] | None:
    """The separator, and the header and the next row as indices of its sample."""
    best, found = 1, None
    for separator, sample in samples.items():
        if separator == " " and found:
            break
        for index, (_, row) in enumerate(sample):
            if separator == " ":
                row = re.split(r" (?![(\[])", " ".join(row).lstrip("#% "))
                if sample[index + 1 :] and len(row) > 2 * _usual_width(sample[index + 1 :]):
                    continue  # words of a title, or of headings with another separator
            words = sum(not _VALUE.fullmatch(cell) for cell in row)
            if not words or len(row) < 2 or _wrongly_split(row, separator):
                continue
            if (count := recognised(_headings(row[: MAX_COLUMNS + 1]))) > best:
                best, found = count, (separator, index, row)
    if found is None:
        return None
    separator, index, row = found
    samples[separator][index] = samples[separator][index][0], row
    return separator, index, index + 1


def _wrongly_split(row: list[str], separator: str) -> bool:
    """Whether blanks were taken for the separator, where they only follow it."""
    return separator in "\t " and all(cell.endswith((",", ";")) for cell in row[:-1])


def _by_values(samples: dict[str, _Sample]) -> tuple[str, int | None, int | None]:
    """As `_by_headings`, for a table with no header or with one that is not understood."""

    def numbers(separator: str) -> int:
        rows = [row for _, row in samples[separator] if len(row) > 1]
        return sum(bool(_NUMBER.fullmatch(cell)) for row in rows for cell in row)

    separator = max(_SEPARATORS[:-1], key=numbers)
    if numbers(separator) * 2 < len(samples[separator]) and numbers(" ") > numbers(separator):
        separator = " "
    sample = samples[separator]
    shapes = [[bool(_VALUE.fullmatch(cell)) for cell in row] for _, row in sample]
    votes = Counter(column for shape in shapes for column, value in enumerate(shape) if value)
    numeric = [column for column, count in votes.items() if count * 2 >= max(votes.values())]
    for index, (shape, (_, row)) in enumerate(zip(shapes, sample, strict=True)):
        words = [
            row[column]
            for column in numeric
            if column < len(row) and not shape[column] and row[column].lower() not in BLANKS
        ]
        if len(row) > 1 and any(shape) and not words and not row[0].startswith("#"):
            above = sample[index - 1][1] if index else []
            is_header = len(above) >= _usual_width(sample[index:]) and not any(shapes[index - 1])
            return separator, index - 1 if is_header else None, index
    return separator, None, None
