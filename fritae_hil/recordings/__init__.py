"""Trend files in, evenly sampled recordings out."""

from fritae_hil.recordings.reading import read_recording, read_setpoints
from fritae_hil.recordings.writing import write_recording

__all__ = ["read_recording", "read_setpoints", "write_recording"]
