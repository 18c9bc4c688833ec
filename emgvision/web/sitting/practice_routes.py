"""The routes of the practice page."""

from collections.abc import Callable
from typing import Any

from emgvision.sitting.practice import Practice
from emgvision.web.server import number


def practice_routes(practice: Callable[[], Practice]) -> dict[str, Callable[[], Any]]:
    """Give the routes for whatever `practice` gives at the time."""

    def test() -> dict[str, Any]:
        at_once = int(number("joints", 0, 2))
        practice().begin_test(at_once) if at_once else practice().end_test()
        return {}

    return {"GET practice": lambda: practice().state(), "POST test": test}
