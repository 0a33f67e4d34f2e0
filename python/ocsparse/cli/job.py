"""Cleaning or inspecting one recording."""

from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from ..recordings.files import Writer, open_recording
from ..recordings.formats import RecordingError
from ..recordings.staging import Staging
from .summary import Tally

CHUNK = 2**18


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
    threads: int = 1
    force: bool = False
    report: str | None = None
    progress: bool = False


def _clean(job: Job) -> dict:
    recording = open_recording(job.source, job.format)
    recording.sample_rate = job.rate or recording.sample_rate
    if job.report and not job.report.lower().endswith(".png"):
        raise RecordingError(f"The report is a PNG picture, so its name must end in .png, unlike {job.report}.")
    with Staging(recording.files, job.force) as staging:
        writer = None if job.target is None else Writer(job.target, recording, staging, job.out_format)
        picture, picture_file = None, None
        if job.report:
            from .report import Picture

            picture, picture_file = Picture(), staging.open(Path(job.report))
        from ..chains.cleaner import clean_chunks  # only now, so that a mistake in the arguments shows at once

        kinds = {"narrowband": job.narrowband, "impulses": job.impulses, "real": not recording.format.is_complex}
        tally = Tally(recording)
        with tqdm(
            total=recording.length, unit="S", unit_scale=True, leave=False, disable=None if job.progress else True
        ) as bar:
            for piece in clean_chunks(recording.chunks(CHUNK), job.layout, threads=job.threads, **kinds):
                tally.add(piece)
                if writer:
                    writer.write(piece.samples)
                if picture:
                    picture.add(piece)
                bar.update(len(piece.samples))
        if writer:
            writer.finish(tally.annotations())
        summary = tally.summary(job.target, writer.clipped if writer else 0)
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
