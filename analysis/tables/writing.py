"""Tables as CSV or Parquet files."""

import codecs
import csv
import io
import json
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from abm.inner.basics import saving

SUFFIXES = (".csv", ".parquet")


def as_text(cell: Any) -> Any:
    """A spreadsheet would run text such as =SUM(A1); an apostrophe keeps it text."""
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def write_table(
    frames: Iterable[pd.DataFrame], path: Path, provenance: Mapping[str, Any] | None = None
) -> None:
    """Write frames with the same columns as one table. Parquet keeps `provenance` as metadata."""
    frames = iter(frames)
    first = next(frames)
    with saving(path) as file:
        if path.suffix.lower() == ".parquet":
            _parquet(first, chain([first], frames), file, provenance)
        else:
            _csv(first, chain([first], frames), file)


def _parquet(
    first: pd.DataFrame, frames: Iterable[pd.DataFrame], file: Any, provenance: Any
) -> None:
    from pyarrow import parquet

    schema = pa.Schema.from_pandas(first, preserve_index=False)
    schema = schema.with_metadata({"mesocosm": json.dumps(provenance)} if provenance else {})
    with parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for frame in frames:
            writer.write_table(pa.Table.from_pandas(frame, schema, preserve_index=False))


def _csv(first: pd.DataFrame, frames: Iterable[pd.DataFrame], file: Any) -> None:
    names = io.StringIO()
    csv.writer(names, lineterminator="\n").writerow(map(as_text, first.columns))
    pieces: Iterable[bytes] = map(_csv_rows, frames)
    # Numbers are ASCII, so they can stream. Text must all be seen before the file's first byte.
    held = [names.getvalue().encode(), *([] if _is_numeric(first) else pieces)]
    # Without the mark Excel reads UTF-8 as the local code page. ASCII reads alike in all, and
    # stays unmarked for programs that would take the mark as part of the first name.
    if not all(piece.isascii() for piece in held):
        file.write(codecs.BOM_UTF8)
    for piece in chain(held, pieces):
        file.write(piece)


def _is_numeric(frame: pd.DataFrame) -> bool:
    return all(dtype.kind in "iuf" for dtype in frame.dtypes)


def _csv_rows(frame: pd.DataFrame) -> bytes:
    from pyarrow import csv as fast_csv

    if _is_numeric(frame):
        rows, options = io.BytesIO(), fast_csv.WriteOptions(include_header=False)
        fast_csv.write_csv(pa.Table.from_pandas(frame, preserve_index=False), rows, options)
        return rows.getvalue()
    texts = [name for name in frame if frame[name].dtype.kind not in "iufb"]
    safe = frame.assign(**{name: frame[name].map(as_text) for name in texts})
    return safe.to_csv(header=False, index=False, lineterminator="\n").encode()
