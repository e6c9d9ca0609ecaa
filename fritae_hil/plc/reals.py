"""Numbers as a PLC of either precision holds them."""

from __future__ import annotations

import numpy as np

from fritae_hil.plc.tags import Precision


def rounded(value: float, precision: Precision) -> float:
    """The nearest value that the PLC can hold; infinite if there is none."""
    with np.errstate(over="ignore"):
        return float(np.float32(value) if precision == "REAL" else value)


def as_typed(value: float, precision: Precision) -> float:
    """The shortest decimal that the PLC holds as `value`: 0.1 for REAL's 0.10000000149."""
    return float(str(np.float32(value)) if precision == "REAL" else value)
