"""What a solve tells its user: the iteration log and the closing message."""

from __future__ import annotations

from .oracle import CHECK_ADVICE, Point, Stop

_MESSAGES = {
    "max_iter": "Reached the iteration limit: {state}. Raise max_iter to go on. {check}",
    "max_time": "Reached the time limit: {state}. Raise max_time to go on.",
    "no_progress": "Stopped with no further progress: {detail}; {state}. The tolerance may be "
    "below the rounding error, or a derivative may be wrong. {check}",
    "unbounded": "The problem seems unbounded below: f fell to {fun:.3g}.",
    "infeasible": "The problem seems infeasible: no nearby point violates the constraints less. "
    "The worst: {detail}. If it is feasible, try another start.",
    "not_finite": "{detail} {hint}",
    "stopped": "Stopped by the callback: {state}.",
    "interrupted": "Interrupted: {state}.",
}


def closing_message(stop: Stop, point: Point, constrained: bool, hint: str) -> str:
    state = f"gradient norm {point.gnorm:.2e}"
    if constrained:
        state += f", violation {point.violation:.2e}, complementarity {point.complementarity:.2e}"
    if stop.status == "converged":
        return f"Converged: {state}."
    template = _MESSAGES[stop.status]
    return template.format(
        state=state, detail=stop.detail, fun=point.f, check=CHECK_ADVICE, hint=hint
    ).strip()
