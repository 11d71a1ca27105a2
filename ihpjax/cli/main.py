"""The `ihpjax` command: its arguments, its exit statuses, and its answer to signals."""

import argparse
import contextlib
import gc
import os
import signal
import sys
import threading
import time
import traceback
from pathlib import Path
from typing import Any, NoReturn

from ihpjax.errors import InputError, RunError, Stopped
from ihpjax.jobs.stopping import Stop

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # Windows lacks the third, and only it has the fourth.
_RESUMABLE = "run", "reproduce"
_SECONDS_OF_ONE_SIGNAL = 0.05  # A wrapper such as `timeout` passes on a signal that its whole group got.


def parser() -> argparse.ArgumentParser:
    """The arguments of every command. `commands.py` has a function of the same name for each."""
    top = argparse.ArgumentParser(prog="ihpjax", description="Train and measure hitchhikers in active baths.")
    top.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    run = command("run", "run every point of a config; resume if the folder holds part of the same job")
    check = command("check", "print the resolved config as TOML, and run nothing")
    status = command("status", "say how far the job in a folder is, and change nothing")
    plot = command("plot", "redraw a result folder's figures")
    reproduce = command("reproduce", "regenerate the whole paper, and report which of its claims hold")
    selftest = command("selftest", "check the device that a run would use against known answers, and time a sweep")
    benchmark = command("benchmark", "time sweeps and evaluations on that device, and write a report in Markdown")
    inspect = command("inspect", "say what is understood of a recording, draw it, and suggest a [bath] table")

    def add_set(parser: argparse.ArgumentParser, example: str) -> None:
        parser.add_argument("--set", metavar="KEY=VALUE", action="append", default=[], help=f"change a key: {example}")

    def add_out(parser: argparse.ArgumentParser, metavar: str, what: str, default: str) -> None:
        parser.add_argument("--out", metavar=metavar, type=_path, help=f"{what} (default: {default})")

    for each in run, check:
        each.add_argument("config", metavar="CONFIG", help="a TOML file, or the name of a built-in one, such as paper")
    add_out(run, "DIR", "the result folder", "results/<the config's name>")
    add_set(run, "bath.omega=0.5")
    run.add_argument("--no-wait", action="store_true", help="with [slurm]: submit, and return at once")
    add_set(check, "bath.omega=0.5")

    for each in status, plot:
        each.add_argument("folder", metavar="DIR", type=_path)
    plot.add_argument(
        "--format",
        type=str.lower,
        choices=("png", "pdf", "svg"),
        default="png",
        help="pdf and svg have editable text, and are sized for a journal's column (default: png)",
    )
    plot.add_argument(
        "--select", metavar="KEY=VALUE", action="append", default=[], help="draw only the points with, say, D_r=0.1"
    )

    add_out(reproduce, "DIR", "the result folder", "results/reproduction")
    add_set(reproduce, "seed=1")
    reproduce.add_argument("--quick", action="store_true", help="use small statistics, to see that it works")
    reproduce.add_argument(
        "--thorough", action="store_true", help="also try other readings of the paper, and settle the close verdicts"
    )

    add_set(selftest, "devices.count=1")
    add_out(benchmark, "FILE", "the report", "ihpjax-benchmark.md")
    benchmark.add_argument("--quick", action="store_true", help="use tiny jobs, to see that it works")
    add_set(benchmark, "devices.count=1")

    inspect.add_argument("file", metavar="FILE", nargs="+", help='a recording, or a pattern in quotes: "dump*.txt"')
    add_out(inspect, "PNG", "the figure", "inspect-FILE.png, here")
    add_set(inspect, "types=[1]")
    return top


def main() -> NoReturn:
    """Exit with 0 if done, 1 if failed, 2 on bad input, and 128 + the signal if interrupted."""
    stop, signals, status = Stop(), list[tuple[int, float]](), [1]
    for number in (getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)):
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, lambda number, _: signals.append((number, time.monotonic())))
    arguments = parser().parse_args()
    tune_python()
    for stream in sys.stdout, sys.stderr:
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]

    # The work runs in another thread, because Python handles no signal while its main thread is inside XLA.
    worker = threading.Thread(target=lambda: status.append(_status_of(arguments, stop)), daemon=True)
    worker.start()
    while worker.is_alive() and not signals:
        worker.join(0.02)
    if signals and status[-1] != 0:
        _interrupt(worker, stop, signals, resumable=arguments.command in _RESUMABLE)
        status.append(128 + signals[0][0])
    for stream in sys.stdout, sys.stderr:
        with contextlib.suppress(OSError):
            stream.flush()
    # Every write is atomic, so there is nothing to clean up, and no need to wait for XLA to wind down.
    os._exit(status[-1])


def tune_python() -> None:
    """Speed up the interpreter of a process that ihpjax owns."""
    gc.set_threshold(200_000)  # Importing and tracing make many objects that last, and collecting them is wasted.
    # After each small product, NumPy's threads would spin on every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _interrupt(worker: threading.Thread, stop: Stop, signals: list[tuple[int, float]], resumable: bool) -> None:
    def is_over_within(seconds: float) -> bool:
        worker.join(seconds)
        return not worker.is_alive() or signals[-1][1] - signals[0][1] > _SECONDS_OF_ONE_SIGNAL

    def say(text: str) -> None:
        with contextlib.suppress(OSError):  # The terminal may be what has gone.
            print(text, file=sys.stderr, flush=True)

    stop.set()
    say("\nInterrupted. Saving; a second signal exits at once." if stop.has_unsaved_work else "\nInterrupted.")
    stop.wait_for_saving(is_over_within)
    if resumable:
        say("The same command resumes from what was saved.")


def _status_of(arguments: argparse.Namespace, stop: Stop) -> int:
    """Run the command, print any error, and return the exit status."""
    try:
        from ihpjax.cli import commands

        getattr(commands, arguments.command)(arguments, stop)
    except Stopped:
        pass
    except (InputError, RunError, MemoryError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        print(f"Error: {cause}", file=sys.stderr)
        if arguments.command in _RESUMABLE:
            print("What was saved is kept, and the same command resumes.", file=sys.stderr)
    except Exception:
        traceback.print_exc()
    else:
        return 0
    return 1


def _path(text: str) -> Path:
    return Path(text).expanduser()


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> NoReturn:  # type: ignore[override]
        from importlib.metadata import version

        print(f"ihpjax {version('ihpjax')}")
        parser.exit()
