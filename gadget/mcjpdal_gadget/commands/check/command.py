"""The check of an installation, line by line as each is known."""

from itertools import chain

from mcjpdal.settings import InputError

from .gadgetron import gadgetron
from .installation import installation


def check_installation() -> None:
    failed = []
    for finding in chain(installation(), gadgetron()):
        print(finding, flush=True)
        failed += [finding.subject] * (finding.state == "FAILED")
    if failed:
        raise InputError(f"The check failed: {', '.join(failed)}.")
