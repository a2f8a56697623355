"""What a request must pass before it may take a place in the queue."""

import hashlib
import hmac

from starlette.requests import Request

from app.errors import Refusal, shown
from app.settings import ENV_PREFIX, Settings


def check_key(request: Request, settings: Settings) -> None:
    if not settings.api_keys:
        return
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    # Digests have one length and every key is tried, so the time taken says nothing.
    offered = hashlib.sha256(token.strip().encode("latin-1")).digest()
    keys = (hashlib.sha256(key.get_secret_value().encode()).digest() for key in settings.api_keys)
    matches = sum(hmac.compare_digest(offered, key) for key in keys)
    if scheme.lower() != "bearer" or not matches:
        raise Refusal.single(
            401,
            "unauthorized",
            "No valid API key was given; send one as Authorization: Bearer KEY.",
            ("header", "authorization"),
            {"WWW-Authenticate": "Bearer"},
        )


def check_content_type(request: Request) -> None:
    given = request.headers.get("content-type", "")
    kind = given.partition(";")[0].strip().lower()
    if kind != "application/json" and not (
        kind.startswith("application/") and kind.endswith("+json")
    ):
        found = f"is {shown(given)}" if given else "header is missing"
        raise Refusal.single(
            415,
            "unsupported_media_type",
            f"The Content-Type {found}; send the JSON with Content-Type: application/json.",
            ("header", "content-type"),
        )
    if (encoding := request.headers.get("content-encoding", "identity")).lower() != "identity":
        raise Refusal.single(
            415,
            "unsupported_media_type",
            f"The Content-Encoding is {shown(encoding)}; send the JSON uncompressed.",
            ("header", "content-encoding"),
        )


async def read_body(request: Request, limit: int) -> bytes:
    """Counts the bytes as they come, since a chunked body declares no length."""
    declared = request.headers.get("content-length", "")
    if not (declared.isdecimal() and float(declared) > limit):
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                break
        else:
            return bytes(body)
    raise Refusal.single(
        413,
        "body_too_large",
        f"The body is over the limit of {limit} bytes; split the request, or have "
        f"{ENV_PREFIX}MAX_BODY_BYTES raised.",
        ("body",),
    )
