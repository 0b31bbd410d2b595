"""Turns the strangest thing in a slice into a score that means the same on every stream.

The largest of many z-scores grows with their number, and far faster if their tails are heavy, as they are in most
telemetry. The fence is where that largest value should rarely go. It is the further of what normal noise would
give and what this stream's own past suggests.
"""

import math
from dataclasses import dataclass
from typing import Self

from olstec_stream.model.settings import THRESHOLD

_LEAST_REACH, _MOST_REACH = 2.5, 4.5  # in widths
_RATE = 0.04
_FURTHEST = 300.0  # However wild a stream is, something must still alert.


def _normal_fence(trials: float) -> float:
    return max(THRESHOLD, math.sqrt(2 * math.log(max(trials, 1.0)) + 14.4))


@dataclass(slots=True)
class Fence:
    """Follows two quantiles of the statistic's logarithm. They are low ones, so that incidents hardly move them."""

    middle: float = 1.0  # the median
    width: float = 0.15  # from there to the 80th percentile
    learned: float = THRESHOLD  # the fence that those two suggest
    wildness: float = 1.0  # how many times further out that is than the fence for normal noise, if it is
    count: int = 0

    @classmethod
    def restore(cls, middle: float, width: float, learned: float, wildness: float, count: int) -> Self:
        return cls(float(middle), float(width), float(learned), float(wildness), int(count))

    @property
    def numbers(self) -> tuple[float, float, float, float, int]:
        """What `restore` takes."""
        return self.middle, self.width, self.learned, self.wildness, self.count

    def position(self, trials: float) -> float:
        """For a statistic that is the largest of so many."""
        newness = min(20 / (self.count + 1), 0.6) ** 2  # Young z-scores rest on rough estimates of their deviations.
        return max(_normal_fence(trials) * (1 + newness), self.learned)

    def learn(self, statistic: float, trials: float) -> None:
        self.count += 1
        distance = math.log(min(max(statistic, 1.0), _FURTHEST)) - self.middle
        step = max(_RATE, 6 / (self.count + 10)) * (self.width + 0.05)
        weight = 0.5 if distance > _MOST_REACH * self.width + 0.3 else 1.0
        self.middle += step * (0.5 * weight if distance > 0 else -0.5)
        self.width = min(max(self.width + step * (0.8 * weight if distance > self.width else -0.2), 0.0), 1.0)
        # A median or a width beyond that of normal noise is the mark of heavy tails, which call for a longer reach.
        normal_middle = math.log(max(math.sqrt(2 * math.log(trials)) - 0.35, 1.0))
        heaviness = max(self.middle - normal_middle, self.width - 0.27, 0.0)
        reach = min(_LEAST_REACH + 8 * heaviness, _MOST_REACH)
        self.learned = min(math.exp(self.middle + reach * self.width), _FURTHEST)
        self.wildness = max(self.learned / _normal_fence(trials), 1.0)
