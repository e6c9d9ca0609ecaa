"""The function block's variables, grouped as they are declared on the PLC."""

# ruff: noqa: RUF009  (the helpers return dataclass fields)

from __future__ import annotations

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, TypeVar

from fritae_hil.plc.tags import BANK_LENGTH, MAX_SECTIONS

T = TypeVar("T")
RECORD_LENGTH = -1
"""Stands for the capacity, which is chosen when a block is made."""


def _one(initial: T, description: str) -> T:
    return field(default=initial, metadata={"description": description})


def _reals(length: int, description: str) -> Any:
    return field(default_factory=list, metadata={"description": description, "length": length})


@dataclass
class Inputs:
    """What the PLC's program gives the block. No tag can change these."""

    pv: float = _one(0.0, "Process value")
    pv_good: bool = _one(True, "FALSE while the measurement is faulty")
    setpoint: float = _one(0.0, "The operator's setpoint")
    auto: bool = _one(False, "FALSE for manual")
    op_low: float = _one(0.0, "Lowest OP")
    op_high: float = _one(100.0, "Highest OP")
    op_rate: float = _one(0.0, "Fastest OP change per second; 0 for no limit")
    pv_low: float = _one(-1e30, "A test or trial trips below this PV")
    pv_high: float = _one(1e30, "A test or trial trips above this PV")
    abort: bool = _one(False, "Trips a test or trial, and allows no new one")
    write_enable: bool = _one(False, "Lets a laptop test the loop and change its controller")
    loop_id: int = _one(1, "Tells this loop from all others on the site")
    cycle_time: float = _one(0.0, "Period of the calling task in seconds; must be given")
    heartbeat_timeout: float = _one(5.0, "Seconds of silence after which the laptop counts as gone")
    elapsed: float = _one(0.0, "Wall-clock seconds since the last call; 0 unless time is simulated")


@dataclass
class Shared:
    """What both the PLC's program and the block write."""

    manual_op: float = _one(0.0, "The OP in manual and after a restart; follows the OP in auto")


@dataclass
class Outputs:
    """What the block gives the PLC's program."""

    op: float = _one(0.0, "Output to the actuator")
    sp: float = _one(0.0, "Setpoint in force, test signal included")
    mode: int = _one(0, "0 manual, 1 auto, 2 no usable controller, 3 frozen by a bad input")
    testing: bool = _one(False, "A test is running")
    on_trial: bool = _one(False, "A new controller awaits confirmation")


@dataclass
class Retained:
    """What survives a restart."""

    kept: list[float] = _reals(BANK_LENGTH, "The confirmed controller")
    previous: list[float] = _reals(BANK_LENGTH, "The one that was kept before it")
    rewriting_kept: bool = _one(False, "Kept is being overwritten; Previous has its old values")
    rewriting_previous: bool = _one(False, "Previous is being overwritten with Kept")
    bank_state: int = _one(0, "Why the active bank is running")
    phase: int = _one(0, "Where the test player is")
    rest_op: float = _one(0.0, "The OP before the test or trial")
    restarts: int = _one(0, "Counts starts")
    ack_sequence: int = _one(0, "The last command answered")
    ack_checksum: int = _one(0, "Its checksum")
    ack_result: int = _one(0, "Its result")
    trip_cause: int = _one(0, "Why the last test or trial ended early")
    trip_count: int = _one(0, "Counts trips")
    record_id: int = _one(0, "Checksum of the command that began the record")
    record_state: int = _one(0, "What the recorder holds")
    record_rows: int = _one(0, "Rows recorded")
    record_every: int = _one(0, "Scans in each row")
    record_target: int = _one(0, "What the test moves")
    record_bank: int = _one(0, "Checksum of the bank that was active in the test")
    record_sum: int = _one(1, "Running checksum of the rows")
    record_sp: list[float] = _reals(RECORD_LENGTH, "Setpoint of each row")
    record_pv: list[float] = _reals(RECORD_LENGTH, "PV of each row")
    record_op: list[float] = _reals(RECORD_LENGTH, "Mean OP of each row")


