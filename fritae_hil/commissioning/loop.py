"""The steps that commission one loop."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from fritae_hil.commissioning import plans
from fritae_hil.commissioning.deployment import Deployment, admit, find_deployment
from fritae_hil.commissioning.folder import RunFolder, Ticket
from fritae_hil.commissioning.kind import Check, Setting, Snapshot
from fritae_hil.commissioning.link import Link, Progress
from fritae_hil.commissioning.loading import load_config, load_run_config
from fritae_hil.commissioning.plans import Line, NotConfirmedError, Plan
from fritae_hil.commissioning.reporting import update_report
from fritae_hil.commissioning.session import Session, exclusive, journalled
from fritae_hil.commissioning.status import LoopStatus, advise, name_controller
from fritae_hil.commissioning.trial import (
    Trial,
    can_reopen,
    holds_setpoint,
    record_test,
    watch_time,
)
from fritae_hil.commissioning.tuning import tune_run
from fritae_hil.commissioning.verification import Verification
from fritae_hil.commissioning.watching import await_rest, observe, steadiness
from fritae_hil.control.recording import Recording
from fritae_hil.errors import (
    ConfigError,
    DataError,
    FritaeError,
    SafetyError,
    StorageError,
    TagError,
)
from fritae_hil.plc.plugins import create_driver
from fritae_hil.tuning.result import TuningResult


class Loop:
    """One loop on a PLC, and one run folder. Each step blocks, connects, and disconnects.

    A step that fails or is interrupted ends its test and leaves the earlier controller running.
    Its error says which controller the PLC then reported.

    Parameters
    ----------
    source
        A loop's TOML file, to begin a run, or a run folder, to go on with one.
    out
        The folder for a new run; by default a new one under ``runs``. It is made by the first
        step that writes.
    confirm
        Is shown each `Plan`, and returns whether the step may write. True allows every step.
    progress
        Is told what a step is doing, several times a second.

    Examples
    --------
    >>> loop = Loop("loop.toml", confirm=True)  # doctest: +SKIP
    >>> loop.run().itae_after  # doctest: +SKIP
    """

    def __init__(
        self,
        source: str | Path,
        *,
        out: str | Path | None = None,
        confirm: bool | Callable[[Plan], bool] = False,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        source = Path(source)
        if source.is_dir():
            if out is not None:
                raise ConfigError(f"{source} is a run folder already. Remove --out.")
            self._folder = RunFolder(source)
            self._file = load_run_config(self._folder)
        else:
            self._file = load_config(source)
            name = self._file.config.name
            self._folder = RunFolder.propose(name) if out is None else RunFolder(Path(out))
            self._folder.require_unused()
        self._new = not source.is_dir()
        self._config = self._file.config
        self._kind = self._file.create_kind()
        self._driver = create_driver(self._file.connection(), self._kind.tags)
        self._confirm = confirm if callable(confirm) else lambda _: confirm
        self._progress = progress or (lambda _: None)

    @property
    def folder(self) -> Path:
        """Where the steps save their work."""
        return self._folder.path

    def check(self) -> tuple[Check, ...]:
        """Read, without writing, whether the loop is ready for the experiment."""
        kind, test = self._kind, self._config.test
        with self._connected() as link:
            checks = [
                Check(name="connection", outcome="ok", detail=self._config.connection.describe()),
                Check(
                    name="tags", outcome="ok", detail=f"{len(kind.tags)} found, of the right types."
                ),
                *kind.check(link, test),
            ]
            if all(check.outcome != "failed" for check in checks):
                snapshot = kind.snapshot(link)
                setting = kind.initial() or snapshot.setting
                checks += self._test_checks(snapshot, setting)
                states = observe(kind, link, test.rest, "Watching the loop at rest")
                checks.append(steadiness(states, test, on_setpoint=holds_setpoint(test, setting)))
        return tuple(checks)

    def status(self) -> LoopStatus:
        """Read, without writing, what the loop is doing, and advise what to do next."""
        with self._connected() as link:
            state = self._kind.state(link)
        return LoopStatus(
            loop=self._config.name,
            state=state,
            running=name_controller(self._folder, state),
            advice=advise(self._folder, state, has_watchdog=self._kind.has_watchdog),
        )

    def experiment(self) -> Recording:
        """Run the one test, save its record, and leave the loop as it was."""
        config, folder, test = self._config, self._folder, self._config.test
        if folder.recording.exists():
            raise StorageError(
                f"{folder.path} holds a record, which is never overwritten. "
                "Give the loop's config to begin a new run."
            )
        initial = self._kind.initial()
        with self._connected() as link:
            snapshot, warnings = self._inspect(link, self._kind.check(link, test))
            setting = initial or snapshot.setting
            warnings += plans.require(self._test_checks(snapshot, setting))
            under = "none, as the loop is open" if test.signal == "op" else setting.description
            lines = [("Test", plans.describe_test(test, config)), ("Controller", under)]
            session = Session(self._kind, link, folder, snapshot)
            with self._writing(session, "experiment", lines, warnings), session.claimed():
                await_rest(self._kind, link, test, on_setpoint=holds_setpoint(test, setting))
                record_test(session, "experiment", test, setting, lent=initial is not None)
        return folder.load_experiment(config)[0]

    def fetch(self) -> Path:
        """Save the record of a test that the PLC finished after this tool had stopped."""
        folder = self._folder
        if not folder.ticket.exists():
            raise DataError(f"No test has been started from {folder.path}. Give its run folder.")
        ticket = Ticket.load(folder.ticket)
        if (file := folder.record_file(ticket.purpose)).exists():
            return file
        with self._connected() as link:
            session = Session(self._kind, link, folder, self._kind.snapshot(link))
            lines = [("Fetch", "Turn the pages of the record. The loop is not affected.")]
            with self._writing(session, "fetch", lines, [], guarded=False):
                session.final = session.snapshot.state
                folder.save_record(ticket, self._kind.fetch(link, ticket.number))
        return file

    def tune(self, **overrides: object) -> TuningResult:
        """Tune the record. Keywords replace the config's `TuneOptions`."""
        return tune_run(self.folder, overrides, lambda text: self._progress(Progress(text)))

    def deploy(
        self, result: TuningResult | None = None, *, allow_unreliable: bool = False
    ) -> Deployment:
        """Write a result, by default the run's newest, watch it on trial, and keep it running."""
        return self._deploy(result, allow_unreliable, verify=False)

    def verify(self) -> Verification:
        """Step the setpoint under the deployed controller. Unless it passes, it is rolled back."""
        config, folder = self._config, self._folder
        with self._connected() as link:
            snapshot, warnings = self._inspect(link, self._kind.check(link, None))
            deployment = find_deployment(folder, snapshot.setting.fingerprint)
            if deployment is None:
                raise SafetyError(
                    f"The PLC is running {name_controller(folder, snapshot.state)}, so there is "
                    "nothing to verify. Deploy first, then give that run's folder."
                )
            result = TuningResult.load(folder.find_result(deployment.result_sha256))
            test, previous = config.verification, deployment.previous
            warnings += plans.require(list(plans.verification_checks(test, snapshot.state, result)))
            lines = [
                ("Controller", deployment.description),
                ("Test", plans.describe_test(test, config)),
                ("Unless it passes", f"Go back to {previous.description}."),
            ]
            if self._kind.has_watchdog and not can_reopen(True, previous):
                warnings.append("If the link is lost, the test ends but this controller stays.")
            session = Session(self._kind, link, folder, snapshot)
            trial = Trial(session, config, result, snapshot.setting)
            with (
                self._concluding(trial),
                self._writing(session, "verification", lines, warnings),
                session.claimed(),
            ):
                trial.reopen(deployment)
                trial.verify()
                trial.keep()
        return Verification.load(folder.verification)

    def rollback(self) -> LoopStatus:
        """Put back the controller that the snapshot holds, after ending whatever broke off."""
        kind, folder = self._kind, self._folder
        if not folder.snapshot.exists():
            raise DataError(
                f"{folder.path} holds no snapshot, so no step has written to the PLC from it. "
                "Give the folder of the run to undo."
            )
        original = Snapshot.load(folder.snapshot)
        broken = Snapshot.load(folder.unfinished) if folder.unfinished.exists() else None
        with self._connected() as link:
            warnings = plans.require(kind.check(link, None))
            session = Session(kind, link, folder, kind.snapshot(link))
            found = session.snapshot.setting.fingerprint
            running = name_controller(folder, session.snapshot.state)
            if found != original.setting.fingerprint and not folder.has_written(found):
                warnings.append(f"This replaces {running}.")
            when = f"{original.taken.astimezone():%Y-%m-%d %H:%M}"
            lines = [("Running", running), ("Restore", f"{original.setting.description} of {when}")]
            if broken and not kind.has_watchdog:
                lines.append(("Put back", plans.describe_state(broken.state, self._config)))
            with self._writing(session, "rollback", lines, warnings, guarded=False):
                session.roll_back(original.setting, broken)
        if found != original.setting.fingerprint and (undone := find_deployment(folder, found)):
            with contextlib.suppress(FritaeError):  # the loop is back; a report must not hide that
                update_report(folder, self._config, undone, "rolled_back", "Undone on request.")
        state = session.final or session.snapshot.state
        return LoopStatus(
            loop=self._config.name, state=state, running=name_controller(folder, state), advice=()
        )

    def run(self, *, allow_unreliable: bool = False) -> Verification:
        """Experiment, tune, deploy and verify. A run folder's record and result are reused.

        The new controller stays on trial from its first scan until it has passed.
        """
        if not (self._folder.recording.exists() or self._folder.result.exists()):
            self.experiment()
        if not self._folder.result.exists():
            self.tune()
        self._deploy(None, allow_unreliable, verify=True)
        return Verification.load(self._folder.verification)

    def _deploy(
        self, result: TuningResult | None, allow_unreliable: bool, *, verify: bool
    ) -> Deployment:
        config, folder, test = self._config, self._folder, self._config.verification
        if result is None and not folder.result.exists():
            raise DataError(
                "There is no result to deploy. Give a run folder that has been tuned, "
                "or name a file with --result."
            )
        result = result or TuningResult.load(folder.result)
        doubts = admit(result, config, allow_unreliable=allow_unreliable)
        setting = self._kind.translate(result)
        with self._connected() as link:
            snapshot, warnings = self._inspect(link, self._kind.check(link, None))
            state, previous = snapshot.state, snapshot.setting
            if setting.fingerprint == previous.fingerprint:
                raise SafetyError(
                    "The PLC is running this very controller already, so nothing was written. "
                    "To test it, use fritae verify on the run that deployed it."
                )
            checks = [plans.direction_check(setting, previous)]
            watch = f"Watch it for {watch_time(config, result):.3g} s"
            lines = [
                *plans.describe_result(result),
                ("Write", f"{setting.description}, on trial, in place of {previous.description}"),
            ]
            if verify:
                checks += plans.verification_checks(test, state, result)
                lines.append(("Test", plans.describe_test(test, config)))
                lines.append(("Then", f"Roll back unless it passes. {watch} more, and keep it."))
            else:
                checks += plans.deployment_checks(test, state)
                lines.append(("Then", f"{watch}, and KEEP IT RUNNING, not yet verified."))
            warnings = doubts + warnings + plans.require(checks)
            session = Session(self._kind, link, folder, snapshot)
            trial = Trial(session, config, result, setting)
            with (
                self._concluding(trial),
                self._writing(session, "deployment", lines, warnings),
                session.claimed(),
            ):
                deployment = trial.deploy()
                if verify:
                    trial.verify()
                trial.keep()
        return deployment

    def _test_checks(self, snapshot: Snapshot, setting: Setting) -> list[Check]:
        checks = [plans.limit_check(self._config.test, snapshot.state)]
        if setting is not snapshot.setting:
            checks.append(plans.direction_check(setting, snapshot.setting))
        return checks

    def _inspect(self, link: Link, checks: Sequence[Check]) -> tuple[Snapshot, list[str]]:
        """The loop as it is and the warnings about it, if a step may begin."""
        if self._folder.unfinished.exists() and not self._kind.has_watchdog:
            raise SafetyError(
                "An earlier step broke off and may have left the loop changed. "
                f"First run: fritae rollback {self._folder.argument}"
            )
        warnings = plans.require(checks)
        return self._kind.snapshot(link), warnings

    @contextlib.contextmanager
    def _connected(self) -> Iterator[Link]:
        self._progress(Progress("Connecting"))
        try:
            try:
                self._driver.connect()
            except TagError as error:
                raise TagError(f"{error} {self._kind.tag_advice}") from error
            yield Link(self._driver, self._progress)
        finally:
            self._driver.close()

    @contextlib.contextmanager
    def _writing(
        self,
        session: Session,
        step: str,
        lines: Sequence[Line],
        warnings: Sequence[str],
        *,
        guarded: bool = True,
    ) -> Iterator[None]:
        """Ask for confirmation, then open the run folder and the journal."""
        config, device = self._config, self._config.connection.describe()
        guards = [
            ("Limits", plans.describe_limits(config.test, config)),
            ("Safety", self._kind.safeguard),
        ]
        now = plans.describe_state(session.snapshot.state, config)
        plan = Plan(
            step=step,
            loop=config.name,
            lines=(
                ("PLC", device),
                ("Now", now),
                *lines,
                *(guards if guarded else ()),
                ("Run folder", str(self.folder)),
            ),
            warnings=tuple(warnings),
        )
        if not self._confirm(plan):
            raise NotConfirmedError(plan)
        with exclusive(f"{device} {[tag.address for tag in self._kind.tags]}"):
            if self._new:
                self._folder.create(config.name, self._file.text, self._file.folder)
                self._new = False
            with journalled(session, step):
                yield

    @contextlib.contextmanager
    def _concluding(self, trial: Trial) -> Iterator[None]:
        """Save a trial's outcome and its report, however it ends."""
        try:
            yield
        except BaseException as failure:
            with contextlib.suppress(FritaeError):
                trial.conclude(failure)
            raise
        try:
            trial.conclude(None)
        except FritaeError as error:
            raise type(error)(f"{error}\nThe new controller was kept and is running.") from error
