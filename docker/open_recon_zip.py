"""Open Recon's package: a zip that holds the saved image and a PDF, both under its own name."""

import json
import sys
import tarfile
import textwrap
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from open_recon_label import KEY, VERSION, description, label

GENERAL = description()["general"]
NAME = f"OpenRecon_{GENERAL['vendor']}_{GENERAL['name']['en']}_V{VERSION}"
TAG = ":v".join(NAME.lower().rsplit("_v", 1))
COLUMNS, LINES = 80, 58  # of an A4 page


def write_zip(archive: Path, path: Path) -> None:
    _check(archive)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as package:
        package.write(archive, f"{NAME}.tar")
        package.writestr(f"{NAME}.pdf", _pdf([line for text in _leaflet() for line in _wrapped(text)]))


def _check(archive: Path) -> None:
    """A wrong image would be found only on the scanner."""
    with tarfile.open(archive, "r:") as saved:
        try:
            (entry,) = _member(saved, "manifest.json")
            image = _member(saved, entry["Config"])
        except (KeyError, ValueError):
            raise ValueError("The archive is not the docker save of one image.") from None
        if "oci-layout" in saved.getnames():
            print("Docker 25 or later saved this image. If the scanner refuses it, use Docker 24.", file=sys.stderr)
    if (platform := f"{image.get('os')}/{image.get('architecture')}") != "linux/amd64":
        raise ValueError(f"The image is for {platform}. Build it with --platform=linux/amd64.")
    if (image.get("config", {}).get("Labels") or {}).get(KEY) != label():
        raise ValueError("The image lacks the label of this version. Build it from this source tree.")


def _member(saved: tarfile.TarFile, name: str) -> Any:
    file = saved.extractfile(name)
    return json.loads(file.read() if file else b"")


def _leaflet() -> Iterator[str]:
    yield from (f"{GENERAL['name']['en']} {VERSION}", "", GENERAL["information"]["en"], "")
    yield "For research only. It is not a medical device. The defaults need no tuning."
    yield "Warnings about a series are in the comments of its images: read them before you rely on the images."
    yield from ("", "Parameters")
    for one in description()["parameters"][1:]:
        values = ", ".join(value["id"] for value in one.get("values", ()))
        values = f"{one['minimum']} to {one['maximum']}" if "minimum" in one else values
        yield from ("", f"{one['label']['en']} (default: {one['default']}{'; ' * bool(values)}{values})")
        yield f"    {one['information']['en']}"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, COLUMNS, subsequent_indent="    " * text.startswith(" ")) or [""]


def _pdf(lines: list[str]) -> bytes:
    """Plain text in a built-in font, so that packing needs nothing but Python."""
    pages = [lines[start : start + LINES] for start in range(0, len(lines), LINES)]
    kids = " ".join(f"{4 + 2 * number} 0 R" for number in range(len(pages)))
    objects = [
        "<< /Type /Catalog /Pages 2 0 R >>",
        f"<< /Type /Pages /Kids [{kids}] /Count {len(pages)} /MediaBox [0 0 595 842] >>",
        "<< /Type /Font /Subtype /Type1 /BaseFont /Courier /Encoding /WinAnsiEncoding >>",
    ]
    for page in pages:
        shown = "".join(f"<{line.encode('cp1252', 'replace').hex()}> Tj T*\n" for line in page)
        stream = f"BT /F 10 Tf 12.5 TL 57 780 Td\n{shown}ET"
        content = f"/Resources << /Font << /F 3 0 R >> >> /Contents {len(objects) + 2} 0 R"
        objects.append(f"<< /Type /Page /Parent 2 0 R {content} >>")
        objects.append(f"<< /Length {len(stream)} >>\nstream\n{stream}\nendstream")
    body, table = "%PDF-1.4\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, text in enumerate(objects, 1):
        table += f"{len(body):010} 00000 n \n"
        body += f"{number} 0 obj\n{text}\nendobj\n"
    return f"{body}{table}trailer\n<< /Size {len(objects) + 1} /Root 1 0 R >>\nstartxref\n{len(body)}\n%%EOF\n".encode()
