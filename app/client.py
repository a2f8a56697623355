"""Call the service from its own environment. Other programs install `levy-libor-client`."""

from typing import TYPE_CHECKING

from app.schemas.replies import CalibrationReply
from service_core.errors import LevyLiborError

if TYPE_CHECKING:
    from levy_libor_client import bodies, client, errors, figures, responses, routes, tables
else:
    from app.bundled.levy_libor_client import (
        bodies,
        client,
        errors,
        figures,
        responses,
        routes,
        tables,
    )

__all__ = [
    "AsyncClient",
    "Client",
    "InvalidRequest",
    "ServiceError",
    "Unauthorized",
    "Unavailable",
    "Unreachable",
    "to_frame",
    "to_records",
]

# The client cannot import the core. This copy is private, so an installed client is not touched.
for _error in errors.ClientError.__subclasses__():
    _error.__bases__ += (LevyLiborError,)

InvalidRequest = errors.InvalidRequest
ServiceError = errors.ServiceError
Unauthorized = errors.Unauthorized
Unavailable = errors.Unavailable
Unreachable = errors.Unreachable
Body = bodies.Body
OnProgress = routes.OnProgress
describe = errors.describe
read_reply = responses.read_reply
label = figures.label
sensitivities = figures.sensitivities
hedge_trades = figures.hedge_trades
strike_of = tables.strike_of
tables_of = tables.tables_of
to_frame = tables.to_frame
to_records = tables.to_records


class Client(client.Client):
    __doc__ = client.Client.__doc__

    def calibrate(  # type: ignore[override]
        self, request: Body, on_progress: OnProgress | None = None
    ) -> CalibrationReply:
        """Fit a model to quotes. The reply's `model` can go into a pricing request as it is."""
        return read_reply(CalibrationReply, self.post("/calibrate", request, on_progress))


class AsyncClient(client.AsyncClient):
    __doc__ = client.AsyncClient.__doc__

    async def calibrate(  # type: ignore[override]
        self, request: Body, on_progress: OnProgress | None = None
    ) -> CalibrationReply:
        """Fit a model to quotes. The reply's `model` can go into a pricing request as it is."""
        return read_reply(CalibrationReply, await self.post("/calibrate", request, on_progress))
