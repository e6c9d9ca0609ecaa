"""The block's half of the handshake."""

from __future__ import annotations

from fritae_hil.plc.checksum import LARGEST
from fritae_hil.plc.codes import BankState, Code, Phase, Result, Target, Trip
from fritae_hil.plc.program.functions import mix, mix_real, suits
from fritae_hil.plc.program.player import Player
from fritae_hil.plc.tags import BANK_LENGTH, LAST_COUNT, MAX_BRANCHES, MAX_SECTIONS


class Commands(Player):
    """Takes one complete command at a time, and carries it out wholly or not at all."""

    def take_command(self) -> None:
        """Answer the next command, if it is complete and no other tool holds the block."""
        sequence = self.ack_sequence % LAST_COUNT + 1
        if self.tags.command_sequence == sequence:
            self.copy_command()
            self.asked_checksum = mix(1, self.asked_target)
            self.asked_checksum = mix(self.asked_checksum, self.asked_shape)
            self.asked_checksum = mix(self.asked_checksum, self.asked_every)
            self.asked_checksum = mix(self.asked_checksum, self.asked_hold)
            self.asked_checksum = mix(self.asked_checksum, self.asked_length)
            self.asked_checksum = mix(self.asked_checksum, self.asked_pulse)
            self.asked_checksum = mix(self.asked_checksum, self.asked_settle)
            self.asked_checksum = mix(self.asked_checksum, self.asked_code)
            self.asked_checksum = mix(self.asked_checksum, self.asked_loop)
            self.asked_checksum = mix(self.asked_checksum, self.asked_owner)
            self.asked_checksum = mix(self.asked_checksum, self.asked_bank)
            self.asked_checksum = mix(self.asked_checksum, sequence)
            self.asked_checksum = mix_real(self.asked_checksum, self.asked_pv_low)
            self.asked_checksum = mix_real(self.asked_checksum, self.asked_pv_high)
            self.asked_checksum = mix_real(self.asked_checksum, self.asked_amplitude) + 1
            heard = self.owner == 0 or self.owner == self.asked_owner
            if heard and self.asked_checksum == self.tags.command_checksum:
                self.check_command()
                if self.answer == Result.DONE:
                    self.carry_out()
                self.silence = 0.0
                self.banks_stale = True
                self.ack_result = self.answer
                self.ack_checksum = self.asked_checksum
                self.ack_sequence = sequence

    def copy_command(self) -> None:
        """Work on copies, since the tags may change in the middle of a scan."""
        self.asked_pv_low = self.tags.command_pv_low
        self.asked_pv_high = self.tags.command_pv_high
        self.asked_amplitude = self.tags.test_amplitude
        self.asked_target = self.tags.test_target
        self.asked_shape = self.tags.test_shape
        self.asked_every = self.tags.test_every
        self.asked_hold = self.tags.test_hold
        self.asked_length = self.tags.test_length
        self.asked_pulse = self.tags.test_pulse
        self.asked_settle = self.tags.test_settle
        self.asked_code = self.tags.command_code
        self.asked_loop = self.tags.command_loop
        self.asked_owner = self.tags.command_owner
        self.asked_bank = self.tags.command_bank

    def check_command(self) -> None:
        """Make every check before anything changes."""
        stopping = (
            self.asked_code == Code.RELEASE
            or self.asked_code == Code.STOP_TEST
            or self.asked_code == Code.REVERT
        )
        guarded = self.asked_code == Code.START_TEST or self.asked_code == Code.COMMIT
        self.loading = (
            self.asked_code == Code.COMMIT
            or self.asked_code == Code.RESTORE
            or (
                self.asked_code == Code.START_TEST
                and self.asked_target == Target.SETPOINT
                and self.asked_bank != self.active_checksum
            )
        )
        self.answer = Result.DONE
        if self.asked_loop != self.loop_id:
            self.answer = Result.WRONG_LOOP
        elif self.asked_code < Code.CLAIM or self.asked_code > Code.RESTORE:
            self.answer = Result.UNKNOWN_COMMAND
        elif self.asked_owner < 1 or (self.owner == 0 and self.asked_code != Code.CLAIM):
            self.answer = Result.NOT_OWNER
        elif not (self.write_enable or stopping):
            self.answer = Result.WRITE_DISABLED
        elif not stopping and self.asked_code != Code.CLAIM:
            if self.phase != Phase.IDLE or (self.loading and self.bank_state != BankState.KEPT):
                self.answer = Result.BUSY
            elif self.asked_code == Code.CONFIRM and self.bank_state != BankState.TRIAL:
                self.answer = Result.NO_TRIAL
            elif self.asked_code == Code.CONFIRM and self.asked_bank != self.active_checksum:
                self.answer = Result.WRONG_BANK
            elif guarded and not self.ready:
                self.answer = Result.NOT_READY
            elif guarded and not (
                self.pv >= self.pv_low
                and self.pv <= self.pv_high
                and self.pv >= self.asked_pv_low
                and self.pv <= self.asked_pv_high
            ):
                self.answer = Result.OUTSIDE_LIMITS
            elif self.asked_code == Code.START_TEST:
                self.check_test()
        if self.answer == Result.DONE and self.loading:
            self.stage_bank()

    def stage_bank(self) -> None:
        """Copy the shadow bank and check the copy."""
        digest = 1
        sound = True
        for index in range(BANK_LENGTH):
            self.staged[index] = self.tags.shadow_bank[index]
            digest = mix_real(digest, self.staged[index])
            sound = sound and abs(self.staged[index]) <= LARGEST
        sections = 0
        for branch in range(MAX_BRANCHES):
            declared = self.staged[3 * branch + 1]
            if declared >= 0.0 and declared <= float(MAX_SECTIONS):
                sections += round(declared)
                sound = sound and abs(declared - float(round(declared))) <= 0.0
            else:
                sound = False
        # Only the empty bank has no sample time, and a test cannot run under that.
        if digest + 1 != self.asked_bank:
            self.answer = Result.BAD_CHECKSUM
        elif not sound or sections > MAX_SECTIONS or (sections > 0) != (self.staged[0] > 0.0):
            self.answer = Result.BAD_BANK
        elif sections == 0:
            if self.asked_code == Code.START_TEST:
                self.answer = Result.NO_CONTROLLER
        elif not suits(self.staged[0], self.cycle_time):
            self.answer = Result.WRONG_SAMPLE_TIME

    def carry_out(self) -> None:
        """Carry the command out."""
        if self.loading:
            for index in range(BANK_LENGTH):
                self.active[index] = self.staged[index]
            self.swapped = self.active_checksum != self.asked_bank
            self.active_checksum = self.asked_bank
        if self.asked_code == Code.START_TEST or self.asked_code == Code.COMMIT:
            self.trip_cause = Trip.NONE
            self.trip_low = self.asked_pv_low
            self.trip_high = self.asked_pv_high
            if self.bank_state == BankState.KEPT:
                self.note_rest()
        if self.asked_code == Code.CLAIM:
            self.owner = self.asked_owner
        elif self.asked_code == Code.RELEASE:
            self.owner = 0
            self.trip = Trip.LAPTOP
        elif self.asked_code == Code.START_TEST:
            if self.loading:
                self.bank_state = BankState.TEST
            self.start_test()
        elif self.asked_code == Code.STOP_TEST:
            if self.phase != Phase.IDLE:
                self.trip = Trip.LAPTOP
        elif self.asked_code == Code.COMMIT:
            self.bank_state = BankState.TRIAL
        elif self.asked_code == Code.REVERT:
            self.trip = Trip.LAPTOP
        else:
            self.keep_active_bank()

    def note_rest(self) -> None:
        """Note the state that a trip may have to return to."""
        self.rest_op = self.op
        self.rest_sp = self.setpoint
        self.rest_pv = self.pv

    def keep_active_bank(self) -> None:
        """CONFIRM and RESTORE: keep the active bank."""
        if self.kept_checksum != self.active_checksum:
            # One bank at a time, so that a power failure always leaves the other whole.
            self.rewriting_previous = True
            for index in range(BANK_LENGTH):
                self.previous[index] = self.kept[index]
            self.rewriting_previous = False
            self.rewriting_kept = True
            for index in range(BANK_LENGTH):
                self.kept[index] = self.active[index]
            self.rewriting_kept = False
            self.previous_checksum = self.kept_checksum
            self.kept_checksum = self.active_checksum
        self.bank_state = BankState.KEPT
