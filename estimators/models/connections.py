"""Models joined in series and in feedback, as deviations from their operating points."""

from collections.abc import Sequence

import numpy as np

from estimators.errors import InputError
from estimators.models.state_space import Model, StateSpace


def _on_one_clock(first: Model, second: Model) -> tuple[StateSpace, StateSpace]:
    """A continuous model beside a discrete one is sampled at the other's rate."""
    if first.dt and second.dt and not np.isclose(first.dt, second.dt, rtol=1e-9, atol=0):
        raise InputError(f"The sample times differ: {first.dt:g} s and {second.dt:g} s. Convert one with to_discrete.")
    if dt := first.dt or second.dt:
        return first.to_discrete(dt), second.to_discrete(dt)
    return first.to_state_space(), second.to_state_space()


def _wiring(given: Sequence[str], taken: Sequence[str]) -> list[int]:
    """For each signal taken, which one is given: by name, or by place where no name is shared."""
    if set(given) == set(taken):
        return [list(given).index(name) for name in taken]
    if len(given) != len(taken) or set(given) & set(taken):
        raise InputError(f"The signals {', '.join(given)} cannot feed {', '.join(taken)}. Give them the same names.")
    return list(range(len(given)))


def series(first: Model, second: Model) -> StateSpace:
    """The outputs of `first` drive `second`."""
    one, two = _on_one_clock(first, second)
    wires = _wiring(one.outputs, two.inputs)
    c, d = one.C[wires], one.D[wires]
    a = np.block([[one.A, np.zeros((one.order, two.order))], [two.B @ c, two.A]])
    b = np.vstack([one.B, two.B @ d])
    return StateSpace(a, b, np.hstack([two.D @ c, two.C]), two.D @ d, inputs=one.inputs, outputs=two.outputs, dt=one.dt)


def feedback(forward: Model, backward: Model | None = None, *, sign: int = -1) -> StateSpace:
    """The outputs of `forward` return to its inputs through `backward`, or directly."""
    if backward is None:
        one = forward.to_state_space()
        nothing = np.zeros((0, 0))
        two = StateSpace(nothing, nothing, nothing, np.eye(len(one.outputs)), inputs=one.outputs, outputs=one.outputs)
    else:
        one, two = _on_one_clock(forward, backward)
    out, back = _wiring(two.inputs, one.outputs), _wiring(two.outputs, one.inputs)
    back_b, back_c, back_d = two.B[:, out], sign * two.C[back], sign * two.D[np.ix_(back, out)]
    loop = np.eye(len(one.inputs)) - back_d @ one.D
    if np.abs(np.linalg.eigvals(loop)).min() < 1e-12:
        raise InputError("The direct terms make an algebraic loop with no solution. Add a lag or a delay to one model.")
    # The forward model's inputs and outputs, from both states and the outer inputs.
    u = np.linalg.solve(loop, np.hstack([back_d @ one.C, back_c, np.eye(len(loop))]))
    y = np.hstack([one.C, np.zeros((len(one.C), two.order + len(loop)))]) + one.D @ u
    moves, order = np.vstack([one.B @ u, back_b @ y]), one.order + two.order
    moves[: one.order, : one.order] += one.A
    moves[one.order :, one.order : order] += two.A
    return StateSpace(
        moves[:, :order],
        moves[:, order:],
        y[:, :order],
        y[:, order:],
        inputs=one.inputs,
        outputs=one.outputs,
        dt=one.dt,
    )
