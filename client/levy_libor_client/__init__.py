"""A typed client for the levy-libor service.

with Client("http://127.0.0.1:8000") as client:
    reply = client.price_caplet(request)
"""

# Imports in this package are relative, since the service carries it under another name.
from .client import AsyncClient, Client
from .errors import (
    ClientError,
    InvalidRequest,
    ServiceError,
    Unauthorized,
    Unavailable,
    Unreachable,
)
from .tables import to_frame, to_records

__all__ = [
    "AsyncClient",
    "Client",
    "ClientError",
    "InvalidRequest",
    "ServiceError",
    "Unauthorized",
    "Unavailable",
    "Unreachable",
    "to_frame",
    "to_records",
]
