"""The app: `/api/next` under load, and the way from a dropped file to its report."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.app.clicks import to_the_report
from benchmarks.app.load import under_load


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.app", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds ncbi/six_drugs.csv; else it is left out")
    parser.add_argument("--only", choices=("load", "clicks"), help="run just this part")
    parser.add_argument("--requests", type=int, default=10_000, help="the timed requests of each kind")
    parser.add_argument("--policy", type=Path, help="the demo's policy, which spares running the demo")
    arguments = parser.parse_args()
    if arguments.only != "clicks":
        with tempfile.TemporaryDirectory() as folder:
            print(under_load(arguments.policy or _demo_policy(Path(folder)), arguments.requests), flush=True)
    if arguments.only != "load" and arguments.data:
        print(f"\n{to_the_report(arguments.data / 'ncbi/six_drugs.csv')}")


def _demo_policy(folder: Path) -> Path:
    from trynext.demo import demo

    return demo(folder).files["policy"]


if __name__ == "__main__":
    main()
