"""No output overwrites an input, and one that cannot be written is named."""

import os
import subprocess
import sys

import pytest

import jaxlife as jl
from jaxlife._cli.main import build_parser
from tests.studies.support import TOML, run

DATA = "time\n1\n2\n4\n"
DESIGN = "design --family exponential --truth rate=1 --units 4 --failures 2 --no-check-mle"
# Each flag that writes a file, with its command's input.
OUTPUTS = {
    ("fit", "--report"): ("fit {source} --family exponential", DATA),
    ("study", "--report"): ("study {source} --out {folder}", TOML),
    ("study", "--out"): ("study {source}", TOML),
    ("design", "--plot"): (DESIGN + " --draws {source}", "[{}]"),
}
FULL = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is full")


def process(*words, stdout=subprocess.PIPE, **environment):
    words = [sys.executable, "-m", "jaxlife", *map(str, words)]
    return subprocess.run(
        words, stdout=stdout, stderr=subprocess.PIPE, env=os.environ | environment
    )


def test_every_flag_that_names_a_file_is_covered():
    commands = build_parser()._subparsers._group_actions[0].choices
    named = {
        (name, action.option_strings[0])
        for name, parser in commands.items()
        for action in parser._actions
        if action.option_strings and str(action.metavar).startswith(("FILE", "DIR"))
    }
    assert named == {*OUTPUTS, ("design", "--draws")}


def test_an_output_never_overwrites_the_input(command, tmp_path):
    data = tmp_path / "data.csv"
    data.write_text(DATA)
    command("fit", data, "--family", "exponential", "--report", data)
    assert data.read_text() == "time\n1\n2\n4\n"


@pytest.mark.parametrize("way", ["itself", "relative", "link", "link back", "hard link", "folder"])
@pytest.mark.parametrize(("name", "flag"), OUTPUTS)
def test_every_output_refuses_every_input(name, flag, way, command, tmp_path, monkeypatch):
    words, content = OUTPUTS[name, flag]
    monkeypatch.chdir(tmp_path)
    file = source = output = tmp_path / "input.svg"  # a suffix that every flag takes
    file.write_text(content)
    other = tmp_path / "other.svg"
    if way == "folder":
        (tmp_path / "here").symlink_to(tmp_path)
        output = tmp_path / "here" / file.name
    elif way == "relative":
        output = f"./{file.name}"
    elif way != "itself":
        other.hardlink_to(file) if way == "hard link" else other.symlink_to(file)
        source, output = (other, file) if way == "link back" else (file, other)
    status, _, error = command(*words.format(source=source, folder="out").split(), flag, output)
    assert status == 2 and ("overwrite an input" in error or "is a file" in error)
    assert file.read_text() == content


@pytest.mark.parametrize("name", ["study.json", "results.csv", "study.lock", "tables.md"])
def test_a_study_and_its_report_keep_off_each_others_files(name, command, tmp_path):
    out, file = tmp_path / "out", tmp_path / "study.toml"
    file.write_text(TOML)
    status, _, error = command("study", file, "--out", out, "--report", out / name)
    assert (status, out.exists()) == (2, False) and "the study needs it" in error
    out.mkdir()
    status, _, error = command("study", file.rename(out / name), "--out", out)
    assert (status, (out / name).read_text()) == (2, TOML) and "overwrite its file" in error


def test_a_report_from_python_spares_data_and_the_study(tmp_path):
    study, data = run(out=tmp_path), tmp_path / "data.csv"
    data.write_text(DATA)
    for path in (data, tmp_path / "study.json", *tmp_path.rglob("*.npz")):
        before = path.read_bytes()
        with pytest.raises(jl.InputError, match="Give another name"):
            jl.report(study, path)
        assert path.read_bytes() == before


def test_a_file_of_a_study_that_cannot_be_written_is_named(command, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    (tmp_path / "study.toml").write_text(TOML.split("methods")[0])
    status, _, error = command("study", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert status == 2 and f"Cannot write '{tmp_path}/out/study.json': No space left" in error
    error = command("study", tmp_path / "study.toml", "--out", tmp_path / "study.toml" / "out")[2]
    assert f"Cannot write '{tmp_path}/study.toml/out'" in error


@FULL
def test_a_data_file_that_cannot_be_written_is_named():
    with pytest.raises(OSError, match="Cannot write '/dev/full': No space left"):
        jl.read([1.0]).to_csv("/dev/full")


@FULL
@pytest.mark.slow
def test_standard_output_that_cannot_be_written_is_named():
    with open("/dev/full", "w") as full:
        done = process(*DESIGN.split(), stdout=full)
    message = (
        b"jaxlife: error: Cannot write the results to standard output: No space left on device"
    )
    assert (done.returncode, done.stderr.strip()) == (2, message + b".")


@pytest.mark.slow
def test_a_reader_that_leaves_does_not_cost_the_report(tmp_path):
    (data := tmp_path / "data.csv").write_text(DATA)
    reader, writer = os.pipe()
    os.close(reader)
    words = "fit", data, "--family", "exponential", "--report", tmp_path / "report.html"
    done = process(*words, stdout=writer, PYTHONUNBUFFERED="1")
    os.close(writer)
    assert done.returncode == 0 and (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_a_label_that_stdout_cannot_encode(tmp_path):
    """As when Windows redirects output to a file."""
    data = tmp_path / "data.csv"
    data.write_text("time,line\n1,10 kΩ\n2,10 kΩ\n4,20 kΩ\n", encoding="utf-8")
    assert (
        process("fit", data, "--family", "exponential", PYTHONIOENCODING="cp1252").returncode == 0
    )
    words = "simulate --family exponential --truth rate[Ω]=1 --plan", "complete units=2"
    done = process(*words[0].split(), words[1], PYTHONIOENCODING="cp1252")
    assert "Ω" in done.stdout.decode("utf-8")
