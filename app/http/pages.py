"""Serve the page, the routes that only it calls, and the API's reference, all with no internet."""

import csv
import json
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse, HTMLResponse
from fastapi.staticfiles import StaticFiles

from app.errors import Refusal, shown
from app.examples import EXAMPLES, sheet_text
from app.http.sheets import sheet_router
from app.operations import OPERATIONS
from service_core.market.dates.indices import INDICES

_PAGE = Path(__file__).parents[1] / "page"
_FROM_PACKAGES = (
    ("plotly", "plotly/package_data/plotly.min.js"),
    ("fastapi-swagger", "fastapi_swagger/resources/swagger-ui-bundle.js"),
    ("fastapi-swagger", "fastapi_swagger/resources/swagger-ui.css"),
)
# Plotly writes style attributes, and saves a picture through a blob.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"


def _as_pasted(sheet: str) -> str:
    """Part the cells with tabs, which keep them in columns."""
    return "\n".join("\t".join(row) for row in csv.reader(sheet.splitlines()))


def _sample() -> dict[str, str]:
    """Give what the desk's boxes hold at first: the guide's market, with the page's own trades."""
    market = json.loads(sheet_text("market.json"))["market"]
    sheets = {"curve": sheet_text("swaps.csv"), "quotes": sheet_text("vols.csv")}
    sheets |= {path.stem: path.read_text("utf-8") for path in (_PAGE / "samples").glob("*.csv")}
    pasted = {name: _as_pasted(text) for name, text in sheets.items()}
    return pasted | {"date": market["valuation_date"], "index": market["discount_curve"]["index"]}


def page_router() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    files = {path.relative_to(_PAGE).as_posix(): path for path in _PAGE.rglob("*.*")}
    for package, path in _FROM_PACKAGES:
        files[Path(path).name] = Path(str(distribution(package).locate_file(path)))

    @router.get("/")
    async def page() -> FileResponse:
        return FileResponse(files["index.html"], headers={"Content-Security-Policy": _POLICY})

    @router.get("/static/{name:path}")
    async def static(name: str, request: Request) -> Response:
        if name not in files:
            raise Refusal.single(404, "not_found", f"There is no file {shown(name)}.", ("path",))
        # It answers 304 to a browser that has the file, which spares it Plotly's megabytes.
        response = StaticFiles().file_response(files[name], files[name].stat(), request.scope)
        response.headers["Cache-Control"] = "no-cache"
        return response

    @router.get("/docs")
    async def docs() -> HTMLResponse:
        # Relative addresses keep working behind a proxy that adds a prefix.
        return get_swagger_ui_html(
            openapi_url="openapi.json",
            title="levy-libor API",
            swagger_js_url="static/swagger-ui-bundle.js",
            swagger_css_url="static/swagger-ui.css",
            swagger_favicon_url="static/icon.svg",
            swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        )

    @router.get("/examples")
    def examples() -> list[dict[str, Any]]:
        return [
            {
                "name": example.name,
                "title": example.title,
                "route": OPERATIONS[example.operation].path,
                "request": json.loads(example.text()),
            }
            for example in EXAMPLES.values()
        ]

    @router.get("/desk")
    def desk() -> dict[str, Any]:
        indices = [{"name": name, "currency": own.currency} for name, own in INDICES.items()]
        return {"indices": indices, "sample": _sample()}

    router.include_router(sheet_router())
    return router
