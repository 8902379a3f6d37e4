"""Adding revisions. Each is written aside, flushed, and moved into place by one rename."""

import hashlib
import io
import json
import math
import os
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock

from warehouse.record.catalog import write_catalog
from warehouse.record.revision import MANIFEST, Revision
from warehouse.record.store import CATALOG_FILE, FORMAT_FILE, FORMAT_VERSION, Warehouse, current


class Writer:
    """The one process that may add to a warehouse for now. Get it from `writing`."""

    def __init__(self, warehouse: Warehouse, staging: Path) -> None:
        self.warehouse, self._staging = warehouse, staging

    def publish(
        self,
        folder: Path,
        tables: Mapping[str, pl.DataFrame],
        facts: Mapping[str, Any],
        number: int | None = None,
    ) -> Revision:
        """A revision in `folder`, by default its next. `facts` go into its manifest."""
        latest = current(folder)
        number = number or (latest.number + 1 if latest else 1)
        draft = Revision(self._staging / f"revision={number}")
        draft.path.mkdir()
        hashes = {}
        for name, table in tables.items():
            if table.height:
                content = io.BytesIO()
                table.with_columns(revision=pl.lit(number, pl.Int64)).write_parquet(content, compression_level=1)
                _write(draft.file(name), content.getbuffer())
                hashes[name] = hashlib.sha256(content.getbuffer()).hexdigest()
        manifest = {
            **facts,
            "revision": number,
            "published_at": datetime.now(UTC).isoformat(),
            "code_version": version("transcost"),
            "sha256": hashes,
        }
        _write(draft.path / MANIFEST, json.dumps(manifest, indent=1).encode())
        _flush(draft.path)
        folder.mkdir(parents=True, exist_ok=True)
        self._move(draft.path, folder / draft.path.name)
        return Revision(folder / draft.path.name)

    def refresh_catalog(self) -> None:
        """A new file takes the old one's name, so an open connection keeps what it had and blocks nothing."""
        draft = self._staging / CATALOG_FILE
        if write_catalog(self.warehouse, draft):
            # A log left by an analyst's connection belongs to the old file.
            (self.warehouse.root / f"{CATALOG_FILE}.wal").unlink(missing_ok=True)
            self._move(draft, self.warehouse.root / CATALOG_FILE)

    def catalog_age_seconds(self) -> float:
        catalog = self.warehouse.root / CATALOG_FILE
        return time.time() - catalog.stat().st_mtime if catalog.exists() else math.inf

    def mark_format(self) -> None:
        if not self.warehouse.exists:
            scenario = {"scenario": self.warehouse.scenario} if self.warehouse.scenario else {}
            _write(self._staging / FORMAT_FILE, json.dumps({"format_version": FORMAT_VERSION, **scenario}).encode())
            self._move(self._staging / FORMAT_FILE, self.warehouse.root / FORMAT_FILE)

    def _move(self, draft: Path, target: Path) -> None:
        draft.replace(target)
        for folder in target.relative_to(self.warehouse.root).parents:
            _flush(self.warehouse.root / folder)


@contextmanager
def writing(warehouse: Warehouse) -> Iterator[Writer]:
    """Waits for any other writer. The system releases the lock if its holder dies."""
    warehouse.root.mkdir(parents=True, exist_ok=True)
    staging = warehouse.root / ".staging"
    with FileLock(warehouse.root / ".lock"):
        shutil.rmtree(staging, ignore_errors=True)  # what a killed run left
        staging.mkdir()
        try:
            writer = Writer(warehouse, staging)
            writer.mark_format()
            yield writer
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def refresh_catalog(warehouse: Warehouse) -> None:
    if warehouse.exists:
        with writing(warehouse) as writer:
            writer.refresh_catalog()


def _write(file: Path, content: bytes | memoryview) -> None:
    with file.open("wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def _flush(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
