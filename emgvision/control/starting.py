"""Makes the controller that a model has for a person."""

from collections.abc import Sequence

from emgvision.control.followers import BaselineFollower, BoxFollower
from emgvision.control.graph_controller import GraphController
from emgvision.control.rules import Policy
from emgvision.control.step import Signal, Step
from emgvision.control.stream_controller import StreamController
from emgvision.control.window_controller import Follower, WindowController
from emgvision.errors import ModelError
from emgvision.imaging.trace import TraceBuilder
from emgvision.joints import Joint
from emgvision.model.baseline import BaselineWindows
from emgvision.model.fit import Fit
from emgvision.model.model import Model


def step_of(model: Model, fit: Fit, signal: Signal, policy: Policy, joints: Sequence[Joint] = ()) -> Step:
    return (model.older.step if model.older else Step)(model.card, fit, signal, policy, joints)


def check_assistance(model: Model, fit: Fit, joints: Sequence[Joint]) -> None:
    """Refuse a joint that assists, where the fit gives no activation."""
    if fit.profile is None and (names := [joint.name for joint in joints if joint.assists]):
        raise ModelError(
            f"{model.path} has no profile of today's kind, so it gives no activation by which {names[0]} could assist. "
            "Calibrate it on labelled recordings."
        )


def controller_of(model: Model, fit: Fit, signal: Signal, policy: Policy) -> StreamController:
    """The step graph, wherever the fit has a profile."""
    if fit.has_profile:
        return GraphController(step_of(model, fit, signal, policy))
    gains = fit.gains.for_unit(signal.unit, signal.label)
    follower: Follower
    if model.baseline:
        windows = BaselineWindows(model.baseline, signal.rate_hz, gains, signal.coarse, signal.label)
        follower = BaselineFollower(windows, model.baseline.view.votes)
    else:
        model.painter.encoding.check_rate(signal.rate_hz, signal.label)
        tracer = TraceBuilder(model.painter.encoding, signal.rate_hz, gains, signal.coarse)
        follower = BoxFollower(tracer, model.painter, model.needed_boxes("a stream with no profile"))
    return WindowController(model.card, fit.gains, follower, signal, policy)


def is_quick_live(model: Model, person: str | None) -> bool:
    """Whether the controller is faster than the signal comes. It is not where each step reads 448 px."""
    return not model.boxes or model.boxes.shrink > 1 or model.fit_for(person).has_profile
