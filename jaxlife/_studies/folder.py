"""A study's folder, whose format docs/studies.md describes."""

import contextlib
import functools
import importlib.metadata
import json
import os
import platform
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import filelock
import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.files import naming, same_file
from jaxlife._base.version import __version__
from jaxlife._studies.cell import Outcome, Status
from jaxlife._studies.generations import Generations
from jaxlife._studies.outline import CellOutline, Description, Outline, json_numbers
from jaxlife._studies.store import Block, Store, empty_outcomes

FORMAT, VERSION = "jaxlife-study", 1
MANIFEST = "study.json"
TABLES = ("results.csv", "diagnostics.csv", "tables.md", "tables.tex")
ESTIMATES = "estimates.csv"
_BLOCKS, _LOCK = "replications", "study.lock"
_BLOCK = re.compile(r"([0-9]+)-([0-9]+)\.npz")
_UNREADABLE = (ValueError, KeyError, TypeError, IndexError, EOFError, RecursionError, OverflowError)
_version_of = functools.cache(importlib.metadata.version)  # which parses a file


def current_versions() -> dict[str, str]:
    libraries = {n: _version_of(n) for n in ("jax", "jaxlib", "numpy", "blackjax")}
    return {"jaxlife": __version__, **libraries, "python": platform.python_version()}


class Manifest(NamedTuple):
    """The contents of study.json."""

    outline: Outline
    replications: int  # that are finished in every cell; 0 until the first run ends
    versions: list[dict[str, str]]  # each set that has added replications, oldest first
    probes: list[np.ndarray]  # by which a change in the user's own code is noticed
    code: dict[str, str]  # the key of that code, for each set of libraries that traced it
    generations: Generations


class Folder(Store):
    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
            raise InputError(f"Expected the path of a study's folder, not {quoted(path)}.")
        self.path = Path(path).expanduser().absolute()
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, but a study needs a folder.")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system drops the lock when its process ends, so a killed run leaves none."""
        lock = filelock.FileLock(self.path / _LOCK, timeout=0)
        with naming(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except filelock.Timeout:
                raise InputError(
                    f"Another run is using {self.path}. Wait for it to end, or give another folder."
                ) from None
        try:
            yield
        finally:
            lock.release()

    @contextlib.contextmanager
    def writing(self, name: str, mode: str = "w") -> Iterator[IO]:
        """A file that appears whole or not at all. The caller holds the lock."""
        path = self.path / name
        partial = path.with_name(f".{path.name}.partial")
        text: dict[str, Any] = {"encoding": "utf-8", "newline": ""} if mode == "w" else {}
        with naming(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with open(partial, mode, **text) as file:
                    yield file
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(partial, path)
            finally:
                partial.unlink(missing_ok=True)

    def owns(self, path: Any) -> bool:
        within = Path(os.path.realpath(path)).is_relative_to(os.path.realpath(self.path / _BLOCKS))
        names = (MANIFEST, *TABLES, ESTIMATES, _LOCK)
        return within or any(same_file(path, self.path / name) for name in names)

    def check_unused(self) -> None:
        for name in (*TABLES, ESTIMATES, _BLOCKS):
            if (self.path / name).exists():
                raise InputError(
                    f"{self.path} is not a study's folder, and its {name} would be overwritten. "
                    "Give another folder."
                )

    def manifest(self) -> Manifest | None:
        path = self.path / MANIFEST
        if not path.exists():
            return None
        try:
            found = json.loads(path.read_bytes())
            if found["format"] != FORMAT:
                raise ValueError
            if found["version"] <= VERSION:
                return _manifest(found)
        except _UNREADABLE:
            raise InputError(
                f"{path} is damaged, or is not the record of a jaxlife study. Give another folder."
            ) from None
        raise InputError(
            f"{self.path} is in version {quoted(found['version'])} of the study format, and this "
            f"jaxlife reads up to {VERSION}. Upgrade jaxlife."
        )

    def write_manifest(self, manifest: Manifest) -> None:
        document = {
            "format": FORMAT,
            "version": VERSION,
            "replications": manifest.replications,
            "versions": manifest.versions,
            "specification": manifest.outline.specification,
            "description": manifest.outline.description._asdict(),
            "cells": [cell.to_json() for cell in manifest.outline.cells],
            "probes": [json_numbers(probe) for probe in manifest.probes],
            "code": manifest.code,
            "generations": manifest.generations._asdict(),
        }
        with self.writing(MANIFEST) as file:
            json.dump(document, file, indent=1, allow_nan=False)
            file.write("\n")

    def stored_blocks(self, cell: CellOutline) -> list[Block]:
        names = (path.name for path in (self.path / _BLOCKS / cell.name).glob("*.npz"))
        found = [(int(m[1]) - 1, int(m[2])) for m in map(_BLOCK.fullmatch, names) if m]
        return [(start, stop) for start, stop in found if 0 <= start < stop]

    def put(self, cell: CellOutline, block: Block, outcomes: list[Outcome]) -> None:
        arrays: dict[str, Any] = {
            f"{name}{number}": values
            for number, outcome in enumerate(outcomes, 1)
            for name, values in outcome._asdict().items()
        }
        with self.writing(_block_name(cell, block), "wb") as file:
            np.savez(file, **arrays)

    def get(self, cell: CellOutline, block: Block) -> list[Outcome]:
        path = self.path / _block_name(cell, block)
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
                found = [
                    Outcome(*(arrays[f"{name}{number}"] for name in Outcome._fields))
                    for number in range(1, len(cell.methods) + 1)
                ]
            for outcome, model in zip(found, empty_outcomes(cell, 0), strict=True):
                wanted = [((block[1] - block[0], *x.shape[1:]), x.dtype.kind) for x in model]
                fits = [(x.shape, x.dtype.kind) for x in outcome] == wanted
                if not fits or not np.isin(outcome.status, list(Status)).all():
                    raise ValueError
        except (*_UNREADABLE, zipfile.BadZipFile, zlib.error, NotImplementedError):
            raise InputError(
                f"{path} is damaged. Delete it and run the study again, which replaces it."
            ) from None
        return found


def _block_name(cell: CellOutline, block: Block) -> str:
    return f"{_BLOCKS}/{cell.name}/{block[0] + 1}-{block[1]}.npz"


def _manifest(found: dict[str, Any]) -> Manifest:
    """Raises one of `_UNREADABLE` unless everything that a result reads is there."""
    specification, cells = found["specification"], list(map(CellOutline.from_json, found["cells"]))
    words = Description(*(found.get("description", specification)[x] for x in Description._fields))
    texts = [specification["model"], specification["true_model"], cells[0].name, *words[:2]]
    for cell in cells:
        texts += [specification["truths"][cell.truth - 1], *(label.name for label in cell.labels)]
        texts += [specification["plans"][cell.plan - 1]["plan"], words.truths[cell.truth - 1]]
        texts += [name for method in cell.methods for name in (*method.points, *method.intervals)]
    for entry in specification["methods"]:
        texts += [entry["label"], entry.get("side", ""), *map(str, entry["truth"])]
    if not all(isinstance(text, str) for text in texts) or "jaxlife" not in found["versions"][-1]:
        raise TypeError
    checks.fraction("level", specification["level"]), int(specification["seed"])
    return Manifest(
        Outline(specification, cells, words),
        checks.replications(found["replications"], least=0),
        [dict(versions) for versions in found["versions"]],
        [np.array(probe, float) for probe in found["probes"]],
        dict(found.get("code", {})),
        Generations.from_json(
            dict(found.get("generations", {})), [m.label for cell in cells for m in cell.methods]
        ),
    )
