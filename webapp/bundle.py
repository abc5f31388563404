"""The files of the app."""

import io
import json
from pathlib import Path

from PIL import Image, ImageDraw

APP = Path(__file__).parent / "app"
WASM_FILE = "model.wasm"
ICON_SIZES = (180, 192, 512)
_BLUE = "#1558d6"
# A stride's acceleration, in hundredths of the icon. It keeps to the middle, which no launcher's mask cuts off.
_TRACE = ((22, 54), (35, 54), (43, 30), (55, 71), (63, 46), (68, 54), (78, 54))


def app_files(served: bool) -> dict[str, bytes]:
    """All but the model. An app that is `served` by `gaitway phone` sends its takes there, and asks for new models."""
    paths = sorted(path for path in APP.rglob("[!.]*") if path.is_file())
    files = {path.relative_to(APP).as_posix(): path.read_bytes() for path in paths}
    files |= {f"icon-{size}.png": _icon(size) for size in ICON_SIZES}
    settings = {"served": served, "files": ["./", *files, "app.json", WASM_FILE]}
    return files | {"app.json": json.dumps(settings, indent=2).encode()}


def _icon(size: int) -> bytes:
    fine = 2  # it is drawn larger, for smooth edges
    unit = fine * size / 100
    image, points = Image.new("RGB", (fine * size,) * 2, _BLUE), [(x * unit, y * unit) for x, y in _TRACE]
    pen = ImageDraw.Draw(image)
    pen.line(points, "white", round(6 * unit))
    for point in points:
        pen.circle(point, 3 * unit, "white")
    image.reduce(fine).save(content := io.BytesIO(), "PNG")
    return content.getvalue()
