"""Tune many recordings at once, and rank them. No device is involved."""

from fritae_hil.batch.outcomes import Outcome
from fritae_hil.batch.running import tune_batch

__all__ = ["Outcome", "tune_batch"]
