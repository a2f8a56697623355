"""`python -m docs.page_picture`: the README's picture of the page, with its sample priced."""

import io
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect

from tests.app.page.driving import new_tab, press
from tests.processes import serving

PICTURE = Path(__file__).with_name("img") / "page.png"


def main() -> None:
    expect.set_options(timeout=600_000)
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(Path(folder)) as server,
        new_tab() as page,
    ):
        page.set_viewport_size({"width": 1560, "height": 1028})
        page.goto(server.url)
        press(page, "Price")
        shot = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    shot.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        PICTURE, optimize=True
    )
    print(f"{PICTURE.name}: {PICTURE.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
