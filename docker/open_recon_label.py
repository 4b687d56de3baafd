"""Prints the Open Recon label, which is base64 of a JSON description, made from the settings."""

import base64
import json
from dataclasses import Field, fields
from typing import Any

from mcjpdal import __version__
from mcjpdal_gadget.settings import ScanSettings, open_recon_id

KEY = "com.siemens-healthineers.magneticresonance.openrecon.metadata:1.1.0"
VERSION = __version__.replace("+", "-")  # it ends up in a Docker tag, which takes no plus
PURPOSE = "Motion-compensated reconstruction of dynamic MRI: Cartesian, radial or spiral, as slices or stacks."
# Open Recon shows 14 parameters at most, and `config` is one of them.
SHOWN = """quality cardiac_phases real_time respiratory_phases motion_corrected motion_fields dicom_layout method
prior_weight spokes_per_frame spoke_angle spoke_order kspace_sign""".split()  # noqa: SIM905
BLANK = """manufacturer_address made_in manufacture_date material_number gtin udi
special_operating_instructions additional_relevant_information""".split()  # noqa: SIM905


def choice(*names: str) -> dict[str, Any]:
    return {"type": "choice", "default": names[0], "values": [{"id": name, "name": {"en": name}} for name in names]}


def control(setting: Field[Any]) -> dict[str, Any]:
    default = setting.default
    if "choices" in setting.metadata:
        return choice(*setting.metadata["choices"])
    if isinstance(default, bool):
        return {"type": "boolean", "default": default}
    low, high = setting.metadata["range"]
    if isinstance(default, int):
        return {"type": "int", "default": default, "minimum": low, "maximum": high}
    if isinstance(default, float) and default.is_integer():  # a double moves in steps of 0.1
        return {"type": "double", "default": default, "minimum": max(low, 0.1), "maximum": high}
    return {"type": "string", "default": str(default)}


def description() -> dict[str, Any]:
    parameters = [{"id": "config", "label": {"en": "config"}} | choice("mcjpdal")]
    settings = {setting.name: setting for setting in fields(ScanSettings)}
    for name in SHOWN:
        names = {"id": open_recon_id(name), "label": {"en": name.replace("_", " ")}}
        parameters.append(names | {"information": {"en": settings[name].metadata["help"]}} | control(settings[name]))
    regulatory = {"device_trade_name": "mcjpdal", "production_identifier": __version__}
    return {
        "general": {
            "id": "mcjpdal",
            "name": {"en": "mcjpdal"},
            "version": VERSION,
            "vendor": "mcjpdal",
            "information": {"en": PURPOSE},
            "regulatory_information": dict.fromkeys(BLANK, "") | regulatory | {"safety_advices": "Research use only."},
        },
        "reconstruction": {
            "transfer_protocol": {"protocol": "ISMRMRD", "version": "1.4.1"},
            "port": 9002,
            "emitter": "raw",
            "injector": "image",
            "can_use_gpu": False,
            "min_required_memory": 4096,
            "min_count_required_cpu_cores": 2,
            "can_process_adjustment_data": True,  # the noise scan is among them
            "content_qualification_type": "RESEARCH",
        },
        "parameters": parameters,
    }


def label() -> str:
    return base64.b64encode(json.dumps(description()).encode()).decode()


if __name__ == "__main__":
    print(label())
