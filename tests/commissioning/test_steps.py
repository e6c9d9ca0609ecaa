"""Each step against a simulated PLC, through the Python API."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fritae_hil.commissioning import Loop, NotConfirmedError, Verification
from fritae_hil.errors import DataError, RefusalError, SafetyError, StorageError, VerificationError
from fritae_hil.plc.codes import BankState, Mode, Phase
from fritae_hil.recordings import read_recording
from fritae_hil.tuning.options import TuneOptions
from fritae_hil.tuning.result import Finding, TuningResult
from tests.commissioning.bench import CONFIG, journal, saved_bank

NO_CONTROLLER = {"kp": 0, "ki": 0}


def outcomes(checks):
    return {check.name: check.outcome for check in checks}


def test_check_passes_a_healthy_loop_and_writes_nothing(bench, folder):
    found = outcomes(bench.loop(folder).check())
    assert found.pop("clock") == "warning"  # the simulator runs faster than real time
    assert set(found.values()) == {"ok"}
    assert {"connection", "tags", "sample time", "steadiness"} <= found.keys()
    assert not bench.written
    assert not folder.exists()


@pytest.mark.parametrize(
    ("rig", "config", "name"),
    [
        ({"plc": {"loop_id": 2}}, {}, "loop id"),
        ({"plc": {"sample_time": 0.5}}, {}, "sample time"),
        ({"plc": {"write_enable": False}}, {}, "write enable"),
        ({"plc": {"auto": False}}, {}, "mode"),
        ({"plc": NO_CONTROLLER}, {}, "mode"),
        ({}, {"test": {"signal": "op"}, "verify": {"step": 5}}, "mode"),
        ({}, {"test": {"pv_high": 54}}, "limits"),
        ({}, {"test": {"pv_low": 51}}, "limits"),
        ({}, {"test": {"shape": "doublet", "pulse": 5, "pv_low": 47}}, "limits"),
        ({"plc": {"pv_high": 54}}, {}, "limits"),
        (
            {"plc": {"auto": False}},
            {"test": {"signal": "op", "step": 70}, "verify": {"step": 5}},
            "limits",
        ),
    ],
)
def test_a_loop_that_fails_a_check_is_not_written_to(bench, folder, rig, config, name):
    bench.reset(**rig)
    loop = bench.loop(folder, **config)
    assert outcomes(loop.check())[name] == "failed"
    with pytest.raises(SafetyError, match=f"nothing was written.\n  {name}: "):
        loop.experiment()
    assert not bench.written
    assert not folder.exists()


def test_a_swinging_loop_is_not_stepped(bench, folder):
    bench.reset(plc={"ki": 1.5})
    bench.advance(300)
    loop = bench.loop(folder, test={"rest": 20, "pv_low": -100, "pv_high": 200})
    assert outcomes(loop.check())["steadiness"] == "failed"
    with pytest.raises(SafetyError, match="did not come to rest"):
        loop.experiment()
    assert bench["RecordRows"] == 0


def test_the_experiment_waits_for_an_upset_to_pass(bench, folder):
    bench.when(lambda: bench["Owner"], lambda: bench.simulator.step_load(5))
    bench.loop(folder).experiment()
    assert bench["Op"] < 42
    assert [e["outcome"] for e in journal(folder) if e["event"] == "loop.steadiness"] == ["ok"]


def test_the_record_is_what_the_controller_did(bench, folder):
    before = bench["ActiveChecksum"]
    record = bench.loop(folder).experiment()
    assert record.sp.tolist() == [50] * 16 + [55] * 160
    error = record.sp - record.pv
    tustin_pi = 0.3 * np.diff(error) + 0.08 * 0.25 * (error[1:] + error[:-1]) / 2
    np.testing.assert_allclose(np.diff(record.op), tustin_pi, atol=1e-12)
    assert (bench["ActiveChecksum"], bench["Sp"], bench["Owner"]) == (before, 50, 0)
    assert read_recording(folder / "recording.csv").sha256 == record.sha256


def test_a_test_too_long_for_the_recorder_is_tuned_for_the_cycle_time(bench, folder):
    bench.reset(plc={"capacity": 100})
    loop = bench.loop(folder)
    assert loop.experiment().sample_time == 0.5
    assert loop.tune().controller.sample_time == 0.25
    verification = loop.run()
    assert verification.itae_after < verification.itae_before


def test_a_block_with_no_controller_is_commissioned_and_emptied_again(bench, folder):
    bench.reset(plc=NO_CONTROLLER)
    loop = bench.loop(folder, initial={"kp": 0.3, "ki": 0.08})
    assert loop.run().passed
    assert bench["Mode"] == Mode.AUTO
    assert loop.verify().passed
    loop.rollback()
    assert bench["Mode"] == Mode.NO_CONTROLLER
    assert bench["Op"] == pytest.approx(40, abs=1)


def test_an_open_loop_test_is_verified_once_the_operator_switches_to_auto(bench, folder):
    bench.reset(plc={"auto": False})

    def operator(progress):
        if "auto" in progress.activity:
            bench.simulator.set_inputs(auto=True)

    test = {"signal": "op", "shape": "doublet", "pulse": 12}
    loop = bench.loop(folder, progress=operator, test=test, verify={"step": -3})
    verification = loop.run()
    assert sorted(set(read_recording(folder / "recording.csv").op)) == [35, 40, 45]
    assert verification.passed
    assert verification.itae_before is None


@pytest.mark.parametrize(
    ("upset", "cause"),
    [
        (lambda plc: plc.step_load(30), "high limit"),
        (lambda plc: plc.set_inputs(abort=True), "operator aborted"),
        (lambda plc: plc.set_inputs(pv_good=False), "PV was bad"),
        (lambda plc: plc.set_inputs(auto=False), "changed during the test"),
    ],
)
def test_a_trip_is_named_and_leaves_no_record(bench, folder, upset, cause):
    bench.when(lambda: bench["Phase"] == Phase.EXCITE, lambda: upset(bench.simulator))
    loop = bench.loop(folder)
    with pytest.raises(SafetyError, match=f"(?s){cause}.*running the original controller"):
        loop.experiment()
    assert not (folder / "recording.csv").exists()
    with pytest.raises(SafetyError, match="no finished record"):
        loop.fetch()


@pytest.mark.parametrize("confirm", [False, lambda plan: False, lambda plan: "no"])
def test_nothing_is_written_without_confirmation(bench, folder, confirm):
    with pytest.raises(NotConfirmedError) as declined:
        bench.loop(folder, confirm=confirm).run()
    assert "step SP by +5 °C" in str(declined.value.plan)
    assert "(kp 0.3, ki 0.08)" in str(declined.value.plan)
    assert not bench.written
    assert not folder.exists()


def test_earlier_work_is_never_overwritten(bench, runs, folder):
    loop = bench.copy(runs["tuned"], folder)
    first = (folder / "result.json").read_bytes()
    with pytest.raises(StorageError, match="never overwritten"):
        loop.experiment()
    with pytest.raises(StorageError, match="never overwritten"):
        bench.loop(folder)
    result = loop.tune(structure="pi")
    assert (result.parameters.kd, result.loop) == (0, "TIC-101")
    assert (folder / "earlier/1/result.json").read_bytes() == first


def test_deploy_writes_the_tuned_controller_and_journals_old_and_new(bench, runs, folder):
    old = bench["ActiveBank"]
    loop = bench.copy(runs["tuned"], folder)
    deployment = loop.deploy()
    bank = saved_bank(folder)
    assert bench["KeptBank"] == bench["ActiveBank"] == list(bank.values)
    assert deployment.previous.fingerprint == str(bench["PreviousChecksum"])
    omega = np.geomspace(0.01, 10, 30)
    np.testing.assert_allclose(
        bank.to_controller().frequency_response(omega),
        TuningResult.load(folder / "result.json").controller.frequency_response(omega),
        rtol=1e-8,
    )
    loop.rollback()
    staged = [e["tags"]["ShadowBank"] for e in journal(folder) if "ShadowBank" in e.get("tags", {})]
    assert staged == [
        {"old": [0] * len(old), "new": list(bank.values)},
        {"old": list(bank.values), "new": old},
    ]
    assert "Rolled back" in (folder / "report.html").read_text(encoding="utf-8")


def test_the_journal_counts_every_write(bench, folder):
    bench.loop(folder).experiment()
    entries = journal(folder)
    signals = next(entry["tags"] for entry in entries if entry["event"] == "signals.ended")
    commands = sum(entry["event"] == "write.intent" for entry in entries)
    counted = commands + signals["Heartbeat"]["writes"] + signals["PageRequest"]["writes"]
    assert counted == sum(request.writes for request in bench.wire.requests)
    assert (signals["Heartbeat"]["old"], signals["Heartbeat"]["new"]) == (0, bench["Heartbeat"])


def changed_result(runs, **changes):
    return TuningResult.load(runs["tuned"] / "result.json").model_copy(update=changes)


def test_an_unreliable_result_needs_the_override(bench, runs, folder):
    doubt = Finding(code="x", severity="unreliable", message="A load hit.", remedy="Test again.")
    result = changed_result(runs, grade="unreliable", findings=(doubt,))
    plans = []
    loop = bench.loop(folder, confirm=lambda plan: plans.append(plan) or True)
    with pytest.raises(RefusalError, match=r"A load hit. Test again..*--allow-unreliable"):
        loop.deploy(result)
    assert not bench.wire.requests
    assert loop.deploy(result, allow_unreliable=True).grade == "unreliable"
    assert "UNRELIABLE" in plans[0].warnings[0]


def test_the_method_as_printed_needs_the_override_too(bench, runs, folder):
    with pytest.raises(RefusalError, match="for study only"):
        bench.loop(folder).deploy(changed_result(runs, options=TuneOptions(preset="paper")))
    assert not bench.wire.requests


@pytest.mark.parametrize("name", ["kp", "ki", "p_weight"])
def test_a_result_whose_gains_were_edited_is_refused(bench, runs, folder, name):
    tuned = changed_result(runs).parameters
    edited = tuned.model_copy(update={name: getattr(tuned, name) * 0.9 + 0.001})
    with pytest.raises(DataError, match="--fix"):
        bench.loop(folder).deploy(changed_result(runs, parameters=edited))
    assert not bench.wire.requests


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"loop": "FIC-7"}, "tuned for the loop FIC-7"), ({"sample_time": 0.1}, "--cycle-time 0.25")],
)
def test_a_result_for_another_loop_or_sample_time_is_refused(bench, runs, folder, changes, cause):
    with pytest.raises(SafetyError, match=cause):
        bench.loop(folder).deploy(changed_result(runs, **changes), allow_unreliable=True)
    assert not bench.wire.requests


@pytest.mark.parametrize("protocol", ["opcua", "modbus"])
@pytest.mark.parametrize("plc", [{"loop_id": 2}, {"sample_time": 0.5}])
@pytest.mark.parametrize(("stage", "step"), [("tuned", "deploy"), ("deployed", "rollback")])
def test_another_block_at_the_same_address_is_left_alone(benches, runs, protocol, plc, stage, step):
    bench = benches(protocol)
    bench.reset(plc=plc)
    with pytest.raises(SafetyError, match="nothing was written"):
        getattr(bench.resume(runs[stage]), step)()
    assert not bench.written


def test_a_result_from_a_file_is_deployed_with_a_warning(bench, runs, folder, tmp_path):
    changed_result(runs, loop=None).save(tmp_path / "tuned/result.json")
    plans = []
    loop = bench.loop(folder, confirm=lambda plan: plans.append(plan) or True)
    loop.deploy(tmp_path / "tuned")
    assert "tuned from a file" in plans[0].warnings[0]
    assert loop.verify().passed
    assert (folder / "report.html").exists()


def test_a_deployment_far_from_the_tested_point_is_warned_of(bench, runs, folder):
    bench.reset(plant={"pv": 33})
    with pytest.raises(NotConfirmedError, match="not confirmed") as declined:
        bench.copy(runs["tuned"], folder, confirm=False).deploy()
    assert "PV is 3" in declined.value.plan.warnings[0]
    assert "record was taken at 50" in declined.value.plan.warnings[0]


def test_a_failed_check_names_the_config_that_the_run_reads(bench, runs, folder):
    bench.reset(plant={"pv": 68})
    with pytest.raises(SafetyError, match=r"(?s)SP would go to 73.*own copy: .*run.loop\.toml"):
        bench.copy(runs["tuned"], folder).run()


def test_a_load_upset_during_the_trial_is_waited_out(bench, runs, folder):
    loop = bench.copy(runs["tuned"], folder)
    bench.when(lambda: bench["BankState"] == BankState.TRIAL, lambda: bench.simulator.step_load(9))
    loop.deploy()
    assert bench["KeptChecksum"] == saved_bank(folder).checksum


def test_a_controller_changed_during_the_question_is_left_alone(bench, runs, folder):
    stranger = saved_bank(runs["deployed"])
    loop = bench.loop(folder, confirm=lambda plan: bench.install(stranger) or True)
    with pytest.raises(SafetyError, match="changed after the summary"):
        loop.experiment()
    assert (bench["ActiveChecksum"], bench["RecordRows"]) == (stranger.checksum, 0)


def test_verification_reports_the_measured_itae(bench, runs, folder):
    verification = bench.copy(runs["deployed"], folder).verify()

    def itae(name):
        _, sp, pv, _ = np.loadtxt(folder / name, delimiter=",", skiprows=17).T
        return sum(k * 0.25 * abs(error) / 5 for k, error in enumerate(sp - pv))

    assert verification.itae_before == pytest.approx(itae("recording.csv"))
    assert verification.itae_after == pytest.approx(itae("verification.csv"))
    assert verification.itae_expected == pytest.approx(verification.itae_after, rel=0.2)
    assert bench["KeptChecksum"] == saved_bank(folder).checksum


@pytest.mark.parametrize("limits", [{"op_high": 44}, {"op_rate": 0.5}])
def test_a_saturating_step_is_judged_fairly(bench, runs, folder, limits):
    bench.reset(plc=limits)
    assert bench.copy(runs["tuned"], folder).run().passed


@pytest.mark.parametrize("stage", ["tuned", "deployed"])
@pytest.mark.parametrize("plant", [{"numerator": [0.4]}, {"dead_time": 2.5}])
def test_a_response_worse_than_predicted_is_rolled_back(bench, runs, folder, stage, plant):
    bench.reset(plant=plant)
    old = bench["ActiveBank"]
    loop = bench.copy(runs[stage], folder)
    with pytest.raises(VerificationError, match=r"(?s)clearly worse.*the original controller"):
        loop.run()
    assert bench["ActiveBank"] == bench["KeptBank"] == old
    saved = Verification.load(folder / "verification.json")
    assert (saved.passed, saved.outcome) == (False, "rolled_back")
    assert saved.itae_after > saved.itae_limit
    assert "verification failed" in loop.status().advice[0]


def test_a_controller_that_runs_away_on_trial_is_dropped(bench, runs, folder):
    bench.reset(plant={"numerator": [25]}, plc={"kp": 0.02, "ki": 0.005})
    old = bench["ActiveBank"]
    loop = bench.copy(runs["tuned"], folder)
    with pytest.raises(SafetyError, match=r"ended the trial.*limit"):
        loop.deploy()
    assert (bench["ActiveBank"], bench["BankState"]) == (old, BankState.KEPT)


@pytest.mark.parametrize(("step", "cause"), [("deploy", "not hold the loop"), ("run", "to rest")])
def test_a_controller_that_swings_within_the_limits_is_not_kept(bench, runs, folder, step, cause):
    gentle = {"kp": 0.02, "ki": 0.005, "op_low": 38, "op_high": 42}
    bench.reset(plant={"numerator": [25], "dead_time": 1.5}, plc=gentle)
    old = bench["ActiveBank"]
    loop = bench.copy(runs["tuned"], folder)
    with pytest.raises(VerificationError, match=cause):
        getattr(loop, step)()
    assert bench["KeptBank"] == bench["ActiveBank"] == old


def test_rollback_after_two_deployments_restores_the_first_snapshot(bench, runs, folder):
    old = bench["ActiveBank"]
    loop = bench.copy(runs["deployed"], folder)
    with pytest.raises(SafetyError, match="this very controller"):
        loop.deploy()
    loop.deploy(loop.tune(structure="pi"))
    assert "original" in loop.rollback().running
    assert bench["KeptBank"] == bench["ActiveBank"] == old


def test_rollback_warns_before_it_replaces_a_controller_of_someone_else(bench, runs, folder):
    plans = []
    loop = bench.copy(runs["recorded"], folder, confirm=plans.append)
    bench.install(saved_bank(runs["deployed"]))
    with pytest.raises(NotConfirmedError):
        loop.rollback()
    assert "that this run did not write" in plans[0].warnings[0]


def test_an_edited_snapshot_is_not_written(bench, runs, folder):
    loop = bench.copy(runs["deployed"], folder)
    running = bench["ActiveBank"]
    snapshot = json.loads((folder / "snapshot.json").read_bytes())
    snapshot["setting"]["content"]["branches"][0]["sections"][0][0] *= 10
    (folder / "snapshot.json").write_text(json.dumps(snapshot))
    with pytest.raises(DataError, match="does not match its checksum"):
        loop.rollback()
    assert bench["ActiveBank"] == running


@pytest.mark.parametrize("step", ["rollback", "verify", "fetch", "deploy"])
def test_a_step_that_needs_a_run_names_the_newest(bench, runs, tmp_path, step):
    bench.copy(runs["recorded"], tmp_path / "runs/earlier-work")
    with pytest.raises(DataError, match=r"newest is runs.earlier-work"):
        getattr(bench.loop(None), step)()


def test_status_leads_from_step_to_step(bench, runs, folder):
    loop = bench.copy(runs["recorded"], folder)
    for command, step in [("tune", loop.tune), ("run", loop.deploy), ("verify", loop.verify)]:
        assert f"fritae {command} " in loop.status().advice[0]
        step()
    status = loop.status()
    assert status.running.endswith("), verified")
    assert [line.split(": ")[1] for line in status.advice] == [f"fritae rollback {folder}"]


def test_progress_shows_the_signals_and_counts_down(bench, folder):
    seen = []
    bench.loop(folder, progress=seen.append).experiment()
    testing = [progress for progress in seen if "response" in progress.activity]
    assert {progress.sp for progress in testing} == {55}
    assert testing[0].pv < 53 < testing[-1].pv
    left = [progress.seconds_left for progress in testing]
    assert left == sorted(set(left), reverse=True)
    assert left[0] > 30
    assert left[-1] <= 4


def test_a_progress_callback_can_stop_a_step(bench, folder):
    def stop(progress):
        if progress.sp == 55:
            raise InterruptedError

    with pytest.raises(InterruptedError, match="running the original controller"):
        bench.loop(folder, progress=stop).experiment()
    assert (bench["Phase"], bench["Sp"], bench["Owner"]) == (Phase.IDLE, 50, 0)


@pytest.mark.parametrize("protocol", ["opcua", "modbus"])
def test_the_steps_work_inside_a_running_event_loop(benches, folder, protocol):
    loop = benches(protocol).loop(folder)

    async def notebook():
        return loop.run()

    assert asyncio.run(notebook()).passed


def test_the_steps_work_on_another_thread(bench, folder):
    loop = Loop(CONFIG, out=str(folder), connection=bench.wire.connection, confirm=True)
    with ThreadPoolExecutor() as pool:
        assert len(pool.submit(loop.experiment).result()) == 176
