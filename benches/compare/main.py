"""Measures quietgate. QUIETGATE and BARE_PINGORA name the binaries."""

import argparse
import resource
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from types import ModuleType

import compare
import flood
import paired
import scale
import soak
import timing
from changes import KINDS
from processes import Failure


def main() -> None:
    options = vars(parser().parse_args())
    measure = options.pop("measure")
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    try:
        with tempfile.TemporaryDirectory(prefix="quietgate-bench-") as scratch:
            measure(Path(scratch), **options)
    except Failure as failure:
        sys.exit(f"error: {failure}")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="run", description=__doc__)
    commands = top.add_subparsers(required=True)

    def command(
        module: ModuleType, addresses: int = 1_000_000, what: str = "banned addresses"
    ) -> argparse.ArgumentParser:
        about = module.__doc__
        added = commands.add_parser(module.__name__, help=about, description=about)
        added.set_defaults(measure=module.run)
        number(added, "--addresses", addresses, what)
        return added

    sub = command(compare)
    number(sub, "--seconds", 3, "length of each turn under load")
    number(sub, "--rounds", 3, "turns for each row")
    sub.add_argument(
        "--only",
        metavar="WORDS,...",
        help="bare pingora and the rows that have all of some WORDS,"
        " such as 'quietgate passing,haproxy session'",
    )
    sub.add_argument(
        "--chart", type=Path, metavar="FILE.svg", help="draw the CPU column"
    )

    sub = command(paired)
    number(sub, "--seconds", 3, "length of each round")
    number(sub, "--rounds", 11, "rounds for each pair")
    number(sub, "--rate", 3000, "requests a second to each proxy")
    sub.add_argument(
        "--against",
        type=executable,
        metavar="BINARY",
        help="add the pairs of the gate and this other build of it",
    )
    sub.add_argument(
        "--only",
        metavar="WORDS,...",
        help="the pairs that have all of some WORDS,"
        " such as 'bare,haproxy http/2,control http/1.1,another'",
    )
    sub.add_argument(
        "--journals",
        type=positive,
        default=0,
        metavar="N",
        help="give each build of the gate N journals with bans, and have the measured"
        " one, but not its control, use bodies, look-ups and a header",
    )
    sub.add_argument(
        "--autoblocks",
        type=positive,
        default=0,
        metavar="N",
        help="have each build of the gate ban N names and N/3 anonymous posters, and"
        " the measured one, but not its control, use autoblock and recent posts",
    )

    sub = command(flood, 100_000, "addresses that post in each of the two floods")
    sub.add_argument(
        "--only",
        metavar="WORDS,...",
        help="the rows that have all of some WORDS, such as 'made-up,one journal'",
    )

    sub = command(timing)
    number(sub, "--samples", 2000, "requests for each cause")
    number(sub, "--silent-samples", 20, "requests to the silent upstream")
    number(sub, "--timeout-ms", 500, "the gate's upstream_timeout")

    sub = command(scale)
    number(sub, "--large", 10_000_000, "addresses in the longer list")
    number(sub, "--journals", 100_000, "journal files")
    number(sub, "--saves", 20, "saves to time")
    number(sub, "--idle-seconds", 10, "how long to watch the idle gate")

    sub = command(soak)
    sub.add_argument("--minutes", type=float, default=10, help="length (default: 10)")
    number(sub, "--rate", 300, "most requests a second")
    sub.add_argument(
        "--changes",
        nargs="*",
        choices=KINDS,
        default=KINDS,
        help="the kinds of change to make (default: all)",
    )
    return top


def number(to: argparse.ArgumentParser, flag: str, default: int, what: str) -> None:
    about = f"{what} (default: {default})"
    to.add_argument(flag, type=positive, default=default, metavar="N", help=about)


def positive(text: str) -> int:
    if (value := int(text)) < 1:
        raise ValueError(text)
    return value


def executable(text: str) -> Path:
    if (found := shutil.which(Path(text).absolute())) is None:
        raise argparse.ArgumentTypeError(f"{text} is not an executable file")
    return Path(found)


if __name__ == "__main__":
    main()
