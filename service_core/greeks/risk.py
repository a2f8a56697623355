from typing import Literal

GreekName = Literal["delta", "vega", "gamma"]
GreeksOf = Literal["each", "total"]


class Risk:
    runs = results = 0

    def __init__(self, *a):
        pass

    def run(self, priced, *a):
        return priced.report
