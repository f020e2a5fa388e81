"""The command line. Heavy imports wait until the arguments are read, so that --help is at once."""

import argparse
import os
import sys
from collections.abc import Sequence

from app.exit_codes import BAD_INPUT, INTERRUPTED

_EXITS = "Exit codes: 0 converged, 2 bad input, 3 not converged, 130 Ctrl-C."

_SETTINGS = {
    "host": ("HOST", "address to listen on (default 127.0.0.1)"),
    "port": ("PORT", "port to listen on (default 8000)"),
    "workers": ("N", "size of the process pool (default: the CPUs available)"),
    "root-path": ("P", "path prefix under which a gateway serves it"),
    "dask-scheduler": ("ADDRESS", "run on this Dask cluster and not on a local pool"),
    "max-requests": ("N", "requests admitted at once (default: 8 a worker, at least 16)"),
    "default-time-limit": ("SECONDS", "for a request that gives none (default 10)"),
    "max-time-limit": ("SECONDS", "the most that a request may ask for (default 300)"),
    "hang-seconds": (
        "SECONDS",
        "replace a worker that makes no progress for this long (default 3)",
    ),
    "shutdown-delay-seconds": (
        "SECONDS",
        "after SIGTERM, fail /readyz but go on serving for this long (default 0)",
    ),
    "drain-seconds": ("SECONDS", "time that running requests get after that (default 8)"),
    "keep-alive-seconds": ("SECONDS", "keep idle connections this long (default 75)"),
    "cors-origins": ("LIST", "origins allowed by CORS, separated by commas (default none)"),
    "api-key-header": ("NAME", "header of the gateway's key, for Swagger UI and the page to send"),
    "log-level": ("LEVEL", "debug, info (default), warning or error"),
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(parser.prog, version("mlmc-pricer"))
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlmc-pricer",
        description="Option prices to a stated accuracy, by multilevel Monte Carlo.",
    )
    parser.add_argument(
        "--version",
        action=_Version,
        nargs=0,
        default=argparse.SUPPRESS,
        help="print the version and exit",
    )
    commands = parser.add_subparsers(dest="command", required=True)
    serve = commands.add_parser(
        "serve",
        help="run the HTTP service",
        epilog="Each setting is also a variable, such as MLMC_ROOT_PATH. A flag wins over it.",
        argument_default=argparse.SUPPRESS,
    )
    for flag, (metavar, text) in _SETTINGS.items():
        serve.add_argument(f"--{flag}", metavar=metavar, help=text)
    price = commands.add_parser(
        "price", help="price a request or a batch, with no server", epilog=_EXITS
    )
    study = commands.add_parser("study", help="run a convergence study and draw it", epilog=_EXITS)
    for command in (price, study):
        command.add_argument("file", metavar="FILE", help="a JSON request, or - for standard input")
        command.add_argument("--json", action="store_true", help="print JSON on a terminal too")
    study.add_argument("--plot", metavar="OUT.png", help="draw the four panels: .png, .svg or .pdf")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(arguments))
    # Parallelism comes from processes. Workers inherit these before they load NumPy.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        if (command := options.pop("command")) == "serve":
            return _serve(options)
        from app.terminal.commands import execute

        return execute(command, **options)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED


def _serve(flags: dict[str, str]) -> int:
    from importlib.util import find_spec

    from pydantic import ValidationError

    from app.settings import ServerSettings

    try:
        settings = ServerSettings(**flags)  # type: ignore[arg-type]  # pydantic converts the text
    except ValidationError as invalid:
        for error in invalid.errors():
            name = "".join(map(str, error["loc"][:1]))
            where = f"--{name.replace('_', '-')} (MLMC_{name.upper()}): " if name else ""
            print(f"mlmc-pricer: {where}{error['msg']}", file=sys.stderr)
        return BAD_INPUT
    if settings.dask_scheduler and not find_spec("distributed"):
        print(
            "mlmc-pricer: --dask-scheduler needs the dask extra: pip install '.[dask]'",
            file=sys.stderr,
        )
        return BAD_INPUT

    from app.server import serve

    serve(settings)
    return 0
