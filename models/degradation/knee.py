"""Warns of a knee: fade that has become much faster than it was, on any time scale."""

import math

from msgspec import Struct, field

from models.degradation.trend import Trend, TrendLine
from models.finding import Finding

_MAX_BINS = 64


class KneeParameters(Struct, frozen=True, kw_only=True):
    least_bins: int = 30
    recent_share: float = 0.2
    """Of the history: the stretch that is compared with what came before."""
    start_ratio: float = 2.5
    end_ratio: float = 1.5
    """Of the recent fade to the earlier."""
    least_loss: float = 0.025
    least_extra_loss: float = 0.01
    """As shares of the battery's size: in all, and beyond what the earlier fade would cost."""
    scatter_sds: float = 4.0
    rough_sds: float = 6.0
    """The extra loss must also pass these. Field estimates share errors, so none is averaged."""


_KNEE = KneeParameters()


class KneeDetector(Struct, gc=False):
    """Keeps the whole history as means of equal runs of estimates, which double as it grows."""

    cycles: list[float] = field(default_factory=list)
    levels_ah: list[float] = field(default_factory=list)
    run_length: int = 1
    run_count: int = 0
    run: TrendLine = field(default_factory=TrendLine)
    calm_fade: float | None = None
    """While the alarm is on, the Ah lost a cycle before it."""

    def update(self, cycle: float, capacity_ah: float, sd_ah: float, trend: Trend) -> list[Finding]:
        self.run.add(cycle, capacity_ah, 1.0 / (sd_ah**2 + trend.wander_ah**2))
        self.run_count += 1
        if self.run_count < self.run_length:
            return []
        self._close_run()
        return self._judge(trend) if len(self.cycles) >= _KNEE.least_bins else []

    def end(self, why: str) -> list[Finding]:
        was_on, self.calm_fade = self.calm_fade is not None, None
        return [Finding("fade_accelerating", False, why)] if was_on else []

    def rescale(self, ratio: float) -> None:
        self.run.rescale(ratio)
        self.levels_ah = [level_ah * ratio for level_ah in self.levels_ah]

    def _close_run(self) -> None:
        self.cycles.append(self.run.cycle)
        self.levels_ah.append(self.run.level_ah)
        self.run, self.run_count = TrendLine(), 0
        if len(self.cycles) == _MAX_BINS:
            self.cycles, self.levels_ah = _pair_off(self.cycles), _pair_off(self.levels_ah)
            self.run_length *= 2

    def _judge(self, trend: Trend) -> list[Finding]:
        split = round((1.0 - _KNEE.recent_share) * len(self.cycles))
        recent, _ = _fit(self.cycles[split:], self.levels_ah[split:])
        fade = -recent.slope
        if self.calm_fade is not None:
            if fade < _KNEE.end_ratio * self.calm_fade:
                return self.end("Fade has slowed to about its earlier rate.")
            return []

        cycle, span = self.cycles[-1], self.cycles[-1] - self.cycles[split]
        if fade * span < _KNEE.least_extra_loss * trend.size_ah:
            return []
        # A new cell's first rise is no part of its fade.
        peak = min(self.levels_ah.index(max(self.levels_ah)), split // 2)
        earlier, scatter_ah = _fit(self.cycles[peak:split], self.levels_ah[peak:split])
        calm_fade = max(-earlier.slope, 0.1 * fade)
        extra_loss_ah = min((fade - calm_fade) * span, earlier.at(cycle) - recent.at(cycle))
        rough_ah = max(trend.bias_ah, trend.noise_ah - trend.wander_ah) if trend.bias_ah else 0.0
        least_extra_ah = max(
            _KNEE.least_extra_loss * trend.size_ah,
            _KNEE.scatter_sds * scatter_ah,
            _KNEE.rough_sds * rough_ah,
        )
        if (
            fade < _KNEE.start_ratio * calm_fade
            or extra_loss_ah < least_extra_ah
            or self.levels_ah[peak] - recent.at(cycle) < _KNEE.least_loss * trend.size_ah
        ):
            return []
        # One drop is no knee: each half of the recent stretch must be fast too.
        middle = (split + len(self.cycles)) // 2
        for half in (slice(split, middle), slice(middle, None)):
            if (
                -_fit(self.cycles[half], self.levels_ah[half])[0].slope
                < _KNEE.end_ratio * calm_fade
            ):
                return []
        self.calm_fade = calm_fade
        message = (
            f"Fade has sped up to {1e4 * fade / trend.rated_ah:.2g} % of rated capacity in 100 "
            "cycles: the battery may be at its knee."
        )
        limit = _KNEE.start_ratio * calm_fade
        return [Finding("fade_accelerating", True, message, fade, limit, "Ah/cycle")]


def _pair_off(values: list[float]) -> list[float]:
    return [0.5 * (one + other) for one, other in zip(values[::2], values[1::2], strict=True)]


def _fit(cycles: list[float], levels_ah: list[float]) -> tuple[TrendLine, float]:
    """A line, and the sd of the points about it."""
    line = TrendLine()
    for cycle, level_ah in zip(cycles, levels_ah, strict=True):
        line.add(cycle, level_ah, 1.0)
    variation = sum((level_ah - line.level_ah) ** 2 for level_ah in levels_ah)
    return line, math.sqrt(max(variation - line.slope * line.moment, 0.0) / max(len(cycles) - 2, 1))
