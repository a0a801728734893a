"""Many files through one pipeline, side by side. One bad file does not stop the rest."""

import multiprocessing
import signal
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path
from typing import NamedTuple

from earstream.analysis.offline import Offline
from earstream.analysis.results import process_file
from earstream.runtime import registry
from earstream.runtime.logs import configure_logs
from earstream.schemas.errors import InputError, explain
from earstream.schemas.reading import ReadOptions


class Outcome(NamedTuple):
    """`message` is the result's path, or else what went wrong."""

    path: Path
    exit_status: int
    message: str


def process_files(
    offline: Offline, paths: list[Path], options: ReadOptions, out: Path, force: bool, jobs: int
) -> Iterator[Outcome]:
    """Each file's outcome as it becomes known."""
    stems = Counter(path.stem.casefold() for path in paths)
    if twins := [str(path) for path in paths if stems[path.stem.casefold()] > 1]:
        raise InputError(
            f"{' and '.join(twins[:2])} would share a result. Give each its own --out."
        )
    work = partial(_attempt, offline, options=options, out=out, force=force)
    if min(jobs, len(paths)) == 1:
        yield from map(work, paths)
        return
    context = multiprocessing.get_context("spawn")
    setup = partial(_set_up_worker, offline.pipeline.folder, offline.pipeline.header.log)
    pool = ProcessPoolExecutor(min(jobs, len(paths)), context, setup)
    try:
        futures = {pool.submit(work, path): path for path in paths}
        for future in as_completed(futures):
            try:
                yield future.result()
            except BrokenProcessPool:
                path = futures[future]
                yield Outcome(path, 1, f"{path}: a worker died. Try again with --jobs 1.")
    finally:
        pool.shutdown(cancel_futures=True)


def _set_up_worker(folder: str, log: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    registry.look_for_plugins_in(folder)
    configure_logs(log)


def _attempt(offline: Offline, path: Path, options: ReadOptions, out: Path, force: bool) -> Outcome:
    try:
        return Outcome(path, 0, str(process_file(offline, path, options, out, force)))
    except Exception as error:  # A user's stage can fail in any way.
        status, message = explain(error)
        return Outcome(path, status, message if path.stem in message else f"{path}: {message}")
