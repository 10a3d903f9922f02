"""Programs in memory and on disk."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxlife as jl
from jaxlife._runtime import disk, programs

SCRIPT = """
import sys, jax, jaxlife as jl
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append(1) if "backend_compile" in event else None
)
class Power(jl.Family):
    parameters = {"rate": "positive"}
    def cumulative_hazard(self, t, rate):
        return rate * t ** float(sys.argv[1])
print(jl.fit(jl.Model(Power), jl.read([1.0, 2, 3])).params["rate"].item(), len(compiled))
"""


def survival():
    """With nothing in memory, as in a new process."""
    programs._programs.clear()
    assert jl.Distribution("exponential", rate=2).survival(1.0) == pytest.approx(np.exp(-2))


@pytest.fixture
def folder(tmp_path, monkeypatch, compilations):
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.delenv("JAXLIFE_NO_CACHE")
    monkeypatch.setenv("JAXLIFE_CACHE_DIR", str(tmp_path))
    return tmp_path / "programs"


def test_a_program_is_kept_in_a_private_folder(folder, compilations):
    survival()
    survival()
    assert len(compilations) == len(list(folder.iterdir())) == 1
    assert folder.stat().st_mode & 0o077 == 0
    assert jax.config.jax_compilation_cache_dir is None


@pytest.mark.parametrize("damage", ["empty", "cut", "bit", "swapped"])
def test_a_damaged_entry_is_replaced(damage, folder, compilations):
    jl.Distribution("rayleigh", rate=2).survival(1.0)
    (other,) = folder.iterdir()
    survival()
    (entry,) = set(folder.iterdir()) - {other}
    whole = entry.read_bytes()
    flipped = whole[:-900] + bytes([whole[-900] ^ 1]) + whole[-899:]
    contents = {"empty": b"", "cut": whole[:500], "bit": flipped, "swapped": other.read_bytes()}
    entry.write_bytes(contents[damage])
    compilations.clear()
    survival()
    survival()
    assert len(compilations) == 1


def test_a_folder_that_others_can_write_to_is_not_read(folder, compilations):
    survival()
    folder.chmod(0o777)
    survival()
    assert len(compilations) == 2


def test_another_source_does_not_get_the_entry(folder, compilations, monkeypatch):
    survival()
    monkeypatch.setattr(disk, "SOURCE", "edited")
    monkeypatch.setattr(disk, "_environment", disk._environment.__wrapped__)
    survival()
    assert len(compilations) == 2


def test_the_cache_can_be_turned_off(folder, monkeypatch):
    monkeypatch.setenv("JAXLIFE_NO_CACHE", "1")
    survival()
    assert not folder.exists()


def test_the_entry_that_was_used_longest_ago_makes_room(folder, monkeypatch):
    jl.Distribution("rayleigh", rate=2).survival(1.0)
    (old,) = folder.iterdir()
    monkeypatch.setattr(disk, "_MOST_BYTES", 1.6 * old.stat().st_size)
    survival()
    assert [entry != old for entry in folder.iterdir()] == [True]


def test_processes_share_the_folder_but_not_their_code(tmp_path):
    def start(power):
        environment = os.environ | {"JAXLIFE_CACHE_DIR": str(tmp_path), "JAXLIFE_NO_CACHE": ""}
        words = [sys.executable, "-c", SCRIPT, str(power)]
        return subprocess.Popen(words, env=environment, stdout=subprocess.PIPE, text=True)

    def finish(process):
        return list(map(float, process.communicate()[0].split()))

    for rate, _ in map(finish, [start(1), start(1)]):
        assert rate == pytest.approx(3 / 6)
    again, changed = map(finish, [start(1), start(2)])
    assert again == [rate, 0]
    assert changed[0] == pytest.approx(3 / 14)


def test_jaxs_own_cache_may_be_on_too(tmp_path):
    """A program that JAX has loaded from there is then stored here, and loaded again."""
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for ours in ("first", "second", "second"):
        environment = os.environ | theirs | {"JAXLIFE_CACHE_DIR": str(tmp_path / ours)}
        printed = subprocess.check_output([sys.executable, "-c", SCRIPT, "1"], env=environment)
        assert float(printed.split()[0]) == pytest.approx(3 / 6)


def test_without_64_bit_mode_the_way_out_is_given():
    with jax.enable_x64(False), pytest.raises(jl.InputError, match="jax_enable_x64"):
        jl.fit(jl.Model("exponential"), jl.read([1.0, 2]))


@pytest.mark.slow
def test_memory_levels_off_over_hundreds_of_models(monkeypatch):
    if not Path("/proc/self/maps").exists():
        pytest.skip("It reads Linux's account of the process.")
    monkeypatch.setattr(programs, "_programs", {})
    used = []
    for number in range(200):

        class Power(jl.Family):
            parameters = {"rate": "positive"}
            power = 1 + number / 100

            def cumulative_hazard(self, t, rate):
                return rate * t**self.power

        found = jl.Distribution(Power, rate=1).cumulative_hazard(2.0)  # two programs each
        assert found == pytest.approx(2**Power.power)
        if number in (0, 100, 199):
            gc.collect()
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            used.append([len(Path("/proc/self/maps").read_text().splitlines()), pages * 4096])
    start, middle, end = np.array(used)
    assert end[0] - middle[0] < 0.1 * (middle[0] - start[0]), used
    assert end[1] < 1.1 * middle[1], used


def test_a_stored_program_that_calls_lapack_runs_in_a_new_process(tmp_path):
    """A fit of many parameters has one. Unless LAPACK is linked first, the process crashes."""
    script = """
import jax, numpy as np
from jaxlife._numerics.matrices import invert_information
from jaxlife._runtime.programs import run
jax.config.update("jax_enable_x64", True)
print(run(invert_information, 2 * np.eye(8))[0].trace())
"""
    environment = os.environ | {"JAXLIFE_CACHE_DIR": str(tmp_path)}
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
        assert float(printed) == pytest.approx(4)
    assert len(list(tmp_path.glob("programs/*"))) == 1
