"""`status`: how far a job has come. It takes no lock and writes nothing."""

import time
from pathlib import Path

from ..storage.lock import holder
from ..storage.solutions import SOLUTIONS, FileStore, stored_header
from ..storage.windows import CATALOG, stored_catalog, stored_counts
from ..support.folders import SUMMARY
from ..support.wording import counted, duration_text


def describe_status(folder: Path) -> str:
    """The state of the job in `folder`, and its restarts for each count."""
    owner = holder(folder)
    if (folder / CATALOG).exists():
        return _catalog_status(folder, owner)
    if owner and not (folder / SOLUTIONS).exists():
        return f"{folder}: starting ({owner})"
    header = stored_header(folder)
    store, sweep = FileStore(folder, header), header.settings.sweep
    capacity = store.capacity()
    wanted = {count: sweep.restarts or capacity.get(count, 0) for count in sweep.sources or capacity}
    if (
        not sweep.restarts and (folder / SUMMARY).exists()
    ):  # Earlier runs may have left more capacity than it needed.
        wanted = {count: len(store.finished(count, restarts)) for count, restarts in wanted.items()}
    done = {count: len(store.finished(count, restarts)) for count, restarts in wanted.items()}
    lines = _progress(store.path, owner, sum(done.values()), sum(wanted.values()), "run", "restarts")
    lines += [f"  D = {count}: {finished} of {wanted[count]}" for count, finished in done.items()]
    if not (sweep.sources and sweep.restarts) and not lines[0].endswith("finished"):
        lines.append("The sweep goes on until the count is clear, so more may follow.")
    return "\n".join(lines)


def _catalog_status(folder: Path, owner: str | None) -> str:
    windows, counts = stored_catalog(folder).windows, stored_counts(folder)
    lines = _progress(folder / CATALOG, owner, len(counts), windows, "catalog", "windows")
    return "\n".join([*lines, f"  about {counted(int(counts.sum()), 'event')} in them"])


def _progress(path: Path, owner: str | None, stored: int, wanted: int, command: str, noun: str) -> list[str]:
    if owner:
        state = f"running ({owner})"
    elif stored == wanted and path.with_name(SUMMARY).exists():
        state = "finished"
    else:
        state = f"stopped; the same `shiftnmfk {command}` command resumes it"
    age = duration_text(max(0.0, time.time() - path.stat().st_mtime))
    return [f"{path.parent}: {state}", f"{stored} of {wanted} {noun} done, last written {age} ago"]
