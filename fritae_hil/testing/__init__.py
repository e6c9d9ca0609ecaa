"""Test support for users' own suites."""
