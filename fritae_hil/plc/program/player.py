"""The test player, the recorder and the page window."""

from __future__ import annotations

from fritae_hil.plc.checksum import LARGEST
from fritae_hil.plc.codes import Phase, RecordState, Result, Shape, Target
from fritae_hil.plc.program.functions import mix_real, suits
from fritae_hil.plc.program.variables import Variables
from fritae_hil.plc.tags import PAGE_ROWS

_LONGEST_SETTLING = 1_000_000_000


class Player(Variables):
    """Plays one test at a time and keeps its record."""

    def check_test(self) -> None:
        """Refuse a test that is malformed, does not fit the mode or would leave the limits."""
        centre = self.manual_op
        lowest = self.op_low
        highest = self.op_high
        if self.asked_target == Target.SETPOINT:
            centre = self.setpoint
            lowest = max(self.pv_low, self.asked_pv_low)
            highest = min(self.pv_high, self.asked_pv_high)
        there = centre + self.asked_amplitude
        back = centre
        if self.asked_shape != Shape.STEP:
            back = centre - self.asked_amplitude
        if (
            self.asked_target < Target.SETPOINT
            or self.asked_target > Target.OUTPUT
            or self.asked_shape < Shape.STEP
            or self.asked_shape > Shape.PRBS
            or self.asked_every < 1
            or self.asked_hold < 0
            or self.asked_length < 1
            or self.asked_settle < 0
            or self.asked_settle > _LONGEST_SETTLING
            or not abs(self.asked_amplitude) <= LARGEST
            or (self.asked_shape != Shape.STEP and self.asked_pulse < 1)
        ):
            self.answer = Result.BAD_TEST
        elif self.asked_hold > self.capacity - self.asked_length:
            self.answer = Result.RECORD_TOO_LONG
        elif self.asked_shape == Shape.DOUBLET and self.asked_pulse > self.asked_length // 2:
            self.answer = Result.BAD_TEST
        elif self.auto != (self.asked_target == Target.SETPOINT):
            self.answer = Result.WRONG_MODE
        elif min(there, back) < lowest or max(there, back) > highest:
            self.answer = Result.OUTSIDE_LIMITS
        elif self.auto and not (self.loading or suits(self.active[0], self.cycle_time)):
            self.answer = Result.NO_CONTROLLER

    def start_test(self) -> None:
        """Start the test, in place of the last record."""
        self.test_amplitude = self.asked_amplitude
        self.test_shape = self.asked_shape
        self.test_hold = self.asked_hold
        self.test_length = self.asked_length
        self.test_pulse = self.asked_pulse
        self.test_rest = self.manual_op
        if self.auto:
            self.test_rest = self.setpoint
        self.test_row = 0
        self.test_scan = 0
        self.rows_left = self.asked_hold + self.asked_length + self.asked_settle
        self.prbs = 127
        self.phase = Phase.HOLD
        # Empty the recorder first: a power failure must not leave old rows under the new id.
        self.record_state = RecordState.RUNNING
        self.record_rows = 0
        self.record_sum = 1
        self.record_id = self.asked_checksum
        self.record_every = self.asked_every
        self.record_target = self.asked_target
        self.record_bank = self.active_checksum
        self.page_number = -1

    def play(self) -> None:
        """Set the test signal for the row that begins."""
        moved = self.test_row - self.test_hold
        self.test_offset = 0.0
        if moved >= self.test_length:
            self.phase = Phase.SETTLE
        elif moved >= 0:
            self.phase = Phase.EXCITE
            if self.test_shape == Shape.STEP:
                self.test_offset = self.test_amplitude
            elif self.test_shape == Shape.DOUBLET:
                if moved < self.test_pulse:
                    self.test_offset = self.test_amplitude
                elif moved < 2 * self.test_pulse:
                    self.test_offset = -self.test_amplitude
            else:
                # Seven bits, fed back from the top two: the sequence repeats after 127.
                if moved > 0 and moved % self.test_pulse == 0:
                    self.prbs = 2 * (self.prbs % 64) + (self.prbs // 64 + self.prbs // 32) % 2
                self.test_offset = self.test_amplitude
                if self.prbs < 64:
                    self.test_offset = -self.test_amplitude

    def record(self) -> None:
        """Record this scan, and move the test on."""
        row = self.record_rows
        if self.record_state == RecordState.RUNNING:
            if self.test_scan == 0:
                self.record_sp[row] = self.sp
                self.record_pv[row] = self.pv
                self.record_op[row] = self.op
                self.op_excess = 0.0
            self.op_excess += self.op - self.record_op[row]
        self.test_scan += 1
        if self.test_scan >= self.record_every:
            self.test_scan = 0
            self.test_row += 1
            self.rows_left -= 1
            if self.record_state == RecordState.RUNNING:
                self.record_op[row] += self.op_excess / float(self.record_every)
                self.record_sum = mix_real(self.record_sum, self.record_sp[row])
                self.record_sum = mix_real(self.record_sum, self.record_pv[row])
                self.record_sum = mix_real(self.record_sum, self.record_op[row])
                self.record_rows += 1
                if self.record_rows >= self.test_hold + self.test_length:
                    self.record_state = RecordState.COMPLETE

    def show_page(self) -> None:
        """Show the page of a finished record that is asked for."""
        page = self.tags.page_request
        if (
            self.record_state < RecordState.COMPLETE
            or page < 0
            or page > self.capacity // PAGE_ROWS
        ):
            self.page_number = -1
        elif (
            page != self.page_number
            or page != self.tags.page_number
            or self.tags.page_record != self.record_id
        ):
            self.tags.page_number = -1
            for index in range(PAGE_ROWS):
                row = page * PAGE_ROWS + index
                if row < self.record_rows:
                    self.tags.page_sp[index] = self.record_sp[row]
                    self.tags.page_pv[index] = self.record_pv[row]
                    self.tags.page_op[index] = self.record_op[row]
                else:
                    self.tags.page_sp[index] = 0.0
                    self.tags.page_pv[index] = 0.0
                    self.tags.page_op[index] = 0.0
            self.page_number = page
        self.tags.page_record = self.record_id
        self.tags.page_number = self.page_number
