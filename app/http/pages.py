"""The page, the API's documentation and the examples. Nothing is fetched from the internet."""

import importlib.util
import json
from pathlib import Path
from typing import Any

from fastapi import APIRouter
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse, HTMLResponse

from app.errors import Refusal, shown
from app.examples import EXAMPLES
from app.operations import OPERATIONS

_PAGE = Path(__file__).parents[1] / "page"
# Plotly writes style attributes, and saves a picture through a blob.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"


def _packaged(package: str, *parts: str) -> Path:
    """A file inside an installed package, found without importing it."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise RuntimeError(f"The package {package} is not installed; reinstall levy-libor.")
    return Path(spec.origin).parent.joinpath(*parts)


def page_router() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    files = {path.name: path for path in _PAGE.iterdir()}
    files["plotly.min.js"] = _packaged("plotly", "package_data", "plotly.min.js")
    for name in ("swagger-ui-bundle.js", "swagger-ui.css"):
        files[name] = _packaged("fastapi_swagger", "resources", name)

    @router.get("/")
    async def page() -> FileResponse:
        return FileResponse(files["index.html"], headers={"Content-Security-Policy": _POLICY})

    @router.get("/static/{name}")
    async def static(name: str) -> FileResponse:
        if name not in files:
            raise Refusal.single(404, "not_found", f"There is no file {shown(name)}.", ("path",))
        return FileResponse(files[name], headers={"Cache-Control": "no-cache"})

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

    return router
