"""When to stop trying new starts."""

_LEAST_RUNS = 8
_RUNS_PER_BASIN = 8  # with so many for each value that was found, a basin that is still unseen is likely small


class Basins:
    """The distinct values at which local runs have ended."""

    def __init__(self) -> None:
        self.runs = 0
        self._values: list[float] = []

    def add(self, value: float, tolerance: float) -> None:
        self.runs += 1
        if not any(value == known or abs(value - known) <= tolerance for known in self._values):
            self._values.append(value)

    def are_exhausted(self) -> bool:
        return self.runs >= _LEAST_RUNS + _RUNS_PER_BASIN * len(self._values)
