"""The look of the labs' plots."""

from typing import Any

PLOT_STYLE: dict[str, Any] = {
    "figure.figsize": (9, 3),
    "figure.constrained_layout.use": True,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "grid.color": "#e3e3e3",
    "legend.fontsize": "small",
}
"""For matplotlib's `rcParams`."""
