"""How time and memory grow with streams, with cells, and with the length of a run."""

import psutil

from benchmarks.worker.load import Figures, NewPipeline, answered, backlog, seconds_for_each
from harness.worker import WorkerProcess

_ROUNDS = 80
_BASE = (100, (22, 22))
_TENFOLD = {"streams": (1000, (22, 22)), "cells": (100, (70, 69))}
_MILLION, _BATCH = 1_000_000, 100_000


def scaling(new_pipeline: NewPipeline) -> Figures:
    base = _cost(new_pipeline, *_BASE)
    yield {"case": "100 streams of 22x22", **base}
    for name, case in _TENFOLD.items():
        cost = _cost(new_pipeline, *case)
        yield {"case": f"ten times the {name}", **{f"{key}_ratio": cost[key] / base[key] for key in base}}


def endurance(new_pipeline: NewPipeline) -> Figures:
    with new_pipeline() as pipeline:
        for role in ("imputed", "residual"):  # or they would take 3 GB
            pipeline.create(role, 1, retention_bytes=2**26, segment_bytes=2**26)
        traffic, worker, resident = backlog(pipeline, 100, 0, (8, 8)), pipeline.start(), []
        while answered(worker) < _MILLION:
            traffic.send(_BATCH // 100)
            pipeline.drain()
            resident.append(round(_resident_mb(worker)))
    yield {"resident_mb_every_100k_slices": resident, "last_over_second": resident[-1] / resident[1]}


def _cost(new_pipeline: NewPipeline, streams: int, shape: tuple[int, int]) -> dict[str, float]:
    with new_pipeline() as pipeline:
        backlog(pipeline, streams, streams * _ROUNDS, shape)
        worker = pipeline.start()
        return {
            "seconds": seconds_for_each(worker, streams, streams * _ROUNDS) * streams * _ROUNDS,
            "resident_mb": _resident_mb(worker),
            "models_mb": worker.metric("olstec_memory_used_bytes") / 1e6,
        }


def _resident_mb(worker: WorkerProcess) -> float:
    return float(psutil.Process(worker.process.pid).memory_info().rss / 1e6)
