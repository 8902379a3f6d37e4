"""Whether the record is whole: nothing missing, altered or added."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from transcost.common.periods import Month
from transcost.common.problems import some
from warehouse.record.chain import Chain, altered_files
from warehouse.record.revision import Revision, WarehouseError
from warehouse.record.store import Warehouse

_MOST_LISTED = 10
_NUMBERED = {"invoices": ("invoice_number", "invoice"), "owner_statements": ("statement_number", "owner's statement")}


def record_faults(chain: Chain, hashed: Callable[[Revision], bool] = lambda _: True) -> list[str]:
    """Every manifest is checked against the chain. Files are checked where `hashed` says, and elsewhere looked for."""
    faults = [*chain.gaps(), *chain.altered_manifests()]
    for revision in chain.present.values():
        try:
            if hashed(revision):
                faults += altered_files(revision)
            else:
                faults += (f"{file} is missing" for file in map(revision.file, revision.tables) if not file.is_file())
        except WarehouseError:
            if not faults:
                raise
    return faults or list(_from_before_the_chain(chain.warehouse))


def refuse_faults(faults: Iterable[str], consequence: str) -> None:
    if found := list(faults):
        rest = [f"and {len(found) - _MOST_LISTED:,} more"] if len(found) > _MOST_LISTED else []
        listed = "\n  ".join([f"The warehouse is not whole, so {consequence}:", *found[:_MOST_LISTED], *rest])
        raise WarehouseError(f"{listed}\nRestore it from a backup, and check it with `transcost verify`.")


def _from_before_the_chain(warehouse: Warehouse) -> Iterator[str]:
    """What format 1 has lost shows only in what refers to it, and in the documents' numbers."""
    needed: list[Revision] = []
    for history in (h for pattern in ("months/*", "rates/*/*") for h in warehouse.histories(pattern)):
        needed += (Revision(history[0].path.with_name(f"revision={n}")) for n in range(1, history[-1].number))
    for history in warehouse.histories("months/*"):
        needed += (rates for revision in history for rates in warehouse.rates_of(revision).values())
    batches = warehouse.batches()
    needed += (Revision(warehouse.month_folder(Month.parse(b.manifest["period"])) / b.path.name) for b in batches)
    yield from (f"{revision.path} is missing" for revision in dict.fromkeys(needed) if not revision.path.is_dir())
    for table, (column, name) in _NUMBERED.items():
        numbers = (number for b in batches if table in b.tables for number in b.read(table)[column].unique())
        uses = Counter(int(number.rpartition("-")[2]) for number in numbers)
        if lost := [count for count in range(1, max(uses, default=0)) if count not in uses]:
            yield f"no {name} has the number {some(lost)}, though later ones were issued"
        if twins := sorted(count for count, times in uses.items() if times > 1):
            yield f"more than one {name} has the number {some(twins)}"
