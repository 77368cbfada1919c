"""Finding and scanning MIMIC's tables: gzipped or not, in either letter case, in subfolders or not."""

import csv
import gzip
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from trynext.messages.errors import InputError, listed

_DEPTH = 3  # reaches mimiciv/3.1/hosp/ from the folder above it
_GZIP_MAGIC = b"\x1f\x8b"
ORIGINALS = "Use the files as PhysioNet ships them."


@dataclass(frozen=True)
class MimicTable:
    path: Path
    columns: dict[str, str]  # from the lower-case name to the name in the file

    def require(self, columns: Sequence[str]) -> None:
        if missing := [name for name in columns if name not in self.columns]:
            raise InputError(f"{self.path} has no column {listed(missing)}. {ORIGINALS}")

    def read(self, columns: Sequence[str], where: pl.Expr | None = None) -> pl.DataFrame:
        """These columns as trimmed text, null where empty. Only the rows that pass `where` are ever held."""
        self.require(columns)
        scan = pl.scan_csv(self.path, infer_schema=False, encoding="utf8-lossy", glob=False).select(
            pl.col(self.columns[name]).str.strip_chars().replace("", None).alias(name) for name in columns
        )
        scan = scan.filter(pl.any_horizontal(pl.all().is_not_null()) if where is None else where)
        try:
            return scan.collect(engine="streaming")
        except (OSError, pl.exceptions.PolarsError) as error:
            raise _damaged(self.path, error) from error

    def integers(self, text: pl.Series) -> pl.Series:
        numbers = text.to_frame().select(integer(text.name)).to_series()
        if (wrong := _first_unparsed(text, numbers)) is not None:
            raise InputError(f"{self.path} has {wrong!r} in the column {text.name!r}, where a number belongs.")
        return numbers

    def times(self, text: pl.Series) -> pl.Series:
        """Dates with or without a time of day. Only MIMIC's own format is safe to read."""
        padded = (
            text.str.replace(r"^(\d{4}-\d\d-\d\d)$", "$1 00:00:00").str.extract(r"^(\d{4}-.*)").str.replace("T", " ")
        )
        times = padded.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", strict=False, time_unit="us")
        if (wrong := _first_unparsed(text, times)) is None:
            return times
        found = f"{self.path} has {wrong!r} in the column {text.name!r}"
        if pl.Series([wrong]).str.contains(r"^\d\d?[-/.]\w{1,3}[-/.]\d\d(\s|$)").item():
            raise InputError(
                f"{found}: the years have lost their century, as happens when a spreadsheet saves the file. "
                f"Ages and the order of events cannot be recovered. {ORIGINALS}"
            )
        raise InputError(f"{found}, where a date like 2164-10-23 21:09:00 belongs. {ORIGINALS}")


class Folder:
    """The CSV files in a folder and below it, by table name."""

    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            raise InputError(f"{path} is not a folder. Name the folder that holds MIMIC's tables, unzipped.")
        self.path = path
        self._files: dict[str, list[Path]] = defaultdict(list)
        for depth in range(_DEPTH + 1):
            for file in sorted(path.glob("*/" * depth + "*")):
                name = file.name.lower().removesuffix(".gz")
                if name.endswith(".csv") and file.is_file():
                    self._files[name.removesuffix(".csv")].append(file)

    def table(self, name: str, advice: str = "") -> MimicTable:
        files = self._files[name]
        if not files:
            raise InputError(
                f"{self.path} has no table {name.upper()} ({name}.csv or {name}.csv.gz, in either letter case).{advice}"
            )
        if len({file.parent for file in files}) > 1:
            raise InputError(
                f"{self.path} holds the table {name.upper()} in several places: "
                f"{listed([file.relative_to(self.path) for file in files])}. Name the folder of one release."
            )
        # Beside an unpacked copy, the packed file is the one that no program has saved again.
        path = max(files, key=lambda file: file.suffix.lower() == ".gz")
        return MimicTable(path, {column.strip().lower(): column for column in _header(path)})


def integer(column: str) -> pl.Expr:
    """Null where the text is no number. Tools that pass a column with gaps through floats write 123 as 123.0."""
    return pl.col(column).str.strip_suffix(".0").cast(pl.Int64, strict=False)


def _first_unparsed(text: pl.Series, parsed: pl.Series) -> str | None:
    unparsed = text.filter(text.is_not_null() & parsed.is_null())
    return unparsed[0] if len(unparsed) else None


def _header(path: Path) -> list[str]:
    try:
        with path.open("rb") as stream:
            packed = stream.read(2) == _GZIP_MAGIC
        with gzip.open(path) if packed else path.open("rb") as lines:
            return next(csv.reader([lines.readline(10_000).decode("utf-8-sig", "replace")]))
    except (OSError, EOFError, zlib.error, csv.Error) as error:
        raise _damaged(path, error) from error


def _damaged(path: Path, error: Exception) -> InputError:
    cause = str(error).strip().partition("\n")[0][:200]
    return InputError(f"Cannot read {path}: {cause}. If it is damaged or cut short, download it again.")
