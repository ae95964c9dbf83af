"""What the commands that sample share: taking a run folder to its end, and telling the result."""

import argparse
import contextlib
import math
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import FrameType

from stlams_ros import interrupts
from stlams_ros.cli.engines import open_engine
from stlams_ros.config.parts import Parts
from stlams_ros.errors import InputError, RunError
from stlams_ros.json_text import to_json
from stlams_ros.results.evidence import Evidence, read_evidence
from stlams_ros.results.folder import RunFolder
from stlams_ros.results.limit import is_met, reason
from stlams_ros.results.outputs import complete, summary_of
from stlams_ros.results.run import run_estimate
from stlams_ros.sampling.arrays import Arrays
from stlams_ros.sampling.engine import Engine
from stlams_ros.sampling.progress import Progress, ProgressBar
from stlams_ros.sampling.wording import describe

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_SIGNAL_STATUS = 128


def add_result_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-probability",
        type=_probability,
        metavar="P",
        help="exit with status 1 unless the 95 %% interval is reliable and lies below P",
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def sample(
    folder: RunFolder, parts: Parts, engine_name: str, checkpoint: Arrays | None = None
) -> Evidence:
    """Run the estimate behind a progress bar, and write all its files."""
    with resumable(folder) as signals:
        with open_engine(engine_name, parts, folder.path) as engine:
            evidence = sample_on(engine, folder, parts, signals, checkpoint)
        complete(folder, evidence, parts)
    return evidence


def sample_on(
    engine: Engine,
    folder: RunFolder,
    parts: Parts,
    signals: list[int],
    checkpoint: Arrays | None,
    show_bar: bool = True,
) -> Evidence:
    """Run the estimate on an open engine, and write its evidence."""
    with ProgressBar(show_bar) as bar:

        def show(progress: Progress) -> None:
            if signals:  # a library has swallowed the interrupt
                raise KeyboardInterrupt
            bar(progress)
            if publish := getattr(engine, "publish_progress", None):
                publish(progress)

        return run_estimate(parts, engine, folder, show, checkpoint)


def resumable(folder: RunFolder) -> contextlib.AbstractContextManager[list[int]]:
    return stoppable(f"The run is unfinished. To go on: {resume_command(folder.path)}")


@contextlib.contextmanager
def stoppable(advice: str) -> Iterator[list[int]]:
    """Say how to go on after a signal or a failure. Yields the signals received so far."""
    received: list[int] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        received.append(number)
        interrupts.interrupt()

    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {
        number: signal.signal(number, interrupt)
        for number in _SIGNALS
        if in_main_thread and signal.getsignal(number) != signal.SIG_IGN  # as under nohup
    }
    try:
        yield received
    except BaseException as error:
        if received:  # whatever the error: Ctrl-C also reaches the nodes and the workers
            with contextlib.suppress(OSError):  # the terminal may have gone
                print(f"stlams: interrupted. {advice}", file=sys.stderr)
            raise SystemExit(_SIGNAL_STATUS + received[0]) from None
        if isinstance(error, RunError):
            raise RunError(f"{error}\n{advice}") from error
        raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def finished_evidence(folder: RunFolder) -> Evidence:
    evidence = read_evidence(folder)
    if evidence is None:
        raise InputError(
            f"The run in {folder.path} is unfinished, so it has no result yet. To finish it: "
            f"{resume_command(folder.path)}"
        )
    return evidence


def tell(folder: RunFolder, evidence: Evidence, as_json: bool, limit: float | None) -> int:
    """Print the result and return the exit status."""
    result = evidence.result
    if as_json:
        print(to_json(summary_of(folder, result)))
        for warning in result.warnings:
            print(f"stlams: warning: {warning}", file=sys.stderr)
    else:
        print(_text(folder, evidence))
    if limit is None:
        return 0
    met = is_met(result, limit)
    print(
        f"--max-probability {limit:g} is {'met' if met else 'NOT met'}: {reason(result, limit)}",
        file=sys.stderr if as_json else sys.stdout,
    )
    return 0 if met else 1


def printable(text: object) -> str:
    """Return a name or a path on one line, with nothing in it that a terminal would obey."""
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in str(text))


def resume_command(folder: Path) -> str:
    path = str(folder)
    return f"stlams resume {shlex.quote(f'./{path}' if path.startswith('-') else path)}"


def _text(folder: RunFolder, evidence: Evidence) -> str:
    manifest = folder.manifest
    rule = " ".join(manifest.formula.split()) if manifest.rule == "spec" else manifest.rule
    before = {"Rule": rule, "Scenario": manifest.scenario}
    after: dict[str, object] = {"Main cause": evidence.causes.summary} if evidence.causes else {}
    after |= {"Report": folder.report, **({"Rosbags": folder.bags} if folder.bags.exists() else {})}
    return "\n".join([*_labelled(before), describe(evidence.result), *_labelled(after)])


def _labelled(values: Mapping[str, object]) -> list[str]:
    return [f"{label + ':':<24}{printable(value)}" for label, value in values.items()]


def _probability(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value <= 1:
        raise argparse.ArgumentTypeError(f"must be above 0 and at most 1, such as 1e-4, not {text}")
    return value
