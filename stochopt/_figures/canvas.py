"""Matplotlib, which is optional."""

from __future__ import annotations

from typing import Any


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "stochopt.plot needs Matplotlib. Install it with `pip install matplotlib`, or install"
            " stochopt with its extra `plot`."
        ) from error
    return plt
