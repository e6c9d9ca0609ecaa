"""Tune a PLC loop from one test."""
