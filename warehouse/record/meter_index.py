"""Remembering which months each meter file holds, so that a run need not parse ten years to bill one month."""

import json
import os
from contextlib import suppress

from transcost.inputs.meters.archive import Facts
from warehouse.record.store import Warehouse

# Some years of daily files. The oldest entries go first.
MOST_ENTRIES = 20_000


class MeterIndex(dict[str, Facts]):
    """Only a cache: it is keyed by content, and one that cannot be read or written costs time and nothing else."""

    def __init__(self, warehouse: Warehouse) -> None:
        self._file = warehouse.root / ".meter-index.json"
        with suppress(OSError, ValueError, TypeError):
            self.update(json.loads(self._file.read_bytes()))
        self._loaded = len(self)

    def save(self) -> None:
        if len(self) > self._loaded:
            draft = self._file.with_suffix(f".{os.getpid()}")
            with suppress(OSError):
                draft.write_text(json.dumps(dict(list(self.items())[-MOST_ENTRIES:])))
                draft.replace(self._file)
            with suppress(OSError):
                draft.unlink()
