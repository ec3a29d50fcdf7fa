"""The form for replacing a partner's or a webhook's secret."""

from blueprints.console.kit.fields import Form, Radios
from services.base.clock import DAY, HOUR

_OVERLAPS = {
    7 * DAY: "In 7 days",
    DAY: "In 24 hours",
    HOUR: "In 1 hour",
    0: "At once, because it has leaked",
}


class RotationForm(Form):
    overlap = Radios("The old secret stops working", required=True, options=_OVERLAPS, default=DAY)
