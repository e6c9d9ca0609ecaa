"""A simulated plant and PLC behind real protocol servers."""
