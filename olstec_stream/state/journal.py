"""Notes what happens to a partition's streams, and decides what each commit must store."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from olstec_stream.registry.stream import Stream, memory_bytes
from olstec_stream.state.log import Entry, pack_entries, pack_snapshot
from olstec_stream.state.parts import LogEnd, StateRecord, cut, tombstones

# A new snapshot is due when the slices since the last one weigh this share of it. Less would restore faster and
# write more: the state topic takes 1 + 1/share bytes for each byte of input.
_SNAPSHOT_SHARE = 0.75


@dataclass(slots=True)
class StoredLog:
    end: LogEnd = field(default=LogEnd())
    snapshot_bytes: int = 0
    entry_bytes: int = 0
    is_outdated: bool = False  # its snapshot names rules that no longer apply, so it cannot be appended to


@dataclass(slots=True)
class _Change:
    is_first: bool
    entries: list[Entry]
    entry_bytes: int


class Journal:
    def __init__(self) -> None:
        self.record_count = 0  # live records in the state partition
        self._logs: dict[bytes, StoredLog] = {}
        self._changes: dict[bytes, _Change] = {}
        self._discarded: list[bytes] = []

    @property
    def changed_streams(self) -> int:
        return len(self._changes)

    def adopt(self, logs: Mapping[bytes, StoredLog], discarded: list[bytes]) -> None:
        """Carries on from restored logs. `discarded` are the keys of records to erase."""
        self._logs, self._discarded = dict(logs), list(discarded)
        self.record_count = sum(log.end.parts for log in logs.values())

    def note_slice(self, key: bytes, entry: Entry, is_first: bool) -> None:
        change = self._changes.get(key)
        if change is None or is_first:
            self._changes[key] = _Change(is_first, [entry], len(entry.value))
        else:
            change.entries.append(entry)
            change.entry_bytes += len(entry.value)

    def note_removal(self, key: bytes) -> None:
        self._changes[key] = _Change(False, [], 0)

    def flush(self, streams: Mapping[bytes, Stream], record_bytes: int) -> Iterator[StateRecord]:
        """The records that bring the state partition up to date with `streams`."""
        while self._discarded:
            yield self._discarded.pop(), None
        changes, self._changes = self._changes, {}
        for key, change in changes.items():
            log = self._logs.pop(key, None) or StoredLog()
            old_parts, new_parts = log.end.parts, 0
            if (stream := streams.get(key)) is not None:
                log, data = _advance(log, stream, change)
                records, log.end = cut(key, data, log.end, record_bytes)
                self._logs[key], new_parts = log, log.end.parts
                yield from records
            self.record_count += new_parts - old_parts
            if new_parts < old_parts:
                yield from tombstones(key, new_parts, old_parts)


def _advance(log: StoredLog, stream: Stream, change: _Change) -> tuple[StoredLog, bytes]:
    """The log to write to, which is a new one if it starts with a snapshot, and the bytes to add."""
    if change.is_first:
        log = StoredLog()
    log.entry_bytes += change.entry_bytes
    log.snapshot_bytes = log.snapshot_bytes or memory_bytes(stream.rules.spec, stream.rows, stream.cols)
    if log.is_outdated or log.entry_bytes >= _SNAPSHOT_SHARE * log.snapshot_bytes:
        snapshot = pack_snapshot(stream)
        return StoredLog(snapshot_bytes=len(snapshot)), snapshot
    # A new stream starts from its rules alone, which spares the broker a snapshot of a model that knows nothing.
    opening = pack_snapshot(Stream(stream.rules)) if change.is_first else b""
    return log, opening + pack_entries(change.entries)
