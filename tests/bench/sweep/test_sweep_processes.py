"""Sweeps in real processes, which get killed. Every socket here is on 127.0.0.1."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from importlib.util import find_spec

import pandas as pd
import psutil
import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
needs_dask = pytest.mark.skipif(not find_spec("distributed"), reason="needs the extra cluster")

PATIENCE_SECONDS = 300  # only a failing test waits this long
# Without these, Dask listens on all interfaces, and looks outside to learn its own address.
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
SIZES = [1, 2, 3, 4, 5, 6]

# It logs each job's start, and holds the jobs of large batteries while the file `hold` exists.
AGENT = """
import os, time
from pathlib import Path
from share import SHARE

class Held:
    def reset(self, briefing):
        control, size = Path(os.environ["CONTROL"]), round(briefing.battery.capacity_kwh / 13.5)
        if str(briefing.clock[briefing.start]).startswith("2017-05"):
            (control / f"start-{size}-{os.getpid()}-{time.time_ns()}").touch()
        while size > 2 and (control / "hold").exists():
            time.sleep(0.05)

    def act(self, now):
        return -SHARE * now.net_kw
"""
GRID = f"""
tasks = "hotel"
agents = "held:Held"
span = "validation"
site.battery.count = {SIZES}
"""


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return found


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Lab:
    """A folder with a sweep file and its agent, and the processes that a test starts."""

    def __init__(self, folder):
        self.home, self.control, self.out = folder / "home", folder / "control", folder / "out"
        self.processes = []
        for each in (self.home, self.control):
            each.mkdir()
        self.file = self.home / "grid.toml"
        self.file.write_text(GRID)
        (self.home / "held.py").write_text(AGENT)
        (self.home / "share.py").write_text("SHARE = 0.9\n")

    def start(self, *arguments):
        # Python ignores Ctrl-C if it inherits that, as from a shell's background job.
        process = subprocess.Popen(
            [sys.executable, "-m", *map(str, arguments)],
            cwd=self.control,
            env=os.environ | {"CONTROL": str(self.control), "TMPDIR": str(self.control)},
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        self.processes.append(process)
        return process

    def sweep(self, *options):
        return self.start("pvbess_bench", "sweep", self.file, "--out", self.out, *options)

    def held_sweep(self, *options):
        (self.control / "hold").touch()
        return self.sweep(*options)

    def two_held_jobs(self, sweep):
        """Wait until two jobs hang, and give their processes' ids."""
        wait_for(lambda: sweep.poll() is not None or len(self.starts(above=2)) == 2)
        assert sweep.poll() is None
        return [pid for _, pid in self.starts(above=2)]

    def release(self):
        (self.control / "hold").unlink()

    def starts(self, above=0):
        """The battery count and process of each job that began."""
        began = (map(int, path.name.split("-")[1:3]) for path in self.control.glob("start-*"))
        return sorted((size, pid) for size, pid in began if size > above)

    def stored(self):
        return {path.name: path.read_bytes() for path in self.out.glob("jobs/[!.]*.json")}

    def results(self):
        return pd.read_csv(self.out / "results.csv").drop(columns="seconds")

    def scheduler(self):
        found = self.control / "scheduler.json"
        self.start("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", found)
        wait_for(lambda: found.exists() and found.read_text().rstrip().endswith("}"))
        address = json.loads(found.read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        return address

    def worker(self, address):
        for_good = "--no-nanny", "--memory-limit", 0  # a nanny would start a killed worker again
        return self.start("dask", "worker", address, *LOOPBACK, "--nthreads", 1, *for_good)

    def close(self):
        for process in reversed(self.processes):
            process.kill()
            process.wait()


@pytest.fixture
def lab(tmp_path):
    with contextlib.closing(Lab(tmp_path)) as lab:
        yield lab


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    with contextlib.closing(Lab(tmp_path_factory.mktemp("undisturbed"))) as lab:
        assert lab.sweep("--workers", 1).wait(PATIENCE_SECONDS) == 0
        assert lab.results()["score"].between(0.5, 1).all()
        return lab.results()


def test_a_killed_sweep_resumes_with_nothing_lost_or_done_twice(lab, undisturbed, pvbess):
    sweep = lab.held_sweep("--workers", 2)
    workers = lab.two_held_jobs(sweep)
    wait_for(lambda: sum(b"held:Held" in record for record in lab.stored().values()) == 2)

    second = pvbess("sweep", lab.file, "--out", lab.out)
    assert second.status == 2
    assert "another sweep is running" in second.err

    sweep.kill()
    sweep.wait()
    wait_for(lambda: all(map(has_ended, workers)))
    before = lab.stored()
    lab.release()
    assert lab.sweep("--workers", 1).wait(PATIENCE_SECONDS) == 0
    assert before.items() <= lab.stored().items()
    # Only the two jobs that the kill cut short began again.
    assert [size for size, _ in lab.starts()] == [1, 2, 3, 3, 4, 4, 5, 6]
    pd.testing.assert_frame_equal(lab.results(), undisturbed, check_exact=True)


def test_ctrl_c_ends_the_workers_and_reports_what_is_finished(lab, undisturbed):
    sweep = lab.held_sweep("--workers", 2)
    workers = lab.two_held_jobs(sweep)
    wait_for(lambda: len(lab.stored()) >= 4)
    sweep.send_signal(signal.SIGINT)
    assert sweep.wait(PATIENCE_SECONDS) == 130
    assert all(map(has_ended, workers))
    assert lab.results()["bill"][:2].tolist() == undisturbed["bill"][:2].tolist()
    assert (lab.results()["error"][2:] == "Not run yet.").all()
    assert not list(lab.control.glob("pvbess-*"))


@needs_dask
def test_dask_gives_the_local_results_though_a_worker_is_killed_midway(lab, undisturbed):
    address = lab.scheduler()
    sweep = lab.held_sweep("--scheduler", address)
    wait_for(lambda: sweep.poll() is not None or (lab.out / "pvbess-sweep.json").exists())
    lab.home.rename(lab.home.with_name("gone"))  # workers see none of the sweep's files
    doomed, survivor = lab.worker(address), lab.worker(address)
    held = lab.two_held_jobs(sweep)

    (orphan,) = (pid for pid in held if psutil.Process(pid).ppid() == doomed.pid)
    (cut_short,) = (size for size, pid in lab.starts(above=2) if pid == orphan)
    doomed.kill()
    wait_for(lambda: has_ended(orphan))
    lab.release()
    assert sweep.wait(PATIENCE_SECONDS) == 0
    pd.testing.assert_frame_equal(lab.results(), undisturbed, check_exact=True)
    assert [size for size, _ in lab.starts()].count(cut_short) == 2
    wait_for(lambda: all(map(has_ended, held)))
    assert survivor.poll() is None


@needs_dask
def test_an_address_without_a_scheduler_is_one_message(lab, pvbess):
    import dask

    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        finished = pvbess("sweep", lab.file, "--out", lab.out, "--scheduler", address)
    assert finished.status == 2
    assert f"--scheduler {address}: no connection" in finished.err


TROUBLE = """
import os, signal, time

class Fine:
    def reset(self, briefing):
        print("an agent may print")
        assert os.environ["OMP_NUM_THREADS"] == os.environ["OPENBLAS_NUM_THREADS"] == "1"
    def act(self, now):
        return 0.0

class Raises(Fine):
    def act(self, now):
        raise KeyError("oops")

class Dies(Fine):
    def act(self, now):
        os.kill(os.getpid(), signal.SIGKILL)

class Hangs(Fine):
    def act(self, now):
        time.sleep(3600)
"""


def test_a_job_that_raises_or_kills_its_process_fails_alone(lab, pvbess, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    (lab.home / "trouble.py").write_text(TROUBLE)
    agents = ["trouble:Dies", "trouble:Raises", "trouble:Fine"]
    lab.file.write_text(f'tasks = "hotel"\nspan = "validation"\nagents = {agents}')
    finished = pvbess("sweep", lab.file, "--out", lab.out, "--workers", 1)
    died, raised, fine = lab.results().to_dict("records")
    assert finished.status == 1
    assert "2 done now, 0 done earlier, 2 failed" in finished.err
    assert "signal 9" in died["error"]
    assert "KeyError: 'oops'" in raised["error"]
    assert "trouble.py" in (lab.out / "jobs" / f"{raised['key']}.log").read_text()
    assert fine["score"] == 0


def test_a_job_that_hangs_is_stopped_at_the_timeout(lab, pvbess):
    (lab.home / "trouble.py").write_text(TROUBLE)
    lab.file.write_text('tasks = "hotel"\nagents = "trouble:Hangs"\ntimeout_minutes = 0.005')
    assert pvbess("sweep", lab.file, "--out", lab.out, "--workers", 1).status == 1
    assert "timeout_minutes = 0.005" in lab.results()["error"].item()
