"""The command line. Heavy imports wait until the arguments are read, so that --help is at once."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence

from app.exit_codes import BAD_INPUT, INTERRUPTED

_EXITS = "Exit codes: 0 converged, 2 bad input or a bad row, 3 not converged, 130 Ctrl-C."
_MODEL = "a model, or what calibrate printed"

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

# These set the request's field of the same name.
_SHARED = {
    "valuation-date": ("DATE", "today, as YYYY-MM-DD; needed if any time is a date"),
    "day-count": ("NAME", "act_365f (default) or act_360"),
    "time-limit": (
        "SECONDS",
        "give the best answer in this time (default 10; more to fit a grid; none for a whole book)",
    ),
}
_PRICING = {
    "epsilon": ("E", "target root-mean-square error: in the price's unit, or as in 0.01%% or 1bp"),
    "greeks": ("LIST", "such as delta,vega"),
    "greek-tolerance": (
        "FRACTION",
        "target error of each Greek, as a fraction of it (default 0.01)",
    ),
    "seed": ("N", "fixes the random numbers"),
}
_MARKET = {
    "s0": ("S", "today's price; needed unless the file states it"),
    "r": ("R", "interest rate, a continuously compounded decimal (default: implied, or 0)"),
    "q": ("Q", "dividend yield, a continuously compounded decimal (default: implied, or 0)"),
}
_FIT = {
    "type": ("MODEL", "heston (default), local_volatility, or local_stochastic: with a leverage"),
    "mixing": ("M", "for local_stochastic: scales the fitted sigma (default 1)"),
}
_LIMITS = {
    "min-maturity": ("T", "leave out what expires sooner: a date, a tenor such as 2w, or years"),
    "max-maturity": ("T", "leave out what expires later"),
    "min-strike": ("K", "leave out lower strikes"),
    "max-strike": ("K", "leave out higher strikes"),
}
_OF_A_SHEET = {
    "expiry": ("DATE", "of a file that names none; of one that names several, fit only this"),
    "option": ("SIDE", "call or put, for a file that does not say"),
    "moneyness": ("BASE", "spot (default) or forward: what a grid's 100%% is"),
    "sheet": ("NAME", "of a workbook (default: Mid, or the first with quotes)"),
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
    price = _command(commands, "price", "price a request, a batch or a book, with no server")
    price.add_argument(
        "file",
        metavar="FILE",
        help="a JSON request or, with --model, a payoff or a spreadsheet; - for standard input",
    )
    price.add_argument("--model", metavar="MODEL.json", help=_MODEL)
    _add_out(price)
    _add_fields(price, _PRICING | _SHARED)

    risk = _command(commands, "risk", "give a book's value, net Greeks and scenarios")
    risk.add_argument(
        "file",
        metavar="BOOK",
        help="CSV or .xlsx with asset and quantity, or a JSON request; - for standard input",
    )
    risk.add_argument(
        "--market",
        metavar="MARKET.json",
        help="the assets' models and correlations, or a request that has them",
    )
    risk.add_argument(
        "--scenarios", metavar="FILE", help="JSON, CSV or .xlsx: id, spot, volatility, rate, asset"
    )
    _add_out(risk)
    _add_fields(risk, _PRICING | _SHARED)

    solve = _command(commands, "solve", "find the coupon or other term that gives a target price")
    solve.add_argument(
        "file",
        metavar="FILE",
        help="a JSON request or, with --model, a payoff; - for standard input",
    )
    solve.add_argument("--model", metavar="MODEL.json", help=_MODEL)
    fields = _add_fields(solve, _PRICING | _SHARED)
    fields.add_argument(
        "--for", dest="solve_for", metavar="TERM", help="such as coupon, strike or knock_in_barrier"
    )
    fields.add_argument("--target", metavar="PRICE", help="the price to reach: 100 for par on 100")

    calibrate = _command(commands, "calibrate", "fit a model to option quotes")
    calibrate.add_argument(
        "file",
        metavar="QUOTES",
        help="a chain, list or grid in CSV or .xlsx, or a JSON request; - for standard input",
    )
    calibrate.add_argument(
        "--plot", metavar="OUT.png", help="draw the smiles, and any grid: .png, .svg or .pdf"
    )
    fields = _add_fields(calibrate, _FIT | _MARKET | _SHARED | _LIMITS)
    fields.add_argument(
        "--fixed", action="append", metavar="LIST", help="hold these, as in kappa=2,rho=-0.7"
    )
    fields.add_argument("--feller", action="store_true", help="keep 2 kappa theta >= sigma^2")
    fields.add_argument(
        "--imply-forwards",
        action=argparse.BooleanOptionalAction,
        help="take forwards and discounts from put-call parity (default: for bids and asks)",
    )
    reading = calibrate.add_argument_group("reading the file", argument_default=argparse.SUPPRESS)
    for flag, (metavar, text) in _OF_A_SHEET.items():
        reading.add_argument(f"--{flag}", metavar=metavar, help=text)

    study = _command(commands, "study", "run a convergence study and draw it")
    study.add_argument("file", metavar="FILE", help="a JSON request, or - for standard input")
    study.add_argument("--plot", metavar="OUT.png", help="draw the four panels: .png, .svg or .pdf")

    ahead = commands.add_parser("compile", help="compile the kernels now, and not at first use")
    ahead.add_argument(
        "--portable", action="store_true", help="for any x86-64 processor with AVX2, as in an image"
    )
    return parser


def _command(
    commands: "argparse._SubParsersAction[argparse.ArgumentParser]", name: str, job: str
) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=job, epilog=_EXITS)
    command.add_argument("--json", action="store_true", help="print JSON on a terminal too")
    return command


def _add_out(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--out",
        metavar="RESULTS",
        help="write a book's results to this .csv or .xlsx; - for CSV on standard output",
    )
    command.add_argument(
        "--dialect",
        choices=("plain", "excel", "excel-de"),
        help="of that CSV (default plain); excel-de has semicolons and decimal commas",
    )


def _add_fields(
    command: argparse.ArgumentParser, flags: dict[str, tuple[str, str]]
) -> argparse._ArgumentGroup:
    group = command.add_argument_group(
        "fields of the request", "A flag wins over the file.", argument_default=argparse.SUPPRESS
    )
    for flag, (metavar, text) in flags.items():
        group.add_argument(f"--{flag}", metavar=metavar, help=text)
    return group


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(arguments))
    # Parallelism comes from processes. Workers inherit these before they load NumPy.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        if (command := options.pop("command")) == "serve":
            return _serve(options)
        if command == "compile":
            return _compile(**options)
        if command == "calibrate":
            gc.disable()  # a chain is many objects and no cycles, which it would scan in vain
        from app.terminal.commands import execute

        return execute(command, **options)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    finally:
        gc.enable()


def _compile(portable: bool) -> int:
    from engine.hosting import compile_ahead, warm_up

    if compile_ahead(portable):
        return 0
    warm_up()  # raises the compiler's error, if that was the cause
    print("mlmc-pricer: the kernels could not be saved; set MLMC_KERNEL_CACHE", file=sys.stderr)
    return 1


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
