"""The transactional producer: everything written between two commits appears at once, or never."""

import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from olstec_stream.errors import Failure
from olstec_stream.kafka import properties
from olstec_stream.kafka.cluster import Cluster
from olstec_stream.kafka.problems import describe, error_of, raise_if_denied
from olstec_stream.settings.schema import Settings
from olstec_stream.worker.background import in_background
from olstec_stream.worker.health import Health

Headers = Sequence[tuple[str, bytes | None]]
Output = tuple[str, bytes | None, bytes | None, Headers | None]  # topic, key, value, headers

ANY_PARTITION = -1
RECORD_REFUSED = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE, KafkaError.INVALID_RECORD)

_CALL_SECONDS = 2.0
_OVERRUNS = 5  # after which the producer is given up; its successor settles the transaction


class TransactionFailed(Exception):
    """The open transaction cannot go on. Whether it committed is for the state topic to say."""

    def __init__(self, cause: str, code: int | None = None) -> None:
        super().__init__(cause)
        self.code = code


@dataclass
class Footprint:
    """The latest that one transactional id has written to each place, whichever producer wrote it."""

    records: dict[tuple[str, int], tuple[bytes | None, bytes | None, Headers | None]] = field(default_factory=dict)
    offsets: tuple[list[TopicPartition], Any] | None = None  # with the group's metadata


def transactional_id(settings: Settings) -> str:
    # An instance id has no colon, so no two groups can spell the same id.
    return f"{settings.group}:{settings.instance_id or uuid.uuid4().hex}"


class Transactions:
    def __init__(
        self, cluster: Cluster, health: Health, identity: str, batch_bytes: int, footprint: Footprint | None = None
    ) -> None:
        self.is_open = self._is_hung = False
        self.was_held_up = False  # the latest transaction that failed had been open long enough for an outage
        self._cluster, self._health, self._footprint = cluster, health, footprint or Footprint()
        self._begun_at = 0.0
        self._undelivered: list[tuple[str, KafkaError]] = []
        undelivered = self._undelivered

        def note_failure(error: KafkaError | None, message: Message) -> None:
            if error is not None and not undelivered:
                undelivered.append((str(message.topic()), error))

        fixed = {"transactional.id": identity, "batch.size": str(batch_bytes), "on_delivery": note_failure}
        self._producer = cluster.producer(properties.TRANSACTIONS, fixed | {"delivery.report.only.error": True})

    def start(self) -> None:
        """Fences every earlier producer of this id, and settles the transaction it left open."""
        self._call("starting transactions", self._producer.init_transactions)

    def send(
        self, topic: str, key: bytes | None, value: bytes | None, headers: Any = None, partition: int = ANY_PARTITION
    ) -> None:
        self._footprint.records[topic, partition] = key, value, headers
        while True:
            try:
                if not self.is_open:
                    self._begin()
                return self._producer.produce(topic, value, key, partition, headers=headers)
            except BufferError:
                self._producer.poll(0.002)
                self._health.beat()
            except KafkaException as exception:
                raise self._failed(error_of(exception)) from None

    def flush(self) -> None:
        try:
            while self._producer.flush(_CALL_SECONDS):
                self._wait("writing", "no answer")
        except KafkaException as exception:
            raise self._failed(error_of(exception)) from None
        if self._undelivered:
            raise self._failed(self._undelivered[0][1])

    def send_offsets(self, offsets: list[TopicPartition], group_metadata: Any) -> None:
        producer, self._footprint.offsets = self._producer, (offsets, group_metadata)
        if not self.is_open:
            self._call("beginning a transaction", lambda _: self._begin())
        self._call("committing", lambda limit: producer.send_offsets_to_transaction(offsets, group_metadata, limit))

    def commit(self, offsets: list[TopicPartition], group_metadata: Any) -> None:
        self.send_offsets(offsets, group_metadata)
        self._call("committing", self._producer.commit_transaction)
        self.is_open = False

    def abort(self) -> None:
        try:
            self._call("aborting a transaction", self._producer.abort_transaction)
        finally:
            self.was_held_up = self.is_open and time.monotonic() - self._begun_at > _CALL_SECONDS
        self.is_open = False
        self._undelivered.clear()

    def serve_callbacks(self) -> None:
        """An idle producer's logs and errors would pile up otherwise."""
        try:
            self._producer.poll(0)
        except KafkaException as exception:
            raise self._failed(error_of(exception)) from None

    def _begin(self) -> None:
        self._producer.begin_transaction()
        self.is_open, self._begun_at = True, time.monotonic()

    def _call(self, doing: str, call: Callable[[float], object]) -> None:
        # A call that timed out may still succeed, so it is repeated, never followed by a different one.
        while (error := self._call_once(doing, call)) is not None:
            if not _is_worth_repeating(error):
                raise self._failed(error)
            self._wait(doing, describe(error))

    def _call_once(self, doing: str, call: Callable[[float], object]) -> KafkaError | None:
        """On a thread, because librdkafka can overrun the time-out without limit when a broker dies mid-call."""
        if self._is_hung:
            raise TransactionFailed("the producer is stuck in an earlier call")
        outcome = in_background("transaction", lambda: call(_CALL_SECONDS))
        for _ in range(_OVERRUNS):
            try:
                outcome.result(_CALL_SECONDS + 1)
                return None
            except KafkaException as exception:
                return error_of(exception)
            except TimeoutError:
                self._wait(doing, "no answer")
        self._is_hung = True
        raise TransactionFailed(f"Kafka gave no answer while {doing}")

    def _wait(self, doing: str, symptom: str) -> None:
        self.serve_callbacks()
        self._health.wait_for(f"waiting for Kafka while {doing}: {self._cluster.trouble or symptom}", 0.05)

    def _failed(self, error: KafkaError) -> TransactionFailed:
        cause = describe(error)
        if self._undelivered:
            topic, error = self._undelivered[0]
            cause = f"writing to {topic} failed: {describe(error)}"
        raise_if_denied(error, self._cluster.settings)
        if error.code() == KafkaError.INVALID_TRANSACTION_TIMEOUT:
            raise Failure(f"the broker refuses this -X transaction.timeout.ms: {cause}")
        return TransactionFailed(cause, error.code())


def _is_worth_repeating(error: KafkaError) -> bool:
    # A conflict with an unfinished call is marked retriable, but nothing will ever finish that call.
    if error.fatal() or error.txn_requires_abort() or error.code() == KafkaError._CONFLICT:
        return False
    return error.retriable() or error.code() == KafkaError._TIMED_OUT
