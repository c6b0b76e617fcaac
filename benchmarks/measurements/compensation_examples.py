"""The source papers' examples, all simulated. The tests hold each to its target."""

import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.common import shared_data
from benchmarks.simulators.plants import random_steps
from estimators import GainModel, InputError, Model, StateSpace, identify
from estimators.compensation import actuators
from estimators.compensation.actuators import Actuator
from estimators.compensation.lqg import Feedforward
from estimators.compensation.runtime import RunningController, running_controller
from estimators.compensation.suggest import suggest
from estimators.compensation.wishes import Wishes
from sensors.sources.model_files import read_model

RINGWOOD_GAIN = np.array([[2.0, 1], [3, 3]])
BOILER_GAIN = np.array([[8.0, 5], [-2, 3]])


def from_table(controller_gain: float, motor_gain: float, dead_zone: float, backlash: float, lag_s: float) -> Actuator:
    """Ringwood's dead zone is the whole width, behind the controller's gain."""
    return Actuator(motor_gain, dead_zone / 2 / controller_gain, backlash, lag_s)


RINGWOOD = [from_table(0.7, 3.14, 0.25, 0.5, 0.1), from_table(0.3, 8, 0.25, 0.3, 0.05)]
BOILER = [from_table(0.3, 8, 0.01, 0, 0.05), from_table(0.5, 1.1, 0.01, 0, 0.1)]
MILL = [RINGWOOD[0]] * 8 + [RINGWOOD[1]] * 2


def mill_gain() -> np.ndarray:
    """Eight stresses from ten actuators, with four polynomial directions and four that are all but dead."""
    outputs, inputs = (np.linalg.qr(np.vander(np.linspace(-1, 1, n), 8, increasing=True))[0] for n in (8, 10))
    order = [1, 2, 3, 4, 0, 5, 6, 7]
    return outputs[:, order] * [9, 6, 4, 2, 0.01, 0.008, 0.005, 0.002] @ inputs[:, order].T


def actuator_log(true: list[Actuator], seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Ten minutes at 0.1 s, with noise of 0.1 on the positions."""
    random = np.random.default_rng(seed)
    demands = 8 * random_steps(random, 6000, len(true), 60)
    positions = actuators.simulate_actuators(true, demands.repeat(20, axis=0), 0.005)[::20]
    return demands + 50, positions + 50 + 0.1 * random.normal(size=positions.shape)


def ringwood_peak(step: float, smoothing_s: float | None, believed: list[Actuator] | None = None) -> float:
    demands = np.tile(np.linalg.solve(RINGWOOD_GAIN, [step, 0]), (8000, 1))
    positions = actuators.simulate_actuators(RINGWOOD, demands, 0.002, smoothing_s, believed)
    return float(np.abs(positions @ RINGWOOD_GAIN[1]).max())


def vessel_run(plant: Model, controller: RunningController, setpoints: np.ndarray, seed: int) -> tuple[np.ndarray, ...]:
    """True and measured outputs and the demands, with valves that lag by 1.5 s, wandering flows and noisy sensors."""
    random, model = np.random.default_rng(seed), plant.to_discrete(1.0)
    upsets = signal.lfilter([0.05], [1, -0.995], random.normal(size=setpoints.shape), axis=0) * [1, 1.5]
    noise = random.normal(size=setpoints.shape) * [0.2, 0.05]
    state, valves, outputs, demands = np.zeros(model.order), np.zeros(2), 0 * setpoints, 0 * setpoints
    for row, rates in enumerate(np.gradient(setpoints, axis=0) * (np.abs(np.gradient(setpoints, axis=0)) < 0.2)):
        outputs[row] = model.C @ state
        demands[row] = controller.step(setpoints[row], outputs[row] + noise[row], np.zeros(2), rates=rates)
        valves += 0.5 * (demands[row] - valves)
        state = model.A @ state + model.B @ (valves + upsets[row])
    return outputs, outputs + noise, demands


def vessel_deviations(plant: StateSpace, pi: Model, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Standard deviations of pressure and mass along a ramp, under the PI loops and under LQG from a logged test."""

    def running(controller: Model, forward: Feedforward | None = None) -> RunningController:
        return running_controller(controller, 1.0, np.full(2, -50), np.full(2, 50), forward)

    test = random_steps(np.random.default_rng(seed), 8000, 2, 300) * [100, 5]
    _, measured, demands = vessel_run(plant, running(pi), test, seed)
    model = identify(pd.DataFrame(demands, columns=plant.inputs), pd.DataFrame(measured, columns=plant.outputs), 1.0)
    advice = suggest(model.knowledge, pi, Wishes(design="lqg"))
    if not advice.offers:
        raise InputError(f"{advice.verdict} {advice.rejected}")
    design = advice.offers[0].candidate
    forward = Feedforward(**{key: np.array(value) for key, value in design.settings["feedforward"].items()})
    ramp = np.outer(np.arange(3000.0), [0, -0.1])
    runs = (vessel_run(plant, each, ramp, seed + 100)[0] for each in (running(pi), running(design.controller, forward)))
    return tuple((outputs - ramp)[300:].std(axis=0) for outputs in runs)


def main() -> None:
    learned = [
        actuators.learn_actuator(*pair, 0.1) for pair in zip(*(a.T for a in actuator_log(RINGWOOD)), strict=True)
    ]
    print("Ringwood, peak in the other output at a step of 5:", end=" ")
    print(
        f"{ringwood_peak(5, None):.2f} plain, {ringwood_peak(5, 3):.2f} compensated, "
        f"{ringwood_peak(5, 3, learned):.2f} learned"
    )
    print(f"At a step of 20: {ringwood_peak(20, None):.1f} and {ringwood_peak(20, 3):.1f}")
    peaks = (actuators.peak_interaction(BOILER_GAIN, BOILER, np.array([10, 10]), time_s) for time_s in (None, 5))
    print("Boiler, peak interaction as a share of the step: {:.3f} plain, {:.3f} compensated".format(*peaks))
    print("Mill:", suggest(GainModel(mill_gain())).verdict)
    plant, pi = (read_model(shared_data("models", f"{name}.json")) for name in ("vessel", "vessel-pi"))
    print("Vessel:", suggest(plant, pi).verdict)
    shares, seeds = [], range(100, 132)
    for seed in seeds:
        try:
            before, after = vessel_deviations(plant, pi, seed)
            shares.append(after / before)
        except InputError as error:
            print(f"Vessel along a ramp, log {seed}: no design. {error}")
    print(
        f"Vessel along a ramp: LQG halves both deviations on {np.sum(np.max(shares, axis=1) <= 0.5)} of {len(seeds)} "
        f"logs. Pressure and mass keep {np.min(shares, axis=0).round(2)} to {np.max(shares, axis=0).round(2)} of PI's."
    )


if __name__ == "__main__":
    main()
