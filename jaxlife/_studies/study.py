"""Run, resume, extend and load a Monte Carlo study."""

import contextlib
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, warn
from jaxlife._base.progress import progress_bar
from jaxlife._base.wrapper import unwrap
from jaxlife._model.base import AbstractModel
from jaxlife._numerics.random import Key
from jaxlife._runtime import keys
from jaxlife._runtime.disk import SOURCE
from jaxlife._studies import workers
from jaxlife._studies.cell import Cell, Replications
from jaxlife._studies.folder import ESTIMATES, MANIFEST, Folder, Manifest, current_versions
from jaxlife._studies.generations import Generations
from jaxlife._studies.grid import build_grid
from jaxlife._studies.outline import Outline
from jaxlife._studies.result import Study
from jaxlife._studies.store import Memory, Store, blocks

_PROBED = 16  # replications


def study(
    model: AbstractModel,
    truth: Any,
    plans: Any,
    methods: Any = "mle",
    replications: int = 1000,
    *,
    key: Key = 0,
    of: Any = None,
    level: float = 0.95,
    true_model: AbstractModel | None = None,
    causes: int | Sequence[str] | None = None,
    covariates: Mapping[str, Any] | None = None,
    out: str | os.PathLike | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Study:
    """Measure how methods perform on simulated tests, for every truth under every plan.

    Args:
        model: The model that is fitted: a `jl.Model` or a `jl.Regression`.
        truth: The true parameters, as `jl.simulate` takes them, or a list of such sets.
        plans: A plan or a list of them. Each may also be a dict, as in a study file.
        methods: A method or a list of them: "mle", "bootstrap", a dict as in a study file such as
            `{"method": "bayes", "prior": "gamma(2,1)"}`, or your own JAX function from a sample
            to the parameters. All see the same samples.
        replications: The number of samples in each cell.
        key: An integer or a JAX key. Replication i is sample i of `jl.simulate` with this key.
        of: What to estimate: quantities from `jl.quantities`, and "parameters", the default.
        level: The level of every interval.
        true_model: The model that generates the samples, and that `truth` is for; by default,
            the one that is fitted.
        causes: The number of causes, or their labels; by default, as many as `truth` implies.
        covariates: Each column's name with one value for every unit, line after line.
        out: A folder for the tables and every replication. A study that was stopped resumes from
            it, and one with more replications extends it.
        client: A `distributed.Client`, to run on its workers rather than on this machine.
        progress: Whether to show a progress bar; by default, on a terminal, for a long run.

    Examples:
        >>> plan = jl.plans.type_ii(10, 5)
        >>> study = jl.study(jl.Model("exponential"), {"rate": 2}, plan, "mle", 200)
        >>> study.table().query("measure == 'mean'").value.round(1).tolist()
        [2.3]
    """
    count, level = checks.replications(replications), checks.fraction("level", level)
    folder = None if out is None else Folder(out)
    if client is not None:
        workers.check_client(client)
    models = model, model if true_model is None else true_model
    options = {"of": of, "key": key, "causes": causes, "covariates": covariates}
    cells, outline = build_grid(*models, truth, plans, methods, level=level, **options)
    _check_size(outline, count, folder is not None)
    if folder is None:
        store = Memory()
        with _if_stopped(
            "Nothing was kept. A study that is given a folder, with out=, can resume."
        ):
            _fill(store, cells, outline, count, client, progress)
        return _announced(Study(outline, store, count, current_versions()))

    resumes = f"The finished replications are in {folder.path}. Run the study again to resume it."
    with folder.locked(), _if_stopped(resumes):
        manifest = _opened(folder, cells, outline, count)
        _fill(folder, cells, outline, count, client, progress)
        notes = manifest.generations.joined(Generations.of(cells)).notes()
        result = Study(outline, folder, count, manifest.versions[-1], notes)
        if count != manifest.replications:  # it would no longer be of every replication
            (folder.path / ESTIMATES).unlink(missing_ok=True)
        unwrap(result).write_tables(folder)
        folder.write_manifest(manifest._replace(outline=outline, replications=count))
    return _announced(result)


def load_study(path: str | os.PathLike) -> Study:
    """The result of a finished study, from its folder. Nothing is simulated or evaluated.

    Args:
        path: The folder that was given as `out`.

    Examples:
        >>> plan = jl.plans.type_ii(10, 5)
        >>> _ = jl.study(jl.Model("exponential"), {"rate": 2}, plan, "mle", 200, out="study")
        >>> jl.load_study("study").replications
        200
    """
    folder = Folder(path)
    manifest = folder.manifest()
    if manifest is None:
        raise InputError(f"{folder.path} has no {MANIFEST}, so it is not a study's folder.")
    if not manifest.replications:
        raise InputError(
            f"The study in {folder.path} has not finished. If it was stopped, run it again with "
            "the same folder, and it resumes."
        )
    _check_size(manifest.outline, manifest.replications, True)
    notes = manifest.generations.notes()
    return Study(manifest.outline, folder, manifest.replications, manifest.versions[-1], notes)


@contextlib.contextmanager
def _if_stopped(advice: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(advice)
        raise


def _announced(result: Study) -> Study:
    for message in unwrap(result).warnings():
        warn(message)
    return result


def _check_size(outline: Outline, count: int, on_disk: bool) -> None:
    numbers = count * (max if on_disk else sum)(cell.numbers() for cell in outline.cells)
    if numbers > limits.NUMBERS:
        way_out = "" if on_disk else ", or give out=, which holds one cell at a time"
        raise InputError(
            f"The estimates of {count:,} replications are more than the limit of "
            f"{limits.NUMBERS:,} numbers. Ask for fewer replications or estimators{way_out}."
        )


def _fill(
    store: Store, cells: list[Cell], outline: Outline, count: int, client: Any, progress: Any
) -> None:
    """Compute the replications that the store lacks."""
    gaps = [store.gaps(cell, count) for cell in outline.cells]
    total = sum(stop - start for missing in gaps for start, stop in missing)
    if not total:
        return
    by_cell = [
        zip(itertools.repeat(index), blocks(missing, cell.block_size()))
        for index, (cell, missing) in enumerate(zip(cells, gaps, strict=True))
    ]
    # The cells take turns, so that the time left is judged from all of them.
    tasks = (task for turn in itertools.zip_longest(*by_cell) for task in turn if task is not None)
    if client is None:
        done: Any = workers.run_here(cells, tasks)
    else:
        done = workers.run_on_cluster(client, cells, tasks)
    with contextlib.closing(done), progress_bar(total, "study", progress) as advance:
        for (index, block), outcomes in done:
            store.put(outline.cells[index], block, outcomes)
            advance(block[1] - block[0])


def _probes(cells: list[Cell]) -> list[np.ndarray]:
    """Under other libraries, only its results can tell whether a user's code has changed."""
    first = {cell.truth_number: cell for cell in reversed(cells)}
    each = [Replications(first[number], 0, _PROBED) for number in sorted(first)]
    return [method.probe(shared) for shared in each for method in shared.cell.methods]


def _code(cells: list[Cell]) -> dict[str, str]:
    """The key of all that the cells compute, under that of the libraries which traced it."""
    parts = [(c.source.key, c.layout.key, c.targets, [m.code for m in c.methods]) for c in cells]
    parts += [x for c in cells for x in jax.tree.leaves(c.schedule) if hasattr(x, "key")]
    return {keys.digest(SOURCE, jax.__version__): keys.digest(parts)}


def _same_probe(new: np.ndarray, old: np.ndarray) -> bool:
    """One sample may differ: at the edge of having no MLE, rounding decides."""
    if new.shape != old.shape:
        return False
    agree = np.isclose(new, old, rtol=1e-6, atol=0, equal_nan=True).all(-1)
    return bool((~agree).sum() <= 1)


def _opened(folder: Folder, cells: list[Cell], outline: Outline, count: int) -> Manifest:
    """The folder's manifest, once it is known to be of this study."""
    manifest, versions, whole = folder.manifest(), current_versions(), _code(cells)
    code = {libraries: keys.visible(key) for libraries, key in whole.items()}
    generations = Generations.of(cells)
    if manifest is None:
        folder.check_unused()
        manifest = Manifest(outline, 0, [versions], _probes(cells), code, generations)
        folder.write_manifest(manifest)
        return manifest

    stored, refusal = manifest.outline.specification, f"{folder.path} holds a different study"
    if changed := [name for name, x in outline.specification.items() if stored.get(name) != x]:
        raise InputError(f"{refusal}: it differs in {', '.join(changed)}. Give another folder.")
    if count < manifest.replications:
        raise InputError(
            f"{folder.path} already has {manifest.replications:,} replications. Ask for at least "
            "as many, or give another folder."
        )
    if any(manifest.code.get(libraries, key) != key for libraries, key in code.items()):
        raise InputError(
            f"{refusal}: a family or a function of your own has changed, in its code or in a "
            "number that it reads. Undo that change, or give another folder."
        )
    if manifest.generations.streams != generations.streams:
        raise InputError(
            f"The samples in {folder.path} come from other random streams than this jaxlife has. "
            "Extend it with the jaxlife that began it, or give another folder."
        )
    probes, generations = _probes(cells), manifest.generations.joined(generations)
    if len(probes) != len(manifest.probes) or not all(map(_same_probe, probes, manifest.probes)):
        corrected = f", or jaxlife's {generations.mixed()}" * bool(generations.mixed())
        raise InputError(
            f"{refusal}: its first replications now give other results, so a function of your own "
            f"or a library has changed{corrected}. Give another folder, to compute them again."
        )
    if any(folder.gaps(cell, count) for cell in outline.cells):
        if whole != code:
            warn(
                "A function of your own calls back to Python, so jaxlife cannot see whether it has "
                f"changed. Only its first {_PROBED} results were compared with the stored ones. If "
                "you changed it, give another folder."
            )
        manifest = manifest._replace(code=manifest.code | code, generations=generations)
        if versions != manifest.versions[-1]:
            warn(f"This study was begun with other library versions. {MANIFEST} records both sets.")
            manifest = manifest._replace(versions=[*manifest.versions, versions])
        folder.write_manifest(manifest)
    return manifest
