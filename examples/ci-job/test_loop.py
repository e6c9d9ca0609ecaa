"""Acceptance tests of one loop. With no options, pytest runs them on its own simulated PLC."""

from fritae_hil import read_recording
from fritae_hil.testing.assertions import assert_margins, assert_overshoot, assert_settling


def test_the_loop_is_ready(fritae_loop):
    assert [check for check in fritae_loop.check() if check.outcome == "failed"] == []


def test_the_tuned_loop_meets_its_specification(fritae_loop):
    fritae_loop.experiment()
    result = fritae_loop.tune(max_overshoot=5)
    assert_margins(result, gain=2, phase=45)  # before anything is deployed

    verification = fritae_loop.run()
    assert verification.itae_after < verification.itae_before / 2
    step = read_recording(fritae_loop.folder / "verification.csv")
    assert_overshoot(step, at_most=10, smoothing=1)
    assert_settling(step, within=30, band=5)
