"""`status`: how far a job has come. It takes no lock and writes nothing."""

import time
from pathlib import Path

from ..storage.lock import holder
from ..storage.solutions import SOLUTIONS, FileStore, stored_header
from ..support.wording import duration_text
from .results import SUMMARY


def describe_status(folder: Path) -> str:
    """The state of the job in `folder`, and its restarts for each count."""
    owner = holder(folder)
    if owner and not (folder / SOLUTIONS).exists():
        return f"{folder}: starting ({owner})"
    header = stored_header(folder)
    store, sweep = FileStore(folder, header), header.settings.sweep
    done = {count: len(store.finished(count, sweep.restarts)) for count in sweep.sources or store.room()}
    stored, wanted = sum(done.values()), len(done) * sweep.restarts
    if owner:
        state = f"running ({owner})"
    elif stored == wanted and (folder / SUMMARY).exists():
        state = "finished"
    else:
        state = "stopped; the same `shiftnmfk run` command resumes it"
    age = duration_text(max(0.0, time.time() - store.path.stat().st_mtime))
    lines = [f"{folder}: {state}", f"{stored} of {wanted} restarts done, last written {age} ago"]
    lines += [f"  D = {count}: {finished} of {sweep.restarts}" for count, finished in done.items()]
    if sweep.sources is None and state != "finished":
        lines.append("The sweep goes upward until the count is clear, so more may follow.")
    return "\n".join(lines)
