"""Trend files in, evenly sampled records out."""
