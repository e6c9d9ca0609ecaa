"""The controller: sections, limits, anti-windup and bumpless transfer."""

from __future__ import annotations

from fritae_hil.plc.checksum import LARGEST
from fritae_hil.plc.codes import Mode, Phase, Target, Trip
from fritae_hil.plc.program.functions import suits
from fritae_hil.plc.program.variables import Variables
from fritae_hil.plc.tags import BANK_HEADER, MAX_BRANCHES, MAX_SECTIONS


class Regulator(Variables):
    """Turns the inputs and the test signal into the OP."""

    def check_inputs(self) -> None:
        """Check the inputs. Any comparison with NaN is false, so NaN never counts as good."""
        self.limits_good = (
            abs(self.op_low) <= LARGEST
            and abs(self.op_high) <= LARGEST
            and self.op_low <= self.op_high
            and self.op_rate >= 0.0
        )
        self.inputs_good = (
            self.limits_good
            and self.pv_good
            and abs(self.pv) <= LARGEST
            and abs(self.setpoint) <= LARGEST
            and self.cycle_time > 0.0
            and self.cycle_time <= LARGEST
        )
        self.ready = (
            self.inputs_good
            and not self.abort
            and abs(self.manual_op) <= LARGEST
            and self.pv_low < self.pv_high
            and self.heartbeat_timeout > 0.0
            and self.heartbeat_timeout <= LARGEST
        )

    def choose_mode(self) -> None:
        """Choose the mode and the setpoint."""
        if not self.auto:
            self.mode = Mode.MANUAL
        elif not self.inputs_good:
            self.mode = Mode.FROZEN
        elif suits(self.active[0], self.cycle_time):
            self.mode = Mode.AUTO
        else:
            self.mode = Mode.NO_CONTROLLER
        self.sp = self.setpoint
        if self.phase != Phase.IDLE and self.record_target == Target.SETPOINT:
            self.sp += self.test_offset

    def regulate(self) -> None:
        """Compute the OP."""
        if self.mode == Mode.AUTO:
            deviation = self.sp - self.pv
            if self.swapped or not self.closed:
                # Take over at rest from the present OP, so that nothing bumps.
                self.sp_anchor = self.sp
                if self.closed:
                    self.sp_anchor = self.sp_before
                self.pv_anchor = self.pv
                self.bias = self.op
                # But an OP that a runaway has left would carry the PV further off. Go on from
                # the state before the test or trial instead.
                if self.retreating:
                    self.sp_anchor = self.rest_sp
                    self.pv_anchor = self.rest_pv
                    self.bias = self.rest_op
                deviation = self.sp - self.sp_anchor
                for section in range(MAX_SECTIONS):
                    self.sum1[section] = 0.0
                    self.sum2[section] = 0.0
                    self.carry1[section] = 0.0
                    self.carry2[section] = 0.0
            # A limit that has moved past the OP must leave no windup behind.
            if self.op > self.op_high:
                self.bias -= self.op - self.op_high
            elif self.op < self.op_low:
                self.bias += self.op_low - self.op
            # A bank holds the sample time; then each branch's section count, setpoint weight and
            # integral action; then each section's n0, n1, n2, d1, d2. With d = z - 1, a section is
            # the biquad (n0 d^2 + n1 d + n2) / (d^2 + d1 d + d2). Branches add; sections cascade.
            wanted = 0.0
            stop = 0
            for branch in range(MAX_BRANCHES):
                start = stop
                stop = start + round(self.active[3 * branch + 1])
                if stop > start:
                    # Integrating branches need the true error. The others act on changes, so
                    # that an operating point far from zero costs no digits.
                    direction = self.active[3 * branch + 3]
                    integrating = abs(direction) > 0.0
                    if integrating:
                        flow = deviation
                    else:
                        flow = self.active[3 * branch + 2] * (self.sp - self.sp_anchor)
                        flow -= self.pv - self.pv_anchor
                    # Time stops for an integrating branch, fractional memory and all, while
                    # the error drives it into a limit.
                    paused = direction * deviation * float(self.limited) > 0.0
                    for section in range(start, stop):
                        first = BANK_HEADER + 5 * section
                        filtered = self.active[first] * flow + self.sum1[section]
                        if not paused:
                            rise = self.active[first + 1] * flow - self.active[first + 3] * filtered
                            rise += self.sum2[section]
                            # Nor may its memory push the last integrator on into the limit.
                            if (
                                integrating
                                and section == stop - 1
                                and rise * float(self.limited) > 0.0
                            ):
                                rise = 0.0
                            # Compensated sums: what rounding drops is added in the next scan.
                            rise += self.carry1[section]
                            raised = self.sum1[section] + rise
                            self.carry1[section] = rise - (raised - self.sum1[section])
                            self.sum1[section] = raised
                            rise = self.active[first + 2] * flow - self.active[first + 4] * filtered
                            rise += self.carry2[section]
                            raised = self.sum2[section] + rise
                            self.carry2[section] = rise - (raised - self.sum2[section])
                            self.sum2[section] = raised
                        flow = filtered
                    wanted += flow
            wanted += self.bias
        else:
            wanted = self.manual_op
            if self.phase != Phase.IDLE and self.record_target == Target.OUTPUT:
                wanted += self.test_offset
        self.closed = self.mode == Mode.AUTO
        self.swapped = False
        self.retreating = False
        self.sp_before = self.sp
        if not abs(wanted) <= LARGEST:
            wanted = self.op
            self.closed = False
            self.trip = Trip.BAD_OUTPUT
        # Apply the rate limit, then the range, which prevails. With unusable limits, hold.
        self.limited = 0
        if self.limits_good:
            allowed = wanted
            if self.op_rate > 0.0:
                reach = 0.0
                if self.cycle_time > 0.0:
                    reach = self.op_rate * self.cycle_time
                if wanted > self.op + reach:
                    allowed = self.op + reach
                elif wanted < self.op - reach:
                    allowed = self.op - reach
            if allowed > self.op_high:
                allowed = self.op_high
            elif allowed < self.op_low:
                allowed = self.op_low
            if wanted > allowed:
                self.limited = 1
            elif wanted < allowed:
                self.limited = -1
            self.op = allowed
        if self.mode == Mode.AUTO:
            self.manual_op = self.op
