"""Progress bars."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common.arrays import norm
from .._core.run import Run
from .._core.views import latest_height


def make_bar(**options: Any) -> Any:
    from tqdm.auto import tqdm  # only on request, as the import can warn in a notebook

    return tqdm(**options)


class Progress:
    """The calls, the time left and the objective as last measured; for residuals, their length."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._bar = make_bar(total=self._expected_calls(), initial=run.nfev, unit="call")

    def update(self, seconds: float = 0) -> None:
        run = self._run
        if run.nfev == self._bar.n:
            return
        label, value = self._measured()
        self._bar.set_postfix_str(f"{label}={value:.5g}" if np.isfinite(value) else "", False)
        self._bar.total = self._expected_calls()
        widget = getattr(self._bar, "container", None)
        if widget and self._bar.total:  # a notebook's reads the total once
            widget.children[1].max = self._bar.total
        self._bar.update(run.nfev - self._bar.n)

    def close(self) -> None:
        self._bar.close()

    def _measured(self) -> tuple[str, float]:
        """The mean of the final calls, and until then that of the latest calls at the iterate.

        It is not smoothed over rounds, as values that fall by decades would lag far behind.
        """
        run, settings, final = self._run, self._run.settings, self._run.outcome.final
        if final.count.any():
            if settings.measure == "residual":
                return "residual", float(norm(final.mean)[0])
            return "fun", float(settings.sign * final.mean[0])
        if settings.pairwise:  # the duels of a search measure no level
            return "fun", np.nan
        level = float(latest_height(run.rule, settings))
        if settings.measure == "value":
            return "fun", settings.sign * level
        return settings.measure, level

    def _expected_calls(self) -> int | None:
        run, budget = self._run, self._run.budget
        if not run.searching:
            return run.nfev + (0 if run.done else budget.final_calls - run.outcome.taken)
        each = run.nfev / run.rule.nit if run.rule.nit else run.rule.needs()
        calls = min(budget.search_calls, each * budget.maxiter)  # unknown until a call is timed
        return max(int(calls), run.nfev) + budget.final_calls if calls < np.inf else None
