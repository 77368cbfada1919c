"""Time, CPU time and peak memory of the main jobs, and how they grow. Fails if a command grows too fast."""

import argparse
import math
import sys
import tempfile
from pathlib import Path

from benchmarks.speed.measure import Measured, apart, job
from benchmarks.speed.rows import DATA, PARTS, ROWS
from benchmarks.tables import markdown


def chosen(wanted: list[str], has_data: bool, with_twins: bool) -> list[str]:
    """The rows of these parts and names, each after its twin."""
    named = [name for one in wanted for name in PARTS.get(one, [one])]
    twinned = [name for one in named for name in (ROWS[one].twin if with_twins else None, one) if name]
    return [name for name in dict.fromkeys(twinned) if has_data or DATA not in ROWS[name].arguments]


def ratios(own: Measured, twin: Measured) -> list[float]:
    return [own.seconds / twin.seconds, own.cpu_seconds / twin.cpu_seconds, own.peak_bytes / twin.peak_bytes]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.speed",
        description=__doc__,
        epilog="\n\n".join(f"{part}: {', '.join(rows)}." for part, rows in PARTS.items()),
    )
    parser.add_argument("--data", type=Path, help="the folder of public data; else the rows that need it are left out")
    parser.add_argument(
        "--only", choices=[*PARTS, *ROWS], metavar="NAME", action="append", help="a part or a row; may be repeated"
    )
    parser.add_argument("--no-twins", action="store_true", help="do not add each row's simpler twin")
    arguments = parser.parse_args()
    if not (names := chosen(arguments.only or list(PARTS), bool(arguments.data), not arguments.no_twins)):
        parser.error("these rows need --data")
    apart(job, "library.load_kernels")
    header = "Job", "Time", "CPU time", "Peak memory", "Times its twin's", "Target", "Note"
    print(markdown(header, []), flush=True)
    done, too_steep = dict[str, Measured](), []
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            row = ROWS[name]
            own = done[name] = row.measure(Path(folder), arguments.data)
            growth = ratios(own, done[row.twin]) if row.twin in done else []
            against = " / ".join(f"{ratio:.1f}" for ratio in growth) if not math.isnan(own.seconds) else ""
            print("|", " | ".join([row.title, own.time, own.cpu, own.memory, against, row.target, own.note]), "|")
            sys.stdout.flush()
            too_steep += [name] * (max(growth, default=0) > (row.most or math.inf))
    if too_steep:
        sys.exit(f"Ten times the subjects cost too much in: {', '.join(too_steep)}.")


if __name__ == "__main__":
    main()
