"""The command line. Each command imports what it needs, so that none waits for another's libraries."""

import argparse
import gc
import logging
import math
import signal
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from mcjpdal import __version__
from mcjpdal.settings import InputError

from .extras import needs_extra
from .process import collect_garbage_as_usual, tune
from .settings import ScanSettings, from_assignments, reference
from .text import explain

Arguments = argparse.Namespace


def run() -> None:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that drafts are removed
    tune()
    code = main(sys.argv[1:])
    gc.freeze()  # or the exit would take a pass through all of numba's objects
    sys.exit(code)


def main(words: Sequence[str]) -> int:
    parser = _parser()
    arguments = parser.parse_args(words)
    if arguments.command is _recon and not any([arguments.output, arguments.dicom, arguments.nifti, arguments.preview]):
        parser.error("recon needs an output: -o, --dicom, --nifti or --preview")
    is_server = arguments.command is _serve
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s" if is_server else "mcjpdal: %(message)s")
    logging.getLogger("mcjpdal_gadget").setLevel(logging.INFO if is_server else logging.WARNING)
    try:
        arguments.command(arguments)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        print(f"mcjpdal: error: {explain(error)}", file=sys.stderr)
        return 1
    return 0


def _recon(arguments: Arguments) -> None:
    from .commands.recon import Outputs, reconstruct_file

    outputs = Outputs(mrd=arguments.output, dicom=arguments.dicom, nifti=arguments.nifti, preview=arguments.preview)
    values = from_assignments(arguments.set)
    reconstruct_file(arguments.input, outputs, values, arguments.group, arguments.noise, arguments.force)


def _serve(arguments: Arguments) -> None:
    from .server.listener import serve

    collect_garbage_as_usual()
    settings = ScanSettings().updated(from_assignments(arguments.set))
    # Gadgetron itself listens on 9002.
    port = arguments.port if arguments.port is not None else 9003 if arguments.gadget else 9002
    folders = arguments.save_raw, arguments.keep_noise
    serve(arguments.host or "localhost", port, arguments.gadget, settings, *folders, arguments.timeout)


def _check(arguments: Arguments) -> None:
    if arguments.input:
        from .commands.check.scan import check_scan

        return check_scan(arguments.input, from_assignments(arguments.set), arguments.group, arguments.noise)
    if arguments.set or arguments.group or arguments.noise:
        raise InputError("--set, --group and --noise are about a scan. Give its file too.")
    from .commands.check.command import check_installation

    check_installation()


def _demo(arguments: Arguments) -> None:
    from .commands.demo import breathing_demo, demo

    (breathing_demo if arguments.breathing else demo)(arguments.output, arguments.force)


def _chains(arguments: Arguments) -> None:
    from .commands.chains import copy_chains

    copy_chains(arguments.folder, arguments.force)


def _compare(arguments: Arguments) -> None:
    from .output.staging import check_name

    with needs_extra("compare", "compare"):
        from .commands.compare.command import Experiment, compare

    check_name(arguments.output, "HTML")
    methods = [name.strip() for names in arguments.methods for name in names.split(",")]
    experiment = Experiment(arguments.sampling, arguments.reduction, arguments.coils, arguments.noise, arguments.seed)
    values = from_assignments(arguments.set)
    compare(arguments.input, arguments.output, arguments.select, experiment, methods, values, arguments.force)


def _within(kind: Callable[[str], float], low: float, high: float = math.inf) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"give a number from {low} to {high}")
        return kind(text)

    return number


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("mcjpdal", description="Motion-compensated reconstruction of dynamic MRI.")
    parser.add_argument("--version", action="version", version=f"mcjpdal {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[[Arguments], None], help: str) -> Callable[..., object]:
        name, layout = function.__name__.strip("_"), argparse.RawDescriptionHelpFormatter
        sub = commands.add_parser(name, help=help, description=help, formatter_class=layout, allow_abbrev=False)
        sub.set_defaults(command=function)
        if function in (_recon, _check, _serve, _compare):
            sub.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a setting; see below")
            rows = (f"  {name}={default} ({values})\n      {text}" for name, default, values, text in reference())
            sub.epilog = "\n".join(["settings, with their defaults:", *rows])
        if function in (_recon, _check):
            sub.add_argument("--group", help="the scan to read, in a file that holds several (default: the last)")
            sub.add_argument("--noise", type=Path, metavar="FILE", help="a raw-data file with the noise scan")
        if function not in (_check, _serve):
            sub.add_argument("--force", action="store_true", help="replace existing outputs")
        return sub.add_argument

    add = command(_recon, "Reconstruct a raw-data file.")
    add("input", type=Path, metavar="SCAN", help="MRD (HDF5 or stream) or Siemens twix; - reads standard input")
    add("-o", "--output", type=Path, metavar="OUT.h5", help="write MRD images")
    add("--dicom", type=Path, metavar="DIR", help="write DICOM files")
    add("--nifti", type=Path, metavar="DIR", help="write a 4D NIfTI file and a JSON sidecar for each stack")
    add("--preview", type=Path, metavar="FILE.gif", help="write an animation")

    add = command(_check, "Tell whether this installation works, or what would be made of a scan.")
    add("input", type=Path, nargs="?", metavar="SCAN", help="a raw-data file, as for recon; it is not solved")

    add = command(_serve, "Serve MRD clients (FIRE, Open Recon), or Gadgetron's <connect>.")
    add("--gadget", action="store_true", help="serve Gadgetron's <connect>")
    add("--host", help="address to listen on; there is no authentication (default: IPv4 and IPv6 loopback)")
    add("--port", type=_within(int, 0, 65535), help="(default: 9002, or 9003 with --gadget)")
    add("--save-raw", type=Path, metavar="DIR", help="keep each incoming scan, with its patient details")
    add("--keep-noise", type=Path, metavar="DIR", help="keep noise scans there, so that they outlive a restart")
    add("--timeout", type=_within(float, 1), default=600, metavar="S", help="for a silent client (default: 600 s)")

    add = command(_demo, "Reconstruct a simulated beating heart through the gadget.")
    add("-o", "--output", type=Path, default=Path("demo"), metavar="DIR", help="(default: %(default)s)")
    add("--breathing", action="store_true", help="instead, make one heartbeat of a free-breathing scan without an ECG")

    add = command(_chains, "Copy the chain files into Gadgetron's config folder.")
    add("folder", type=Path, metavar="DIR")

    add = command(_compare, "Undersample a fully sampled series, and compare methods on it.")
    add("input", type=Path, metavar="SERIES", help="npy, npz, NIfTI, MATLAB or MRD file, or a DICOM folder")
    add("-o", "--output", type=Path, required=True, metavar="REPORT.html", help="the CSV is written beside it")
    add(
        "--methods", nargs="+", default=["zero-filled", "cs", "mc-jpdal"], metavar="NAME", help="(default: %(default)s)"
    )
    add("--sampling", choices=["variable-density", "interleaved", "radial"], default="variable-density")
    add("--reduction", type=_within(float, 1), default=8, metavar="R", help="(default: %(default)s)")
    add("--coils", type=_within(int, 1, 128), default=8, metavar="N", help="(default: %(default)s)")
    add("--noise", type=_within(float, 0, 1), default=0.01, help="relative to bright tissue (default: %(default)s)")
    add("--seed", type=_within(int, 0), default=0, help="of the sampling and the noise")
    add("--select", metavar="NAME", help="the array or series to read, in a file that holds several")
    return parser
