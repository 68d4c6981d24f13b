"""Progress bars."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._core.run import Run
from .._core.views import latest_height

SMOOTHING = 0.8  # the weight of the past in the value that is shown


def make_bar(**options: Any) -> Any:
    from tqdm.auto import tqdm  # only on request, as the import can warn in a notebook

    return tqdm(**options)


class Progress:
    """The calls, the time left and the objective near the iterate; for a root, its length."""

    def __init__(self, run: Run) -> None:
        self._run, self._value = run, math.nan
        self._bar = make_bar(total=self._expected_calls(), initial=run.nfev, unit="call")

    def update(self, seconds: float = 0) -> None:
        run = self._run
        if run.nfev == self._bar.n:
            return
        level, is_loss = latest_height(run.rule, run.settings), run.settings.is_loss
        if run.searching and np.isfinite(level):
            past = level if math.isnan(self._value) else self._value
            self._value = float(SMOOTHING * past + (1 - SMOOTHING) * level)
            label, sign = ("fun", run.settings.sign) if is_loss else ("residual", 1)
            self._bar.set_postfix_str(f"{label}={sign * self._value:.5g}", refresh=False)
        self._bar.total = self._expected_calls()
        if widget := getattr(self._bar, "container", None):  # a notebook's reads the total once
            widget.children[1].max = self._bar.total
        self._bar.update(run.nfev - self._bar.n)

    def close(self) -> None:
        self._bar.close()

    def _expected_calls(self) -> int:
        run, budget = self._run, self._run.budget
        if not run.searching:
            return run.nfev + (0 if run.done else budget.final_calls - run.outcome.taken)
        each = run.nfev / run.rule.nit if run.rule.nit else run.rule.needs()
        return int(min(budget.search_calls, each * budget.maxiter)) + budget.final_calls
