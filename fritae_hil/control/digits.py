"""Numbers as they stand in messages."""

from __future__ import annotations


def rough(value: float, digits: int = 3) -> str:
    """Round to significant digits, and write 3640 rather than 3.64e+03."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.0f}" if 1e5 <= abs(rounded) < 1e9 else f"{rounded:g}"
