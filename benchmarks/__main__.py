"""Runs the benchmarks, each in a process of its own: ``python -m benchmarks [NAME ...]``."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from benchmarks.harness import measure

MODULES = (
    "channels",
    "gates",
    "sde",
    "rb",
    "stim",
    "aer",
    "cirq",
    "calibration",
    "thresholds",
    "reading",
    "validate",
)


def measured(names, part):
    for name in names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield from pool.submit(measure, name, part).result()


def duration(seconds):
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"


def ratio(speed, target):
    figure = speed if target > 1 else 1 / speed
    return f"{float(f'{figure:.3g}'):,g}× {'as fast' if target > 1 else 'the time'}"


def line(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def header(*cells):
    line(*cells)
    print("|---" * len(cells) + "|", flush=True)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(MODULES)}")
    parser.add_argument("--only", choices=("peers", "growth"), help="print one of the two tables")
    arguments = parser.parse_args()
    names = arguments.names or MODULES
    for name in set(names) - set(MODULES):
        parser.error(f"There is no benchmark {name!r}. Choose from {', '.join(MODULES)}.")

    if arguments.only != "growth":
        header("Work", "Peer", "Ours", "Theirs", "Ratio", "Target", "Accuracy")
        for row in measured(names, "rows"):
            speed = row.peer_seconds / row.seconds
            verdict = "met" if speed >= row.target else "MISSED"
            line(
                row.work,
                row.peer,
                duration(row.seconds),
                duration(row.peer_seconds),
                ratio(speed, row.target),
                f"{ratio(row.target, row.target).split()[0]}, {verdict}",
                row.accuracy,
            )
        print()
    if arguments.only != "peers":
        header("Ten times the size", "Time", "Peak memory")
        for size, (short, long), (small, large) in measured(names, "growth"):
            line(
                size,
                f"{duration(short)} to {duration(long)} ({long / short:.1f}×)",
                f"{small / 1e6:.1f} to {large / 1e6:.1f} MB ({large / small:.1f}×)",
            )


if __name__ == "__main__":
    main()
