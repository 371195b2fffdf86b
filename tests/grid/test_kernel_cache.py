"""No state of the cache folder or of its file system stops a run."""

import errno
import importlib
import os
import subprocess
from pathlib import Path

import pytest

from tests.cases import run
from tests.conftest import skip
from tieline.agents.hosts.actor import RegionActor
from tieline.grid.disk import locked
from tieline.grid.newton import native

CODE = b"object code"


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """The compilations from here on, as in a new process with an empty cache."""
    calls = []
    monkeypatch.setenv("TIELINE_CACHE", str(tmp_path / "cache"))

    def compile_quickly(command, **_):
        calls.append(command)
        return subprocess.CompletedProcess(command, 0, stdout=CODE.hex())

    monkeypatch.setattr(subprocess, "run", compile_quickly)
    as_in_a_new_process()
    yield calls
    as_in_a_new_process()


def as_in_a_new_process():
    importlib.reload(native)


@pytest.fixture
def kernel_file(compilations, tmp_path):
    """Where the compiled kernel goes. It is not there yet."""
    native.object_code()
    (path,) = [path for path in (tmp_path / "cache").iterdir() if path.suffix != ".lock"]
    path.unlink()
    compilations.clear()
    as_in_a_new_process()
    return path


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def _no_flock(request, monkeypatch):
    if os.name != "posix":
        skip("only POSIX has flock")
    monkeypatch.setattr("fcntl.flock", failing(request.param))


@pytest.mark.usefixtures("_no_flock")
def test_without_flock_an_old_lock_file_is_passed_over(compilations, kernel_file):
    kernel_file.with_suffix(".lock").touch()
    assert native.object_code() == CODE
    as_in_a_new_process()
    assert native.object_code() == CODE
    assert len(compilations) == 1


@pytest.mark.usefixtures("_no_flock")
def test_without_flock_a_run_folder_is_written(tmp_path):
    assert run(out=tmp_path / "run").converged
    assert (tmp_path / "run/summary.json").is_file()


def test_a_lock_that_is_never_released_is_passed_over(compilations, kernel_file, monkeypatch):
    monkeypatch.setattr(native, "LONGEST_WAIT_S", 0.01)
    with locked(kernel_file.with_suffix(".lock"), timeout_s=0):
        assert native.object_code() == CODE


def test_the_part_of_a_file_that_a_full_disk_leaves_is_never_used(compilations, monkeypatch):
    def write_a_part(path, data):
        with path.open("wb") as file:
            file.write(data[:-1])
        failing(errno.ENOSPC)()

    monkeypatch.setattr(Path, "write_bytes", write_a_part)
    assert native.object_code() == CODE
    as_in_a_new_process()
    assert native.object_code() == CODE
    assert len(compilations) == 2


def test_a_damaged_file_is_compiled_again(compilations, kernel_file):
    native.object_code()
    kernel_file.write_bytes(kernel_file.read_bytes()[:-1])
    as_in_a_new_process()
    assert native.object_code() == CODE
    assert len(compilations) == 2


def test_with_no_folder_to_write_the_driver_compiles_once_and_its_actors_never(compilations, monkeypatch):
    monkeypatch.setenv("TIELINE_CACHE", os.path.join(os.devnull, "cache"))
    assert native.object_code() == native.object_code() == CODE
    from_driver = native.known_kernels()
    as_in_a_new_process()
    RegionActor("region").load({}, from_driver)
    assert native.object_code() == CODE
    assert len(compilations) == 1
