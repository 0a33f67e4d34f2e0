"""Cleaning or inspecting one recording."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from ..recordings.files import PIPE, open_recording
from ..recordings.formats import RecordingError
from ..recordings.recording import Recording
from ..recordings.staging import Staging
from ..recordings.writer import Writer

if TYPE_CHECKING:
    from ..chains.stage import Piece


@dataclass(frozen=True)
class Job:
    source: str
    target: str | None  # None writes no samples
    format: str | None = None
    out_format: str | None = None
    rate: float | None = None
    layout: str | None = None
    narrowband: bool = True
    impulses: bool = True
    decisions: bool = True
    threads: int = 1
    force: bool = False
    report: str | None = None
    progress: bool = False
    live: bool = False  # keep up with the sample rate


def _pieces(job: Job, recording: Recording, shares: dict[str, float]) -> "Iterator[Piece]":
    """A pipe starts cold, as the block does, so that nothing waits. `shares` gets what its samples were given."""
    from ..chains.audio import live_cleaner
    from ..chains.clean import CHUNK, clean_chunks
    from ..chains.warmup import prepare_streams

    kinds = {"narrowband": job.narrowband, "impulses": job.impulses, "decisions": job.decisions}
    kinds["real"], rate = not recording.format.is_complex, recording.sample_rate or 0
    if not (recording.is_live or job.live):
        yield from clean_chunks(recording.chunks(CHUNK), job.layout, rate=rate, threads=job.threads, **kinds)
        return
    cleaner = live_cleaner(job.layout, rate=rate, has_deadline=job.live, threads=job.threads, reports=True, **kinds)
    if job.live:
        prepare_streams(*cleaner.names)
    for chunk in recording.chunks(CHUNK, tells_pauses=True):
        if len(chunk):
            yield from cleaner.pieces(chunk)
        elif cleaner.has_paused():
            yield from cleaner.last_pieces()
    yield from cleaner.last_pieces()
    shares.update(cleaner.shares())


def _clean(job: Job) -> dict:
    recording = open_recording(job.source, job.format)
    recording.sample_rate = job.rate or recording.sample_rate
    if job.live and not recording.sample_rate:
        raise RecordingError("--live needs the sample rate to keep up with. Give it with --rate.")
    if job.report and not job.report.lower().endswith(".png"):
        raise RecordingError(f"The report is a PNG picture, so its name must end in .png, unlike {job.report}.")
    with Staging([*recording.files, *filter(None, [recording.note])], job.force, job.source == PIPE) as staging:
        writer = None if job.target is None else Writer(job.target, recording, staging, job.out_format)
        picture, picture_file = None, None
        if job.report:
            from .report import Picture

            picture, picture_file = Picture(not recording.format.is_complex), staging.open(Path(job.report))
        from ..chains.pace import Pace  # only now, so that a mistake in the arguments shows at once
        from .tally import Tally

        tally, shares = Tally(recording), Pace().shares()
        with tqdm(
            total=recording.length, unit="S", unit_scale=True, leave=False, disable=None if job.progress else True
        ) as bar:
            for piece in filter(lambda piece: len(piece.samples), _pieces(job, recording, shares)):
                if writer:
                    writer.write(piece.samples)
                tally.add(piece)
                if picture:
                    picture.add(piece)
                bar.update(len(piece.samples))
        if writer:
            writer.finish(tally.annotations())
        summary = tally.summary(job.target, writer.clipped if writer else 0) | shares
        if picture and picture_file:
            picture.save(picture_file, summary)
    return summary


def run_job(job: Job) -> dict:
    """The summary, or {"input": ..., "error": ...}."""
    try:
        return _clean(job)
    except RecordingError as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename or job.target or job.source}: {error.strerror or error}."
    except Exception as error:  # one recording must not stop the others
        message = f"Unexpected {type(error).__name__} in {job.source}: {error}"
    return {"input": job.source, "error": message}
