"""The function block's one source.

The simulator runs this code, and `fritae_hil.export` prints it as Structured Text, SCL and C. So
it keeps to what those share: assignments, ``if``, ``while``, ``for`` over a ``range``, and
arithmetic that never mixes integers with reals or divides a negative integer. Functions become
functions; methods take no arguments and are expanded in place, headed by their docstrings.
Docstrings and whole-line comments are printed too, and are written for the PLC's programmer.

``and`` and ``or`` may evaluate both sides. A test for a bad real is always ``not (good)``,
since any comparison with NaN is false.
"""
