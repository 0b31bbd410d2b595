from concurrent.futures import Future

import msgpack
import numpy as np
import pytest
from confluent_kafka import Message

from olstec_stream.settings.schema import Settings
from olstec_stream.worker.handler import Handler
from olstec_stream.worker.health import Health
from olstec_stream.worker.inbox import Inbox
from olstec_stream.worker.layout import Layout
from olstec_stream.worker.metrics import Metrics
from olstec_stream.worker.partition import Partition
from olstec_stream.worker.service import policy_of


class Desk:
    """The worker between its consumer and its producer."""

    def __init__(self, room=10**6, **options):
        settings = Settings(**options)
        policy = policy_of(settings)
        self.metrics, self.inbox = Metrics(settings, Health(), policy.budget, 4), Inbox()
        self.partitions = [Partition(number, Future(), settings, policy, self.metrics) for number in range(2)]
        for partition in self.partitions:
            partition.is_live = True
        self._handler, self._offset = Handler(settings, self.metrics, lambda _: 0), 0
        self._layout = Layout(2, 10**6, room, 10**6, 10**6, rejected_needs_key=False)

    def add(self, key, value, partition=0):
        self.inbox.add(Message(offset=self._offset, key=key, value=value), self.partitions[partition])
        self._offset += 1

    def answer(self):
        outputs = []
        while self.inbox:
            outputs += self._handler.answer_run(self.inbox, self._layout)
        return outputs


def unruly_records(count):
    """Names that change, late and bad slices, deletes, and widths on both sides of a tight size limit."""
    random = np.random.default_rng(0)
    for step in range(count):
        draw, width = random.random(), random.choice([2, 12, 60], p=[0.8, 0.15, 0.05])
        fields = {
            "values": random.normal(size=(2, width)).tolist(),
            "rows": random.choice(list("pqr"), 2, replace=False).tolist(),
            "cols": [f"c{col}" for col in range(width)],
            "ts": step - 30 * (draw > 0.9),
        }
        yield b"%d" % random.integers(3), None if draw < 0.03 else b"bad" if draw < 0.06 else msgpack.packb(fields)


@pytest.mark.parametrize(("output_format", "room"), [("msgpack", 10**6), ("json", 5000)])
def test_a_run_is_answered_as_its_records_would_be_one_by_one(output_format, room):
    together, apart = (Desk(room, output_format=output_format, drop_after=1) for _ in range(2))
    expected = []
    for key, value in unruly_records(300):
        together.add(key, value)
        apart.add(key, value)
        expected += apart.answer()
    assert sorted(together.answer(), key=lambda out: out[0]) == sorted(expected, key=lambda out: out[0])
    assert ("output_too_large" in together.metrics.tally.rejected) == (output_format == "json")


def test_records_of_a_closed_partition_are_left_to_its_next_owner():
    desk = Desk()
    for partition, key in enumerate([b"closed", b"open"]):
        desk.add(key, b'{"values": [[1]]}', partition)
    desk.partitions[0].close()
    assert {key for _, key, _, _ in desk.answer()} == {b"open"}
    assert [partition.is_touched for partition in desk.partitions] == [False, True]


def test_a_stream_deleted_within_a_run_leaves_no_series():
    desk, random = Desk(), np.random.default_rng(0)
    for _ in range(60):
        for key in (b"kept", b"deleted"):
            desk.add(key, msgpack.packb({"values": random.normal(size=(3, 3)).tolist()}))
    desk.add(b"deleted", None)
    desk.answer()
    assert list(desk.partitions[0].view.streams) == [b"kept"]
