"""Measure the manual's tables again, and write each into its page. With no words, all of them.

A table follows a marker such as `<!-- speed.py ingest: Its title -->`, which names the run that
prints it. Words such as `speed.py`, or `"speed.py ingest"`, choose the runs that start with them.
A table of accuracy comes from the cache, unless what it depends on has changed.
"""

import argparse
import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MARKED = re.compile(r"^(<!-- (\S+\.py[^:\n]*): (.+) -->\n\n)((?:\|.*\n)*)", re.MULTILINE)
PRINTED = re.compile(r"^### (.+)\n\n((?:\|.*\n)+)", re.MULTILINE)


def titles_by_run(pages):
    runs = {}
    for page in pages:
        for _, run, title, _ in MARKED.findall(page.read_text()):
            runs.setdefault(run, set()).add(title)
    return dict(sorted(runs.items()))


def write_tables(pages, run, output):
    """Returns the titles that the run should have printed, and didn't. Those tables stay."""
    printed = dict(PRINTED.findall(output))

    def renewed(marked):
        return marked[1] + (printed.get(marked[3], marked[4]) if marked[2] == run else marked[4])

    for page in pages:
        if (text := MARKED.sub(renewed, page.read_text())) != page.read_text():
            page.write_text(text)
    return sorted(titles_by_run(pages)[run] - printed.keys())


def main():
    # Here, so that the functions above can be loaded from outside this folder.
    from runs import outcome_of

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--list", action="store_true", help="only name the runs")
    given, pages = parser.parse_args(), sorted((ROOT / "docs").rglob("*.md"))
    runs = [run for run in titles_by_run(pages) if run.startswith(tuple(given.words) or "")]
    if not runs:
        parser.error("no table comes from such a run; --list names them")
    failures = []
    for run in runs:
        print(run, flush=True)
        if given.list:
            continue
        result = outcome_of(*run.split())
        print(result.stdout, flush=True)
        # A run that found a fault still has its table written, so that the page shows the fault.
        failures += [f"{run} failed"] * bool(result.returncode)
        failures += [f"{run} printed no {t!r}" for t in write_tables(pages, run, result.stdout)]
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
