"""A part: consecutive replicates, as one Parquet file of counts and one of times of loss.

A file's name holds its first replicate, its end and a checksum, so damage shows without decoding.
"""

from __future__ import annotations

import hashlib
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from abm.basics.files import replacing
from abm.basics.values import from_text, to_text
from abm.batch import Batch, columns_of
from abm.errors import blaming
from abm.experiment import Experiment, reported

TABLES = ("counts", "absent_since")
_NAME = re.compile(r"part-([0-9]+)-([0-9]+)-([0-9a-f]+)\.parquet")


class Part(NamedTuple):
    replicates: range
    paths: dict[str, Path]  # by table

    def contents(self, identity: str) -> list[bytes] | None:
        """Both files' bytes, or None if either is missing or damaged."""
        found = []
        for table in TABLES:
            try:
                data = self.paths[table].read_bytes()
            except (KeyError, FileNotFoundError):
                return None
            if self.paths[table].name != _name(self.replicates, identity, data):
                return None
            found.append(data)
        return found


def _name(replicates: range, identity: str, data: bytes) -> str:
    span = f"{replicates.start:012d}-{replicates.stop:012d}"
    checksum = hashlib.sha256(f"{identity} {span} ".encode())
    checksum.update(data)
    return f"part-{span}-{checksum.hexdigest()[:16]}.parquet"


def files(folder: Path) -> list[tuple[range, str, Path]]:
    """Every file that is named like a part, with its replicates and table."""
    named = (
        (table, path, _NAME.fullmatch(path.name))
        for table in TABLES
        for path in sorted((folder / table).glob("part-*"))
    )
    return [
        (range(int(match[1]), int(match[2])), table, path) for table, path, match in named if match
    ]


def listed(folder: Path) -> list[Part]:
    parts: dict[range, dict[str, Path]] = {}
    for replicates, table, path in files(folder):
        parts.setdefault(replicates, {})[table] = path
    return sorted((Part(*item) for item in parts.items()), key=lambda part: part.replicates.start)


def write(folder: Path, identity: str, experiment: Experiment, first: int, batch: Batch) -> None:
    replicates = range(first, first + len(batch))
    since = np.where(np.isinf(batch.absent_since), np.nan, batch.absent_since).T
    absent = {
        name: pa.array(x, from_pandas=True)
        for name, x in zip(experiment.model.populations, since, strict=True)
    }
    counts: dict[str, Any] = columns_of(experiment, batch, first)
    for name in experiment.reporters:
        if counts[name].dtype == object:
            with blaming(f"reporter {name!r}"):
                counts[name] = pa.array(map(to_text, counts[name]), pa.large_string())
    # The counts come last, so that whoever reads only them never meets half a part.
    tables: dict[str, Any] = {
        "absent_since": {"replicate": np.array(replicates), **absent},
        "counts": counts,
    }
    for table, columns in tables.items():
        content, buffer = pa.table(columns), pa.BufferOutputStream()
        deltas = {
            field.name: "DELTA_BINARY_PACKED"
            for field in content.schema
            if field.type == pa.int64()
        }
        parquet.write_table(
            content, buffer, compression="zstd", use_dictionary=False, column_encoding=deltas
        )
        data = buffer.getvalue().to_pybytes()
        with replacing(folder / table / _name(replicates, identity, data)) as partial:
            partial.write_bytes(data)


def decode(contents: list[bytes], experiment: Experiment) -> Batch:
    # Not read_table, whose own threads may still hold the bytes at exit, and then abort Python.
    counts, absent = (
        parquet.ParquetFile(pa.BufferReader(data), pre_buffer=False).read(use_threads=False)
        for data in contents
    )
    model, shape = experiment.model, (len(absent), len(experiment.times))

    def side_by_side(names: tuple[str, ...], dtype: type) -> Any:
        array: Any = np.empty((*shape, len(names)), dtype)
        for index, name in enumerate(names):
            column = counts[name].to_numpy()
            if column.dtype == object:
                column = np.fromiter(map(from_text, column), object, len(column))
            array[..., index] = column.reshape(shape)
        return array

    since = np.transpose([absent[name].to_numpy() for name in model.populations])
    return Batch(
        side_by_side(model.populations, np.float64 if model.continuous else np.int64),
        side_by_side((), np.int64),
        side_by_side(reported(experiment), object if experiment.reporters else np.float64),
        np.where(np.isnan(since), np.inf, since),
        np.full(len(absent), np.inf),
    )
