"""The kernels that solve a whole table for single treatments at fixed prices, from the last states to the first.

With a joint model we solve for W(h) = P(h)·V(h). A trial then costs price·P(h) + Σ_y W(h + (a, y)), so the recursion
is only sums and minima over one flat array, in runs of neighbouring states.
"""

import numpy as np

from trynext.numerics.arrays import Flags, Floats, Histories, Ints
from trynext.runtime.compiled import LateKernel


def _states(value: Floats, *_: object) -> int:
    return len(value)


@LateKernel(steps=lambda bounds, *_: 4 * len(bounds))
def fill_bounds(
    bounds: Floats, mass: Floats, conditionals: Floats, best: Histories, ceilings: Ints, radix: int, upper: bool
) -> None:
    for state in range(len(bounds)):
        ceiling = ceilings[best[state]]
        bound, treatment, stride = 0.0, 0, 1
        while stride < len(bounds) and ceiling < len(ceilings) - 1:
            if state // stride % radix == 0:
                better = 1.0
                for level in range(ceiling + 1):
                    if mass.size == 0:
                        better -= conditionals[state, treatment, level]
                    elif mass[state] > 0:
                        better -= mass[state + (level + 1) * stride] / mass[state]
                bound = bound + better if upper else max(bound, better)
            treatment, stride = treatment + 1, stride * radix
        bounds[state] = min(bound, 1.0)


@LateKernel(steps=_states)
def fill_stop_losses(value: Floats, may_stop: Flags, mass: Floats, best: Histories, stop_losses: Floats) -> None:
    if not stop_losses.any():
        for state in range(len(value)):
            value[state] = 0.0 if may_stop[state] else np.inf
        return
    for state in range(len(value)):
        value[state] = stop_losses[best[state]] * (mass[state] if mass.size else 1.0) if may_stop[state] else np.inf


@LateKernel(steps=_states)
def recurse_joint(value: Floats, mass: Floats, prices: Floats, extras: Floats, radix: int, digits: Ints) -> None:
    """Count down through the states. When a digit falls to 0, offer that treatment to the whole block below.

    `extras` (free, radix), unless it is empty, is what each digit adds to a trial's price. `digits` is scratch space.
    """
    for treatment in range(len(prices)):
        digits[treatment] = radix - 1
    # Unsigned indices spare the check for negative ones, which keeps the loops from being vectorised.
    base, state = np.uint64(radix), np.uint64(len(value) - radix)
    while True:
        total = prices[0] * mass[state]
        for digit in range(np.uint64(1), base):
            total += value[state + digit] + (extras[0, digit] * mass[state + digit] if extras.size else 0.0)
        value[state] = min(value[state], total)
        if state == 0:
            return
        treatment, stride = 1, base
        while digits[treatment] == 0:
            digits[treatment] = radix - 1
            treatment, stride = treatment + 1, stride * base
        digits[treatment] -= 1
        if digits[treatment] == 0:
            price = prices[treatment]
            if extras.size:
                for at in range(state - stride, state):
                    total = price * mass[at]
                    for digit in range(np.uint64(1), base):
                        total += value[at + digit * stride] + extras[treatment, digit] * mass[at + digit * stride]
                    value[at] = min(value[at], total)
            elif radix == 2:
                for at in range(state - stride, state):
                    value[at] = min(value[at], price * mass[at] + value[at + stride])
            elif radix == 3:
                for at in range(state - stride, state):
                    value[at] = min(value[at], price * mass[at] + value[at + stride] + value[at + stride + stride])
            else:
                for at in range(state - stride, state):
                    total = price * mass[at]
                    for digit in range(np.uint64(1), base):
                        total += value[at + digit * stride]
                    value[at] = min(value[at], total)
        state -= base


@LateKernel(steps=_states)
def recurse_stepwise(value: Floats, conditionals: Floats, prices: Floats, extras: Floats) -> None:
    states, free, radix = conditionals.shape
    for state in range(states - 1, -1, -1):
        stride = 1
        for treatment in range(free if value[state] > 0 else 0):
            if state // stride % radix == 0:
                total = prices[treatment]
                for level in range(radix - 1):
                    later = value[state + (level + 1) * stride] + (extras[treatment, level + 1] if extras.size else 0.0)
                    total += conditionals[state, treatment, level] * later
                value[state] = min(value[state], total)
            stride *= radix
