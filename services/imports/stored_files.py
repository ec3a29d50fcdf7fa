"""An upload's bytes, which the database holds in chunks until its import ends."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from sqlalchemy import delete, insert, select

from models.base import db
from models.imports import Import, ImportChunk
from services.base.database.paging import in_batches

CHUNK = 2**20


@contextmanager
def as_file(import_id: int) -> Iterator[Path]:
    chunks = select(ImportChunk.number, ImportChunk.content).filter_by(import_id=import_id)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "list"
        with path.open("wb") as file:
            for [chunk] in in_batches(chunks, ImportChunk.number, size=1):
                file.write(chunk.content)
        yield path


def replace(job: Import, file: IO[bytes]) -> None:
    """A worker that has staged the old one sees the new digest, and starts again."""
    db.session.execute(delete(ImportChunk).filter_by(import_id=job.id))
    digest = hashlib.sha256()
    for number, content in enumerate(iter(partial(file.read, CHUNK), b"")):
        digest.update(content)
        chunk = {"import_id": job.id, "number": number, "content": content}
        db.session.execute(insert(ImportChunk), chunk)
    job.file_digest, job.claimed_until = digest.hexdigest(), 0
