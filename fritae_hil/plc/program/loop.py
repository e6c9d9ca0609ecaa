"""One scan of the function block, with its start-up, watchdog, trips and status."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any, Self

import numpy as np

from fritae_hil.plc.checksum import LARGEST
from fritae_hil.plc.codes import BankState, Mode, Phase, RecordState, Target, Trip
from fritae_hil.plc.coefficients import CoefficientSet
from fritae_hil.plc.driver import TagType
from fritae_hil.plc.program.commands import Commands
from fritae_hil.plc.program.functions import mix_real, suits
from fritae_hil.plc.program.regulator import Regulator
from fritae_hil.plc.program.variables import RECORD_LENGTH
from fritae_hil.plc.tags import (
    BANK_LENGTH,
    INTERFACE_VERSION,
    LAST_COUNT,
    PROBE_INTEGER,
    PROBE_REAL,
    REAL_BITS,
    Precision,
    attribute_name,
    tag_table,
)

REAL_TYPES: dict[Precision, Callable[[Any], Any]] = {"REAL": np.float32, "LREAL": float}
"""Whatever is put into a real variable from outside must be of this type."""


class Loop(Commands, Regulator):
    """The whole block."""

    @classmethod
    def downloaded(cls, bank: CoefficientSet, capacity: int) -> Self:
        """The block's memory as it is before the first scan ever."""
        real = REAL_TYPES[bank.precision]
        loop = cls(capacity=capacity, real_bits=REAL_BITS[bank.precision])
        for variable in fields(cls):
            if length := variable.metadata.get("length"):
                length = capacity if length == RECORD_LENGTH else length
                setattr(loop, variable.name, [real(0)] * length)
            elif isinstance(variable.default, float):
                setattr(loop, variable.name, real(variable.default))
        for tag in tag_table(bank.precision):
            zero = 0 if tag.type is TagType.DINT else real(0)
            setattr(
                loop.tags, attribute_name(tag.name), [zero] * tag.length if tag.length else zero
            )
        loop.kept = list(map(real, bank.values))
        return loop

    def scan(self) -> None:
        """Call this block once in every cycle of a cyclic task."""
        if not self.started:
            self.start_up()
        self.scans = self.scans % LAST_COUNT + 1
        self.check_inputs()
        if self.owner != 0:
            self.watch_heartbeat()
        if self.phase != Phase.IDLE or self.bank_state != BankState.KEPT:
            if self.trip == Trip.NONE:
                self.watch_loop()
        else:
            self.trip = Trip.NONE
        # A trip or the end of a test comes first. A command waits for the next scan.
        finished = self.phase != Phase.IDLE and self.rows_left == 0
        if self.trip == Trip.NONE and not finished:
            self.take_command()
        if self.trip != Trip.NONE or finished:
            self.end_test_or_trial()
        if self.phase != Phase.IDLE and self.test_scan == 0:
            self.play()
        self.choose_mode()
        self.regulate()
        if self.phase != Phase.IDLE:
            self.record()
        elif self.bank_state == BankState.TRIAL and self.mode == Mode.MANUAL:
            self.note_rest()
        self.show_page()
        self.publish()

    def start_up(self) -> None:
        """After a restart, run the kept bank from the manual OP, or the OP before a test."""
        self.started = True
        self.restarts = self.restarts % LAST_COUNT + 1
        self.trip = Trip.RESTART
        self.kept_checksum = 1
        self.previous_checksum = 1
        for index in range(BANK_LENGTH):
            # If the power failed while a bank was being kept, go back to the old one.
            if self.rewriting_kept:
                self.kept[index] = self.previous[index]
            elif self.rewriting_previous:
                self.previous[index] = self.kept[index]
            self.active[index] = self.kept[index]
            self.kept_checksum = mix_real(self.kept_checksum, self.kept[index])
            self.previous_checksum = mix_real(self.previous_checksum, self.previous[index])
        self.rewriting_kept = False
        self.rewriting_previous = False
        self.kept_checksum += 1
        self.previous_checksum += 1
        self.active_checksum = self.kept_checksum
        if self.phase != Phase.IDLE or self.bank_state != BankState.KEPT:
            self.manual_op = self.rest_op
        if abs(self.manual_op) <= LARGEST:
            self.op = self.manual_op

    def watch_heartbeat(self) -> None:
        """Drop an owner that has fallen silent."""
        beat = self.tags.heartbeat
        if beat != self.last_beat and self.tags.heartbeat_owner == self.owner:
            self.silence = 0.0
        elif self.elapsed > 0.0:
            self.silence += self.elapsed
        else:
            self.silence += self.cycle_time
        self.last_beat = beat
        if not self.silence <= self.heartbeat_timeout:
            self.owner = 0

    def watch_loop(self) -> None:
        """Look for a reason to end the test or trial."""
        if self.abort:
            self.trip = Trip.ABORT
        elif not self.ready:
            self.trip = Trip.BAD_INPUT
        elif self.pv < self.pv_low or self.pv < self.trip_low:
            self.trip = Trip.PV_LOW
        elif self.pv > self.pv_high or self.pv > self.trip_high:
            self.trip = Trip.PV_HIGH
        elif not self.write_enable:
            self.trip = Trip.WRITE_DISABLED
        elif self.owner == 0:
            self.trip = Trip.HEARTBEAT
        elif self.phase != Phase.IDLE:
            centre = self.manual_op
            if self.auto:
                centre = self.setpoint
            switched = self.auto != (self.record_target == Target.SETPOINT)
            if switched or abs(centre - self.test_rest) > 0.0:
                self.trip = Trip.OPERATOR_CHANGE

    def end_test_or_trial(self) -> None:
        """End the test signal. After a trip, or a test under a lent bank, run the kept bank."""
        running = self.phase != Phase.IDLE or self.bank_state != BankState.KEPT
        if running and (self.trip != Trip.NONE or self.bank_state == BankState.TEST):
            for index in range(BANK_LENGTH):
                self.active[index] = self.kept[index]
            self.swapped = self.active_checksum != self.kept_checksum
            self.active_checksum = self.kept_checksum
            self.bank_state = BankState.KEPT
            self.banks_stale = True
            self.retreating = (
                self.swapped
                and self.trip != Trip.NONE
                and (self.trip == Trip.PV_LOW or self.trip == Trip.PV_HIGH or self.limited != 0)
            )
            # Where no controller can bring the loop back, put the OP back.
            uncontrolled = not suits(self.kept[0], self.cycle_time)
            if self.auto and (uncontrolled or (self.phase != Phase.IDLE and not self.inputs_good)):
                self.manual_op = self.rest_op
        if running and self.trip != Trip.NONE:
            self.trip_cause = self.trip
            self.trip_count = self.trip_count % LAST_COUNT + 1
        if self.record_state == RecordState.RUNNING:
            self.record_state = RecordState.ABORTED
        self.phase = Phase.IDLE
        self.rows_left = 0
        self.trip = Trip.NONE

    def publish(self) -> None:
        """Fill the read-only tags. The block keeps nothing in them, since Modbus can write them."""
        self.testing = self.phase != Phase.IDLE
        self.on_trial = self.bank_state == BankState.TRIAL
        # A wrong probe shows that the tags' memory was cleared, as a download may do.
        if self.banks_stale or self.tags.probe_integer != PROBE_INTEGER:
            self.banks_stale = False
            for index in range(BANK_LENGTH):
                self.tags.active_bank[index] = self.active[index]
                self.tags.kept_bank[index] = self.kept[index]
                self.tags.previous_bank[index] = self.previous[index]
        self.tags.probe_integer = PROBE_INTEGER
        self.tags.interface_version = INTERFACE_VERSION
        self.tags.real_bits = self.real_bits
        self.tags.loop_id = self.loop_id
        self.tags.owner = self.owner
        self.tags.restarts = self.restarts
        self.tags.scans = self.scans
        self.tags.mode = self.mode
        self.tags.write_enable = int(self.write_enable)
        self.tags.ready = int(self.ready)
        self.tags.limited = self.limited
        self.tags.bank_state = self.bank_state
        self.tags.active_checksum = self.active_checksum
        self.tags.kept_checksum = self.kept_checksum
        self.tags.previous_checksum = self.previous_checksum
        self.tags.trip_cause = self.trip_cause
        self.tags.trip_count = self.trip_count
        self.tags.phase = self.phase
        self.tags.rows_left = self.rows_left
        self.tags.record_capacity = self.capacity
        self.tags.record_id = self.record_id
        self.tags.record_rows = self.record_rows
        self.tags.record_every = self.record_every
        self.tags.record_target = self.record_target
        self.tags.record_bank = self.record_bank
        self.tags.record_checksum = self.record_sum + 1
        self.tags.record_state = self.record_state
        self.tags.probe_real = PROBE_REAL
        self.tags.cycle_time = self.cycle_time
        self.tags.heartbeat_timeout = self.heartbeat_timeout
        self.tags.pv = self.pv
        self.tags.sp = self.sp
        self.tags.op = self.op
        self.tags.pv_low = self.pv_low
        self.tags.pv_high = self.pv_high
        self.tags.op_low = self.op_low
        self.tags.op_high = self.op_high
        self.tags.op_rate = self.op_rate
        # The acknowledgement goes last: once it shows, all the rest is current.
        self.tags.ack_result = self.ack_result
        self.tags.ack_checksum = self.ack_checksum
        self.tags.ack_sequence = self.ack_sequence
