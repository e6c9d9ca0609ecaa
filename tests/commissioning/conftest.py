import contextlib
import json
import sys
from types import SimpleNamespace

import pytest

from fritae_hil.cli.main import main
from fritae_hil.commissioning import link
from tests.commissioning.bench import Bench, prepare_runs


@pytest.fixture(scope="session")
def benches():
    """Gives the one bench of a protocol, reset."""
    with contextlib.ExitStack() as stack:
        started = {}

        def bench_for(protocol):
            if protocol not in started:
                started[protocol] = stack.enter_context(contextlib.closing(Bench(protocol)))
            started[protocol].reset()
            return started[protocol]

        yield bench_for


@pytest.fixture(scope="session")
def runs(benches, tmp_path_factory):
    """Run folders to copy: ``recorded``, ``tuned`` and ``deployed``."""
    return prepare_runs(benches("modbus"), tmp_path_factory.mktemp("runs"))


@pytest.fixture
def bench(benches, runs, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(link, "_RECONNECT_DELAYS", (0, 0))
    return benches("modbus")


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process, which saves a second of imports each time."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["fritae", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in arguments else None
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err, json=parsed)

    return run
