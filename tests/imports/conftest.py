import itertools
import json
from dataclasses import dataclass

import pytest


@dataclass
class Loaded:
    counts: tuple  # created, updated, unchanged, rejected
    said: str


@pytest.fixture
def load(tmp_path):
    """Imports some text or bytes, and checks that a dry run foretold exactly what happened."""
    numbers = itertools.count()

    def run(desk, kind, content, *options, rejects=False):
        path = tmp_path / f"list{next(numbers)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        before = desk.ledger_state()
        dry = desk.run("import", kind, path, "--dry-run", *options, fails=rejects)
        assert desk.ledger_state() == before
        real = desk.run("import", kind, path, *options, fails=rejects)

        def problems(result):
            return sorted(line for line in result.stderr.splitlines() if line.startswith("Line"))

        assert (dry.stdout, problems(dry)) == (real.stdout, problems(real))
        counts = tuple(json.loads(real.stdout).values()) if real.stdout else None
        return Loaded(counts, real.stderr)

    return run
