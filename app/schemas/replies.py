"""The service replies with the client's models. Only a fitted model has a stricter type here."""

from typing import TYPE_CHECKING

from app.schemas.model import Model

if TYPE_CHECKING:
    from levy_libor_client.exposure import *  # noqa: F403
    from levy_libor_client.replies import *  # noqa: F403
else:
    from app.bundled.levy_libor_client.exposure import *  # noqa: F403
    from app.bundled.levy_libor_client.replies import *  # noqa: F403


class FittedModel(Model):
    """A Lévy LIBOR model, as a calibration gives it."""

    shift: float = 0.0
    """Added to every rate before its log is taken, so that rates can fall to minus this."""


class AlternativeFit(Alternative):  # noqa: F405
    """A model that fits nearly as well."""

    model: FittedModel
    """Ready to paste into a pricing request."""


class CalibrationReply(Fit):  # noqa: F405
    """The best model that was found, and how well it fits."""

    model: FittedModel
    """Ready to paste into a pricing request."""
    alternatives: list[AlternativeFit] = []
    """If asked for: refits with a low and a high shift, and a low and a high correlation."""
