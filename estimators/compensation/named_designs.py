"""The designs that start from a log or a target, with named signals in and a reasoned result out, as JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from estimators.arrays import Floats, plain
from estimators.compensation import actuators, static
from estimators.compensation.first_order import FirstOrder, Sensor, sensor_bound
from estimators.compensation.steady_states import find_steady_states, fit_steady_states
from estimators.compensation.wishes import in_order, limit_arrays
from estimators.errors import InputError
from estimators.interaction.closed_loop import ClosedLoop
from estimators.models import Model, model_to_json

Numbers = Mapping[str, float]
Ranges = Mapping[str, tuple[float, float]]
# The inputs' names and the outputs'.
Names = tuple[Sequence[str], Sequence[str]]


def _by_name(names: Sequence[str], values: Floats) -> dict[str, Any]:
    return dict(zip(names, plain(values), strict=True))


def match_actuators(
    plant: Model, demands: Floats, positions: Floats, dt: float, steps: Numbers, smoothing_s: float | None
) -> dict[str, Any]:
    gain, learned = plant.steady_state_gain(), []
    if not demands.shape[1] == positions.shape[1] == len(plant.inputs):
        raise InputError(f"Give a demand and a position for each of {', '.join(plant.inputs)}, in that order.")
    mixing, front = static.svd_decoupler(gain)
    for name, demand, position in zip(plant.inputs, demands.T, positions.T, strict=True):
        try:
            learned.append(actuators.learn_actuator(demand, position, dt))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    decoupler = mixing @ front
    usual = in_order(steps, plant.outputs, 1 / (np.abs(decoupler).T / np.nanstd(demands, axis=0) + 1e-300).max(axis=1))
    moves = decoupler * usual
    smoothing_s = smoothing_s or actuators.smoothing_time_s(learned, np.abs(moves).max(axis=1))
    before, after = (actuators.peak_interaction(gain, learned, usual, time_s) for time_s in (None, smoothing_s))
    mismatched, why = any(actuators.mismatched(learned, move) for move in moves.T), "The actuators are matched."
    if mismatched:
        why = "The actuators are mismatched: those that should move together arrive at different times."
    if worthwhile := before > 0.05 and after < 0.7 * before:
        why += (
            f" Before each, put (1 + te s) / (1 + {smoothing_s:.3g} s), with te = pi |demand - position| / (4 speed). "
            f"Under static decoupling, that cuts the peak in other outputs from {100 * before:.0f} % to "
            f"{100 * after:.0f} % of a usual step, in simulation."
        )
    return {
        "kind": "actuator_precompensator" if worthwhile else "none",
        "why": why if worthwhile else f"{why} A precompensator would gain little. Leave them as they are.",
        "mismatched": mismatched,
        "actuators": [{"input": name} | asdict(each) for name, each in zip(plant.inputs, learned, strict=True)],
        "smoothing_s": smoothing_s,
        "steps": _by_name(plant.outputs, usual),
        "before": {"peak_interaction": before},
        "after": {"peak_interaction": after},
    }


def compensate_steady_states(
    u: Floats, y: Floats, names: Names, preferred: Numbers, weights: Numbers, *, is_table: bool
) -> dict[str, Any]:
    fit = fit_steady_states(*((u, y) if is_table else find_steady_states(u, y)))
    rest = in_order(preferred, names[0], np.nanmean(u, axis=0))
    found = static.static_compensator(fit.gain, fit.offset, rest, in_order(weights, names[0], 1.0))
    scale = np.nanstd(y, axis=0)
    error = float((np.sqrt(fit.gain_error**2 @ found.matrix**2) * scale / scale[:, None]).max())
    if error > 0.25:
        raise InputError(
            f"The {fit.count} steady states leave the compensated gain uncertain by {100 * error:.0f} %: the gain is "
            "nearly singular, or there are too few steady states for the noise. Log more, with larger steps."
        )
    sure = f"about {100 * error:.2g} %" if np.isfinite(error) else "an unknown amount, since none is spare"
    return {
        "kind": "static_compensator",
        "why": f"With u = matrix (x - offset) + bias, the outputs settle at x. It rests on {fit.count} steady states, "
        f"which leave that unit gain uncertain by {sure}.",
        "inputs": list(names[0]),
        "outputs": list(names[1]),
        **{
            key: plain(value)
            for key, value in (asdict(found) | {"gain": fit.gain, "gain_error": fit.gain_error}).items()
        },
    }


def nearest_profile(plant: Model, target: Numbers, limits: Ranges, weights: Numbers) -> dict[str, Any]:
    gain, prices = plant.steady_state_gain(), in_order(weights, plant.outputs, 1.0)
    front, wanted = static.least_squares_front(gain, prices), in_order(target, plant.outputs, plant.output_offset)
    low, high = (limit - plant.input_offset for limit in limit_arrays(limits, plant.inputs))
    moves = static.bounded_least_squares(gain, wanted - plant.output_offset, low, high, prices)
    reached = gain @ moves + plant.output_offset
    held = [name for name, at in zip(plant.inputs, np.isclose(moves, low) | np.isclose(moves, high), strict=True) if at]
    miss = np.sqrt(np.average((wanted - reached) ** 2, weights=prices))
    return {
        "kind": "least_squares",
        "why": f"These inputs miss the target by {miss:.3g} in weighted root mean square, which is the least possible"
        + (f" with {', '.join(held)} at a limit." if held else ".")
        + " Use the outputs as the set-points of loops behind error_matrix.",
        "inputs": _by_name(plant.inputs, moves + plant.input_offset),
        "outputs": _by_name(plant.outputs, reached),
        "error_matrix": plain(front),
    }


def first_order_design(
    simple: FirstOrder,
    plant: Model | None,
    names: Names,
    pole: float,
    slopes: Ranges,
    dead_zones: Numbers,
    quanta: Numbers,
) -> dict[str, Any]:
    """Where there is a `plant`, the linear loop is also checked on it."""
    inputs, outputs = names
    controller = replace(simple.controller(pole), inputs=outputs, outputs=inputs)
    if plant and not ClosedLoop(plant, controller).stable:
        raise InputError("The controller does not stabilise the model: the sampling is too slow. Lower --dt.")
    least, most = (np.where(np.isfinite(limit), limit, 1) for limit in limit_arrays(slopes, outputs))
    numbers = least, most, in_order(dead_zones, outputs, 0.0), in_order(quanta, outputs, 0.0)
    sensors = [Sensor(*row) for row in zip(*numbers, strict=True)]
    peaks = [float(np.abs(simple.predicted_step(pole, step, 200)).max()) for step in np.eye(len(outputs))]
    bounds = [sensor_bound(sensors, pole, peak) for peak in peaks]
    if (contraction := bounds[0].contraction) >= 1:
        raise InputError(
            f"The condition fails: lambda is {contraction:.3g}. Use a pole of 0 or more, or better sensors."
        )
    return {
        "kind": "first_order",
        "why": f"With u = gain (set-point - measured), lambda is {contraction:.3g}, below 1, so sensors cannot make "
        "the loop unstable if the sampling is fast. error_bound is how far they can move the outputs from the "
        "prediction after a unit step in each set-point."
        + ("" if plant else " Step tests cannot show that the plant is of minimum phase, which the design needs."),
        "b0": plain(simple.b0),
        "b1": plain(simple.b1),
        "lambda": contraction,
        "error_bound": _by_name(outputs, np.array([bound.error for bound in bounds])),
        "controller": model_to_json(controller),
    }
