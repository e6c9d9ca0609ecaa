"""A tuned controller as source files for PLC tools."""
