"""Test support for users' own suites: fixtures in `plugin`, `assertions` and `contract`."""
