"""Turning a command line into jobs, running them here or elsewhere, and printing what came of them."""

import argparse
import glob
import json
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from ..recordings.files import PIPE, files_of
from ..recordings.formats import RecordingError
from ..recordings.staging import resolved
from ..recordings.writer import output_name
from .endings import heed_endings
from .job import Job, run_job
from .summary import describe

CONNECT_SECONDS = 10


class UsageError(Exception):
    """The arguments do not fit together."""


def _expanded(pattern: str) -> list[str]:
    """The shells of Windows pass `*.wav` on as it is."""
    return [pattern] if os.path.lexists(pattern) else sorted(glob.glob(pattern)) or [pattern]


def _target(name: str) -> str:
    """Standard output under another name must not get the summary too."""
    return PIPE if os.path.abspath(name) in ("/dev/stdout", "/dev/fd/1", "/proc/self/fd/1") else name


def _jobs(args: argparse.Namespace) -> list[Job]:
    shared = {name: getattr(args, name) for name in ("format", "rate", "layout", "threads", "force", "report")}
    if args.command == "inspect":
        return [Job(args.file, None, progress=not args.quiet, **shared)]
    if args.no_impulses and args.no_narrowband:
        raise UsageError("--no-impulses with --no-narrowband leaves nothing to do.")
    shared |= {
        "live": args.live,
        "out_format": args.out_format,
        "impulses": not args.no_impulses,
        "decisions": not args.no_decisions,
        "narrowband": not args.no_narrowband,
    }
    if args.out_dir is None:
        if len(args.files) != 2 or args.scheduler:
            raise UsageError("Give IN and OUT, or any number of inputs with --out-dir. --scheduler needs --out-dir.")
        return [Job(args.files[0], _target(args.files[1]), progress=not args.quiet, **shared)]
    if args.report or PIPE in args.files:
        raise UsageError("--report and pipes work on one recording, not with --out-dir.")
    names = [name for pattern in args.files for name in _expanded(pattern)]
    sources = list({resolved(files_of(name)[0]): name for name in names}.values())  # a SigMF pair counts once
    jobs = [Job(name, str(Path(args.out_dir, output_name(name, args.out_format))), **shared) for name in sources]
    _check_targets(jobs)
    Path(args.out_dir).mkdir(parents=True, exist_ok=True)
    return jobs


def _check_targets(jobs: list[Job]) -> None:
    owners = {resolved(path): f"the input {job.source}" for job in jobs for path in files_of(job.source)}
    for job in jobs:
        for path in files_of(job.target or PIPE):
            if resolved(path) in owners:
                raise UsageError(f"The output for {job.source} would replace {owners[resolved(path)]}.")
            owners[resolved(path)] = f"the output for {job.source}"


def _outcome(job: Job, future: Future) -> dict:
    try:
        return future.result()
    except Exception as error:  # the worker itself was lost
        return {"input": job.source, "error": f"The worker for {job.source} failed: {error}"}


def _start_worker() -> None:
    """Ctrl-C is the parent's to handle. It then ends the workers, which remove their unfinished files."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """One that is killed cannot end its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _run_in_worker(job: Job) -> dict:
    heed_endings(signal.default_int_handler)
    try:
        return run_job(job)
    except KeyboardInterrupt:
        os._exit(130)
    finally:
        heed_endings(signal.SIG_DFL)


def _on_processes(jobs: list[Job], workers: int) -> Iterator[dict]:
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker) as pool:
        try:
            futures = [pool.submit(_run_in_worker, job) for job in jobs]
            yield from map(_outcome, jobs, futures)
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise


def _on_cluster(jobs: list[Job], address: str) -> Iterator[dict]:
    try:
        from distributed import Client
    except ImportError:
        raise RecordingError("--scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise RecordingError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        placed = [
            replace(job, source=os.path.abspath(job.source), target=os.path.abspath(job.target or "")) for job in jobs
        ]
        yield from map(_outcome, jobs, [client.submit(run_job, job, pure=False) for job in placed])


def _results(jobs: list[Job], args: argparse.Namespace) -> Iterator[dict]:
    if getattr(args, "scheduler", None):
        return _on_cluster(jobs, args.scheduler)
    workers = min(len(jobs), getattr(args, "jobs", 1) or os.cpu_count() or 1)
    return _on_processes(jobs, workers) if workers > 1 else map(run_job, jobs)


def run_command(args: argparse.Namespace) -> int:
    try:
        jobs, failures = _jobs(args), 0
        out = sys.stderr if jobs[0].target == PIPE else sys.stdout
        hidden = True if args.quiet or len(jobs) == 1 else None
        for summary in tqdm(_results(jobs, args), total=len(jobs), unit="file", leave=False, disable=hidden):
            failures += "error" in summary
            notes = [f"warning: {summary['input']}: {text}" for text in summary.get("warnings", [])]
            for note in [summary["error"]] if "error" in summary else notes:
                tqdm.write(f"ocsparse: {note}", sys.stderr)
            if args.json:
                tqdm.write(json.dumps(summary), out)
            elif not args.quiet and "error" not in summary:
                tqdm.write(describe(summary), out)
    except (UsageError, RecordingError) as error:
        print(f"ocsparse: {error}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    if failures and len(jobs) > 1:
        print(f"ocsparse: {failures} of {len(jobs)} recordings failed.", file=sys.stderr)
    return int(failures > 0)