@dataclass
class Volatile:
    """What a restart clears."""

    started: bool = _one(False, "FALSE until the first scan")
    scans: int = _one(0, "Counts scans")
    inputs_good: bool = _one(False, "All that automatic control needs is usable")
    limits_good: bool = _one(False, "The OP limits are usable")
    ready: bool = _one(False, "A test or trial may run")
    trip: int = _one(0, "A trip that is yet to be carried out")
    trip_low: float = _one(0.0, "The laptop's low PV limit")
    trip_high: float = _one(0.0, "The laptop's high PV limit")
    rest_sp: float = _one(0.0, "The setpoint before the test or trial")
    rest_pv: float = _one(0.0, "The PV at that time")
    owner: int = _one(0, "Token of the tool that holds the block")
    last_beat: int = _one(0, "The heartbeat last seen")
    silence: float = _one(0.0, "Seconds since then")

    active: list[float] = _reals(BANK_LENGTH, "The controller that is running")
    staged: list[float] = _reals(BANK_LENGTH, "A copy of the shadow bank that no tag can reach")
    active_checksum: int = _one(0, "Checksum of Active")
    kept_checksum: int = _one(0, "Checksum of Kept")
    previous_checksum: int = _one(0, "Checksum of Previous")
    banks_stale: bool = _one(True, "The bank tags need filling")

    closed: bool = _one(False, "The controller set the OP in the last scan")
    swapped: bool = _one(False, "The active bank has changed since then")
    retreating: bool = _one(False, "The bank that has left had lost control of the loop")
    limited: int = _one(0, "1 or -1 if a limit held the OP down or up in the last scan")
    bias: float = _one(0.0, "The OP when the controller took over")
    sp_anchor: float = _one(0.0, "The setpoint at that time")
    pv_anchor: float = _one(0.0, "The PV at that time")
    sp_before: float = _one(0.0, "The setpoint of the last scan")
    sum1: list[float] = _reals(MAX_SECTIONS, "First state of each section")
    sum2: list[float] = _reals(MAX_SECTIONS, "Second state of each section")
    carry1: list[float] = _reals(MAX_SECTIONS, "What rounding has dropped from Sum1")
    carry2: list[float] = _reals(MAX_SECTIONS, "What rounding has dropped from Sum2")

    asked_pv_low: float = _one(0.0, "Copy of CommandPvLow")
    asked_pv_high: float = _one(0.0, "Copy of CommandPvHigh")
    asked_amplitude: float = _one(0.0, "Copy of TestAmplitude")
    asked_target: int = _one(0, "Copy of TestTarget")
    asked_shape: int = _one(0, "Copy of TestShape")
    asked_every: int = _one(0, "Copy of TestEvery")
    asked_hold: int = _one(0, "Copy of TestHold")
    asked_length: int = _one(0, "Copy of TestLength")
    asked_pulse: int = _one(0, "Copy of TestPulse")
    asked_settle: int = _one(0, "Copy of TestSettle")
    asked_code: int = _one(0, "Copy of CommandCode")
    asked_loop: int = _one(0, "Copy of CommandLoop")
    asked_owner: int = _one(0, "Copy of CommandOwner")
    asked_bank: int = _one(0, "Copy of CommandBank")
    asked_checksum: int = _one(0, "Checksum of these copies")
    answer: int = _one(0, "The result so far of the command in hand")
    loading: bool = _one(False, "That command loads the shadow bank")

    test_amplitude: float = _one(0.0, "Size of the test signal")
    test_shape: int = _one(0, "Its shape")
    test_hold: int = _one(0, "Rows before the first move")
    test_length: int = _one(0, "Rows from the first move on")
    test_pulse: int = _one(0, "Rows in each pulse")
    test_rest: float = _one(0.0, "The operator's setpoint or manual OP when the test began")
    test_offset: float = _one(0.0, "The test signal now")
    test_row: int = _one(0, "Rows played")
    test_scan: int = _one(0, "Scans played of this row")
    rows_left: int = _one(0, "Rows until the test ends")
    prbs: int = _one(0, "Shift register of the PRBS")
    op_excess: float = _one(0.0, "Sum over this row of the OP less its first value")
    page_number: int = _one(-1, "The page shown")


@dataclass
class Variables(Inputs, Shared, Outputs, Retained, Volatile):
    """All of them, with the tags as attributes of `tags`."""

    tags: SimpleNamespace = field(default_factory=SimpleNamespace)
    capacity: int = 0
    real_bits: int = 0
