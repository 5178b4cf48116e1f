"""Prints a command's results, as text or as one JSON object."""

import argparse
import json
import math
import sys
import time
from typing import Any


class Printer:
    """Text goes out at once. Values are kept for `--json`."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.json, self.verbosity = options.json, options.verbosity
        self.values: dict[str, Any] = {}
        self._piping = "-" in vars(options).values()
        self._started = time.perf_counter() if options.command == "mungojerrie" else None

    def say(self, text: str | None, level: int = 0, **values: Any) -> None:
        """Print a line if the verbosity reaches `level`, and record its values."""
        self.values |= values
        if text is not None and not self.json and self.verbosity >= level:
            if self._started is not None and not text.startswith(("Probability", "Total cost", " ")):
                text = f"@ {time.perf_counter() - self._started:.6g} s: {text}"
            # An export to standard output is kept clear of all but results.
            print(text, file=sys.stderr if self._piping and level else sys.stdout, flush=True)

    def finish(self) -> None:
        """Print the JSON object, if that was asked for."""
        if self.json:
            print(json.dumps(_plain(self.values)))


def _plain(value: Any) -> Any:
    """JSON has no NaN, which becomes null, and no infinity, which becomes the text "inf"."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(float(value))
    return value


def probability(value: float) -> str:
    """Six significant digits, as Mungojerrie prints them, but never 1 for less than 1 - 1e-9."""
    text = f"{value:.6g}"
    return f"{value:.10g}" if text == "1" and value < 1 - 1e-9 else text
