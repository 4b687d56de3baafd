"""Writes the table in settings.md. Run it after changing a setting; a test checks that you did."""

from pathlib import Path

from mcjpdal_gadget.settings import reference

PAGE = Path(__file__).with_name("settings.md")
HEADING = "| Setting | Default | Values | Meaning |\n| --- | --- | --- | --- |\n"


def generated() -> str:
    rows = "".join(f"| `{name}` | {default} | {values} | {text} |\n" for name, default, values, text in reference())
    return PAGE.read_text().partition(HEADING)[0] + HEADING + rows


if __name__ == "__main__":
    PAGE.write_text(generated())
