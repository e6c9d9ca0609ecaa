"""The offline commissioning report."""

from fritae_hil.report.measured import Measured, Outcome
from fritae_hil.report.page import write_report

__all__ = ["Measured", "Outcome", "write_report"]
