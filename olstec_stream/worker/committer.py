"""Adds the state and the input offsets to the outputs already sent, and makes them all visible at once."""

import time
from collections.abc import Collection, Iterable
from typing import Any

from confluent_kafka import TopicPartition

from olstec_stream.settings.schema import Settings
from olstec_stream.worker.background import in_background
from olstec_stream.worker.layout import Layout
from olstec_stream.worker.metrics import Metrics
from olstec_stream.worker.partition import Partition
from olstec_stream.worker.restore import offset_note
from olstec_stream.worker.transactions import Output, Transactions

# State waits for the commit, so that a stream's slices share a record. More than this would hold the commit up.
_MOST_PENDING_BYTES = 2**24
_MOST_HELD_BYTES = 2**24


class Committer:
    def __init__(self, settings: Settings, metrics: Metrics, transactions: Transactions, layout: Layout) -> None:
        self.began_at = 0.0  # when the latest commit did
        self._settings, self._metrics, self._transactions, self._layout = settings, metrics, transactions, layout

    def send(self, outputs: Iterable[Output], partitions: Collection[Partition]) -> None:
        for output in outputs:
            self._transactions.send(*output)
        if sum([partition.journal.pending_bytes for partition in partitions]) > _MOST_PENDING_BYTES:
            for partition in partitions:
                self._store(partition)

    def commit(self, partitions: list[Partition], group_metadata: Any, meanwhile: Iterable[list[Output]]) -> None:
        """While Kafka commits, it draws on `meanwhile`, whose outputs then open the next transaction."""
        began_at = self.began_at = time.monotonic()
        for partition in partitions:
            self._store(partition)
        positions = {partition: self._position(partition) for partition in partitions}
        tally = self._metrics.take_tally()

        def commit() -> float:
            # The broker checks the group metadata, which is what stops a worker that has lost its partitions.
            self._transactions.commit(list(positions.values()), group_metadata)
            return time.monotonic()

        committing = in_background("commit", commit)
        held: list[Output] = []
        try:
            held_bytes = 0
            for outputs in meanwhile:
                held += outputs
                held_bytes += sum([len(value or b"") for _, _, value, _ in outputs])
                if committing.done() or held_bytes > _MOST_HELD_BYTES:
                    break
        finally:  # nothing else may use the producer until the commit has ended
            ended_at = committing.result()
            for partition, position in positions.items():
                partition.is_touched, partition.view.progress_at = partition.next_offset != position.offset, ended_at
            self._metrics.count_commit(tally, ended_at - began_at)
        self.send(held, ())

    def _store(self, partition: Partition) -> None:
        topic, tally = self._settings.state_topic, self._metrics.tally
        for key, value in partition.journal.flush(partition.registry.streams, self._layout.state_bytes):
            self._transactions.send(topic, key, value, None, partition.number)
            tally.state_bytes += len(key) + len(value or b"")

    def _position(self, partition: Partition) -> TopicPartition:
        note = offset_note(partition.journal.record_count)
        return TopicPartition(self._settings.input_topic, partition.number, partition.next_offset, note)
