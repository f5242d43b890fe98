"""Shared fixtures, and what makes one pytest report out of several MPI ranks."""

import io
import json
import os
import sys
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

import pytest

# The numerical libraries read these once, when the first test module imports them.
os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")})

# A communicator of its own, so that a verdict never meets a message of an unfinished test.
_COMM = MPI.COMM_WORLD.Dup()
_SECONDS_TO_WAIT_AFTER_FAILURE = float(os.environ.get("BTS_TEST_GRACE", "20"))


@pytest.fixture
def shared_tmp_path(request):
    """An empty folder, the same on all ranks."""
    return MPI.COMM_WORLD.bcast(request.getfixturevalue("tmp_path") if _COMM.rank == 0 else None)


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if _COMM.rank > 0:
        config.pluginmanager.unregister(name="terminalreporter")
        silent = pytest.TerminalReporter(config, io.StringIO())
        config.pluginmanager.register(silent, "terminalreporter")
    if "PYTEST_XDIST_WORKER" in os.environ:
        _wait_longer_for_forms(config)


def _wait_longer_for_forms(config):
    """By default DOLFINx gives up after 10 s on a form that another worker is compiling."""
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    options = Path(folder.name, "dolfinx", "dolfinx_jit_options.json")
    options.parent.mkdir()
    options.write_text(json.dumps({"timeout": 240}))
    os.environ["XDG_CONFIG_HOME"] = folder.name


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report(collector):
    return _joint_report((yield), collector.session)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return _joint_report((yield), item.session)


def _joint_report(report, session):
    """Fail on every rank what failed on any."""
    if _COMM.size == 1:
        return report
    _meet_or_abort(report)
    texts = _COMM.allgather(report.longreprtext if report.failed else None)
    failures = {rank: text for rank, text in enumerate(texts) if text is not None}
    if 0 < len(failures) < _COMM.size:
        # Messages that a failed rank never received would derail the tests that follow.
        session.shouldfail = "stopping: only some of the ranks failed"
    if failures:
        first = min(failures)
        report.outcome = "failed"
        report.longrepr = f"Failed on ranks {list(failures)}. Rank {first}:\n{failures[first]}"
    return report


def _meet_or_abort(report):
    """Wait for all ranks. Those that a failure left in a collective call will never come."""
    everyone = _COMM.Ibarrier()
    deadline = time.monotonic() + _SECONDS_TO_WAIT_AFTER_FAILURE
    while not everyone.Test():
        if report.failed and time.monotonic() > deadline:
            print(
                f"\nFAILED {report.nodeid} on rank {_COMM.rank}, while other ranks still wait "
                f"for it:\n{report.longreprtext}",
                file=sys.stderr,
                flush=True,
            )
            time.sleep(1)  # Lets mpirun pass the text on before it kills the job.
            MPI.COMM_WORLD.Abort(1)
        time.sleep(0.001)
