"""The offline commissioning report."""
