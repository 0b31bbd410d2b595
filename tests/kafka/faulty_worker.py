"""The real worker with one fault planted at an exact point: `python faulty_worker.py FAULT run ...`."""

import os
import signal
import sys
import time

from confluent_kafka import KafkaError

from olstec_stream.cli.main import main
from olstec_stream.registry.stream import Step
from olstec_stream.state import rebuild
from olstec_stream.worker.membership import Membership
from olstec_stream.worker.transactions import Transactions


def signal_in_third_commit(number, after_offsets):
    """Everything is on the broker by then, in a transaction that is still open."""
    commit, calls = Transactions.commit, []

    def faulty(self, offsets, metadata):
        calls.append(None)
        if len(calls) == 3:
            self._producer.flush()
            if after_offsets:
                self._producer.send_offsets_to_transaction(offsets, metadata)
            print("fault planted", flush=True)
            os.kill(os.getpid(), number)
            time.sleep(0.2)
        commit(self, offsets, metadata)

    Transactions.commit = faulty


def slow_restore():
    replay = rebuild.replay
    rebuild.replay = lambda log: time.sleep(0.5) or replay(log)


def false_fencing():
    """SIGUSR1 makes the consumer report what librdkafka reports when the broker fences it."""
    poll, fences = Membership.poll, []
    signal.signal(signal.SIGUSR1, lambda *_: fences.append(None))

    def faulty(self, seconds):
        if fences:
            fences.clear()
            self._handle(KafkaError(KafkaError._FATAL, "Static consumer fenced by other consumer", fatal=True))
        return poll(self, seconds)

    Membership.poll = faulty


def bug_after_learning():
    take = Step.take

    def faulty(self):
        answer = take(self)
        if answer.ts == 666:
            raise ZeroDivisionError("planted")
        return answer

    Step.take = faulty


FAULTS = {
    "die-before-offsets": lambda: signal_in_third_commit(signal.SIGKILL, after_offsets=False),
    "die-after-offsets": lambda: signal_in_third_commit(signal.SIGKILL, after_offsets=True),
    "freeze-before-offsets": lambda: signal_in_third_commit(signal.SIGSTOP, after_offsets=False),
    "freeze-after-offsets": lambda: signal_in_third_commit(signal.SIGSTOP, after_offsets=True),
    "terminate-in-commit": lambda: signal_in_third_commit(signal.SIGTERM, after_offsets=True),
    "slow-restore": slow_restore,
    "false-fencing": false_fencing,
    "bug-after-learning": bug_after_learning,
}

if __name__ == "__main__":
    FAULTS[sys.argv[1]]()
    sys.exit(main(sys.argv[2:]))
