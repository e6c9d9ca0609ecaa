"""The loop's contract with a PLC: tags, drivers, handshake and the function block."""
