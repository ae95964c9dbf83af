"""Run the benchmarks and print one Markdown table. Use an otherwise idle machine."""

import argparse
import importlib
import os
from pathlib import Path

from table import HEADER, as_markdown


def main() -> None:
    files = sorted(Path(__file__).parent.glob("*.py"))
    topics = [file.stem for file in files if "\ndef measure(" in file.read_text()]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"of: {', '.join(topics)}")
    parser.add_argument("--quick", action="store_true", help="smaller sizes, rougher figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(topics):
        parser.error(f"no such topic: {', '.join(sorted(unknown))}")
    # "One core" must mean one, also inside NumPy.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    print(HEADER)
    for topic in arguments.topics or topics:
        for row in importlib.import_module(topic).measure(arguments.quick):
            print(as_markdown(row), flush=True)


if __name__ == "__main__":
    main()
