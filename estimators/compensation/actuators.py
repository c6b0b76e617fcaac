"""Relay and motor actuators: their simulation, Ringwood's precompensator, and learning one from a log.

The source is Ringwood, Information Sciences 148 (2002). The gain before the relay only scales its dead zone, and
cancels in the precompensator, so dead zones here are in the demand's units.
"""

from dataclasses import astuple, dataclass

import numpy as np

from estimators.arrays import Floats
from estimators.errors import InputError

_SEGMENT_ROWS, _MOST_SEGMENTS = 120, 24
_SUBSTEPS = 8
_POPULATION, _ELITE, _GENERATIONS = 60, 10, 18
_MISMATCHED = 1.25


@dataclass(frozen=True)
class Actuator:
    """The motor runs at `speed` a second while the position is more than `dead_zone` from the demand.

    `backlash` is the whole play between motor and position, and `lag_s` that of the valve which feeds the motor.
    """

    speed: float
    dead_zone: float = 0.0
    backlash: float = 0.0
    lag_s: float = 0.0


def _positions(
    numbers: Floats,
    demands: Floats,
    step_s: float,
    start: Floats,
    smoothing_s: float | None = None,
    believed_speed: Floats | None = None,
) -> Floats:
    """`numbers` has an actuator's four fields on its first axis. The rest broadcasts against a row of `demands`."""
    speed, dead_zone, backlash, lag_s = numbers
    believed_speed = speed if believed_speed is None else believed_speed
    position = start + 0 * speed * demands[0]
    motor, flow, smooth, error = position.copy(), 0 * position, position.copy(), 0 * position
    # The relay is on for the part of a step that the motor needs to reach the dead zone.
    travel = step_s * speed
    opening, out = 1 - np.exp(-step_s / np.maximum(lag_s, 1e-9)), np.empty((len(demands), *position.shape))
    for row, demand in enumerate(demands):
        out[row] = position
        if smoothing_s:
            # (1 + te s) / (1 + tn s), with te from the relay's last input.
            rate = (demand - smooth) / smoothing_s
            demand, smooth = smooth + np.pi * np.abs(error) / (4 * believed_speed) * rate, smooth + step_s * rate
        error = demand - position
        flow += opening * (np.sign(error) * ((np.abs(error) - dead_zone) / travel).clip(0, 1) - flow)
        motor += travel * flow
        position = np.minimum(np.maximum(position, motor - backlash / 2), motor + backlash / 2)
    return out


def simulate_actuators(
    actuators: list[Actuator],
    demands: Floats,
    step_s: float,
    smoothing_s: float | None = None,
    believed: list[Actuator] | None = None,
) -> Floats:
    """Positions from rest at zero, a column an actuator. With `smoothing_s`, each is behind a precompensator.

    That makes every actuator a first-order lag of that time, as long as its motor is fast enough for the move.
    The precompensators are set for the `believed` actuators, which by default are the true ones.
    """
    numbers, assumed = (np.array(list(map(astuple, each))).T for each in (actuators, believed or actuators))
    return _positions(numbers, demands, step_s, np.zeros(len(actuators)), smoothing_s, assumed[0])


def peak_interaction(gain: Floats, actuators: list[Actuator], steps: Floats, smoothing_s: float | None) -> float:
    """How far a statically decoupled plant strays from where it should stay, when each output in turn is stepped.

    It is the largest such error as a share of the output's own step.
    """
    moves, speeds = np.linalg.pinv(gain) * steps, np.array([actuator.speed for actuator in actuators])
    duration_s = 3 * max(smoothing_s or 0, float((np.abs(moves).T / speeds).max()))
    numbers = np.array(list(map(astuple, actuators))).T
    positions = _positions(numbers, np.tile(moves.T, (4000, 1, 1)), duration_s / 4000, 0 * moves.T, smoothing_s)
    return float((np.abs(positions @ gain.T) / steps * (1 - np.eye(len(gain)))).max())


def smoothing_time_s(actuators: list[Actuator], moves: Floats) -> float:
    """The common time constant at which the slowest motor has twice the speed that its move needs."""
    return 2 * max(abs(float(move)) / actuator.speed for actuator, move in zip(actuators, moves, strict=True))


def mismatched(actuators: list[Actuator], moves: Floats) -> bool:
    """Whether actuators that should move together arrive at clearly different times."""
    times_s = [abs(move) / actuator.speed for actuator, move in zip(actuators, moves, strict=True) if move]
    return bool(times_s) and max(times_s) > _MISMATCHED * min(times_s)


def learn_actuator(demand: Floats, position: Floats, dt: float) -> Actuator:
    """By simulation error on the liveliest parts of a log. A relay gives no gradient, so the search is by sampling."""
    length = min(_SEGMENT_ROWS, len(demand))
    parts = np.stack([values[: len(values) // length * length].reshape(-1, length) for values in (demand, position)])
    parts = parts[:, np.isfinite(parts).all(axis=(0, 2))]
    demands, positions = parts[:, np.argsort(-parts[0].std(axis=1))[:_MOST_SEGMENTS]].transpose(0, 2, 1)
    errors, rates = (demands - positions)[:-1], np.diff(positions, axis=0) / dt
    noise = float(np.median(np.abs(np.diff(positions, axis=0)))) if positions.size else 0.0
    far = np.abs(errors) > max(0.3 * np.abs(errors).max(initial=0), 5 * noise)
    speed = float(np.mean((rates * np.sign(errors))[far])) if far.sum() >= 20 else 0.0
    if speed <= 0:
        raise InputError(
            "The position is never seen travelling towards its demand. Log both faster, while the demand is stepped."
        )
    play = 0.1 * float(np.abs(errors[far]).mean())
    centre, spread = np.log([speed, play, play, play / speed]), np.array([0.1, 0.8, 0.8, 0.8])
    random, fine, start = np.random.default_rng(0), demands.repeat(_SUBSTEPS, axis=0), positions[0]
    for _ in range(_GENERATIONS):
        drawn = centre + spread * random.normal(size=(_POPULATION, 4))
        simulated = _positions(np.exp(drawn).T[:, :, None], fine, dt / _SUBSTEPS, start)[::_SUBSTEPS]
        misses = np.abs(simulated - positions[:, None]).mean(axis=(0, 2))
        elite = drawn[np.argsort(misses)[:_ELITE]]
        centre, spread = elite.mean(axis=0), 0.4 * spread + 0.6 * np.hypot(elite.std(axis=0), elite.mean(0) - centre)
    if misses.min() > 0.5 * np.abs(errors).mean() + 1.5 * noise:
        raise InputError("The position does not move like that of a relay and motor, so no precompensator is offered.")
    return Actuator(*np.exp(centre).tolist())
