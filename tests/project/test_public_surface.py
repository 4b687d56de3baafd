"""All that a release has offered. Add to these lists; never take from them."""

import inspect
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from pkgutil import resolve_name

import pytest

from mcjpdal_gadget.cli import main
from mcjpdal_gadget.settings import ScanSettings

NAMES = {
    "mcjpdal": "InputError __version__",
    "mcjpdal.Result": "reference_frame",
    "mcjpdal.simulation": "GOLDEN_ANGLE SAMPLINGS",
    "mcjpdal_gadget.cli": "main run",
}
ARGUMENTS = {
    "mcjpdal.reconstruct": "kspace mask trajectory shape noise reference maps priors progress",
    "mcjpdal.linop.CartesianEncoding": "maps mask",
    "mcjpdal.linop.NonuniformEncoding": "maps trajectory",
    "mcjpdal.linop.Warp": "motion",
    "mcjpdal.Prior": "linop prox",
    "mcjpdal.Result": "images motion maps history noise cyclic misfit warnings",
    "mcjpdal.Result.track": "self points frame",
    "mcjpdal.Result.aligned": "self frame",
    "mcjpdal.phantom.Phantom": "images motion",
    "mcjpdal.phantom.Phantom.track": "self points frame",
    "mcjpdal.phantom.Phantom.mid_wall": "self points",
    "mcjpdal.phantom.perfused_heart": "shape breathing period seed",
    "mcjpdal.phantom.proton_density": "shape breathing period seed",
    "mcjpdal.phantom.beating_heart": "shape breathing seed",
    "mcjpdal.simulation.Simulated": "kspace noise trajectory shape",
    "mcjpdal.simulation.simulate": "images sampling reduction coils noise seed",
    "mcjpdal.simulation.coil_maps": "coils shape",
    "mcjpdal.simulation.line_mask": "sampling frames ny reduction random",
    "mcjpdal.simulation.golden_angle": "frames spokes samples",
    "mcjpdal_gadget.reconstruct": "connection",
}
FLAGS = {
    "recon": "-o --output --dicom --nifti --preview --group --noise --set --force",
    "check": "--group --noise --set",
    "serve": "--keep-noise --gadget --host --port --save-raw --timeout --set",
    "demo": "-o --output --force",
    "chains": "--force",
    "compare": "-o --output --methods --sampling --reduction --coils --noise --seed --select --set --force",
}
SETTINGS = {
    "method": "mc-jpdal jpdal paper cs zero-filled kt-slr l+s master",
    "prior": "llr+tv llr l1 tv l1+tv l+tv l+s none",
    "quality": "balanced fast best",
    "time": "auto cyclic open",
    "cardiac_phases": "0 200",
    "respiratory_phases": "0 40",
    "real_time": "true false",
    "prior_weight": "0.001 1000",
    "temporal_weight": "0.001 1000",
    "virtual_coils": "1 128",
    "map_sets": "auto 1 2",
    "threads": "0 1024",
    "pixels": "integer float complex",
    "motion_fields": "true false",
    "motion_corrected": "true false",
    "reference_image": "0 65535",
    "intensity_scale": "0 1e30",
    "kspace_sign": "auto standard siemens",
    "tick_ms": "1e-6 1000",
    "spokes_per_frame": "0 100000",
    "spoke_angle": "-360 360",
    "first_spoke_angle": "-360 360",
    "spoke_order": "continue restart",
    "slabs": "auto volume slices",
    "trajectory_edge": "0 1e9",
    "gradient_delays": "true false",
    "dicom_layout": "slices viewer",
    "chain_output": "unknown dicom mrd",
}
CHAINS = "cine cine_mrd connect distributed lines radial realtime"


@pytest.mark.parametrize("module", NAMES)
def test_names(module):
    assert all(hasattr(resolve_name(module), name) for name in NAMES[module].split())


@pytest.mark.parametrize("path", ARGUMENTS)
def test_arguments_keep_their_places_and_new_ones_are_optional(path):
    parameters = list(inspect.signature(resolve_name(path)).parameters.values())
    released = ARGUMENTS[path].split()
    assert [one.name for one in parameters[: len(released)]] == released
    assert all(one.default is not one.empty or one.kind is one.VAR_KEYWORD for one in parameters[len(released) :])


@pytest.mark.parametrize("command", FLAGS)
def test_commands_and_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert set(FLAGS[command].split()) <= set(re.findall(r"-[\w-]+", capsys.readouterr().out))


def test_settings_and_their_values():
    assert {setting.name for setting in fields(ScanSettings)} == set(SETTINGS)
    for name, values in SETTINGS.items():
        for value in values.split():
            ScanSettings().updated({name: value})


def test_chain_files(tmp_path):
    assert main(["chains", str(tmp_path)]) == 0
    assert {f"mcjpdal_{name}" for name in CHAINS.split()} <= {path.stem for path in Path(tmp_path).iterdir()}


@pytest.mark.parametrize("words", [["mcjpdal_gadget.warm_up"], ["mcjpdal_gadget", "--version"]])
def test_modules_that_run(words):
    assert subprocess.run([sys.executable, "-m", *words], capture_output=True).returncode == 0
