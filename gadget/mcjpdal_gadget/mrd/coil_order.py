"""A noise scan may list its coils in another order than the scan that it serves, or have other coils."""

from dataclasses import replace

from .layout import Readout


def in_coil_order(noise: list[Readout], names: list[str], wanted: list[str]) -> list[Readout]:
    """By the two headers' `coil_names`, if both have them. With a coil missing, the noise fits the scan no more."""
    if names == wanted or not (names and wanted) or any(len(one.samples) != len(names) for one in noise):
        return noise
    order, result = [names.index(name) for name in wanted if name in names], []
    for readout in noise:
        head = readout.head.copy()
        head["active_channels"] = len(order)
        result.append(replace(readout, head=head, samples=readout.samples[order]))
    return result
