"""Gibbs sampling for the latent model, within a budget of work that grows with the data.

One sweep draws, in this order:

1. the classes z with u and v integrated out, and then v (`classes.py`);
2. u_x ~ Gamma(n_x, rate W(x));
3. some or all covariates' factors (`effects.py`), where G_c(x) has the exposure u_x π_c, and D_a,y(x) has
   Σ_c v_x,a,c θ_c,a,y;
4. θ, whose exposure is Σ_x v_x,a,c D_a,y(x), and π, whose exposure is Σ_x u_x G_c(x), each with its prior (`prior.py`).

The order matters. Drawing the sums of θ and of π makes v and u stale, so nothing may use them until they are redrawn.

The budget is counted, not timed, so the same data and seed give the same draws on any number of cores.
"""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from trynext.models.latent.classes import ClassRoom, auxiliary, class_room, draw_classes
from trynext.models.latent.effects import EffectRoom, draw_effects, effect_room, products
from trynext.models.latent.idle import idle_numbers, turn_off, without
from trynext.models.latent.posterior import CHAINS
from trynext.models.latent.prior import PriorRoom, draw_pi, draw_prior, draw_theta, prior_room
from trynext.models.latent.simd import CLASS_COLUMNS, put, row, total
from trynext.models.latent.state import (
    Current,
    Data,
    Draw,
    Listed,
    Parameters,
    Tally,
    initial_parameters,
    signed,
    subjects_by_result,
    unsigned,
)
from trynext.models.latent.variates import Source, source_of
from trynext.numerics.arrays import Flags, Floats
from trynext.runtime.compiled import helper, kernel
from trynext.runtime.progress import working

# Work is in units of about a nanosecond. All chains together get a second, more for each covariate, and more for each
# result and treatment, since those slow the mixing. Few treatments count as ten. The most keeps a fit near a minute.
_BASE_WORK, _COVARIATE_WORK, _RESULT_WORK, _FEWEST_TREATMENTS, _MOST_WORK = 1.0e9, 0.75e9, 1_200, 10, 45e9
# A kernel returns this often, so that Ctrl-C is heard.
_WORK_PER_CALL = 2e8
# For each chain and stage. The fewest leave a sweep for every draw, and the most keep small fits quick.
_FEWEST_SWEEPS, _MOST_SWEEPS = 20, 600
# A chain that cannot afford this many sweeps starts on a quarter of the subjects, and that one likewise, until so few
# are left that fewer would not show the classes.
_ENOUGH_SWEEPS, _THINNING, _FEW_SUBJECTS = 200, 4, 2000
# Draws are spread over this last share of the last stage. The rest is burn-in.
_KEPT_SHARE = 0.6
# Idle numbers are dropped after this share of the last stage, by the later half of so many draws from each chain.
_TRIAL_SHARE, _TRIAL_DRAWS = 0.15, 8
# Chains mix best if a sweep draws all covariates. But each passes over all cells, so beyond this many cells in a sweep
# they take turns, within bounds that keep their cost near that of the classes.
_CELL_VISITS, _FEWEST_VISITS, _MOST_VISITS = 60_000, 6, 30
# Far below any π.
_KEEPS_PADDING_FINITE = 1e-300


class Shape(NamedTuple):
    treatments: int
    classes: int
    terms: int
    draws: int


def sample(by_chain: list[Data], thinned: Callable[[float], Data], shape: Shape, seed: int) -> tuple[list[Draw], Flags]:
    """The draws, and the covariates that were dropped as idle.

    `thinned` gives a random share of the subjects. Chains over large data find their way on such shares first.
    """
    data = by_chain[0]
    budget = _budget(data, shape) / CHAINS
    stages, share = [data], 1.0
    while _work(stages[0], shape) * _ENOUGH_SWEEPS > budget / len(stages) and share * data.counts.sum() > _FEW_SUBJECTS:
        share /= _THINNING
        stages.insert(0, thinned(share))
    last_share = 1 / min(len(stages), 2)
    early = [(stage, _sweeps(stage, shape, budget / 2 / (len(stages) - 1))) for stage in stages[:-1]]
    sweeps = _sweeps(data, shape, last_share * budget)
    trial = int(_TRIAL_SHARE * sweeps) * bool(data.is_numeric.any()) // _TRIAL_DRAWS

    # A first run compiles here, in the thread that hears Ctrl-C.
    unused = np.random.default_rng(0)
    start = initial_parameters(stages[0], shape.treatments, shape.classes, shape.terms, unused)
    run_sweeps(stages[0], start, room_for(stages[0], start), 0, 0, 0, source_of(unused))
    cancelled = threading.Event()
    work = sum(count * int(_work(stage, shape)) for stage, count in (*early, (data, sweeps)))

    def go_on(work_done: int) -> bool:
        advance(100 * work_done / (CHAINS * work))
        return not cancelled.is_set()

    def begin(chain: _Chain) -> list[Draw]:
        for stage, count in early:
            chain.run(stage, [count])
        return chain.run(chain.data, [trial] * _TRIAL_DRAWS)[_TRIAL_DRAWS // 2 :] if trial else []

    def finish(chain: _Chain) -> list[Draw]:
        draws = shape.draws // CHAINS
        spacing = max(int(_KEPT_SHARE * sweeps / draws), 1)
        burn_in = sweeps - spacing * (draws - 1) - int(_TRIAL_SHARE * sweeps) * bool(trial)
        return chain.run(chain.data, [max(burn_in, 1)] + [spacing] * (draws - 1))

    randoms, idle = np.random.default_rng(seed).spawn(CHAINS), np.zeros(len(data.codes), bool)
    chains = [_Chain(own, shape, random, go_on) for own, random in zip(by_chain, randoms, strict=True)]
    threads = min(CHAINS, os.cpu_count() or 1)
    with working("Fitting the model", 100) as advance, ThreadPoolExecutor(threads) as pool:
        try:
            tried = [draw for draws in pool.map(begin, chains) for draw in draws]
            if tried and (idle := idle_numbers(data, tried)).any():
                for chain in chains:
                    turn_off(chain.parameters, chain.data, idle)
                    chain.data = without(chain.data, idle, shape.treatments)
                sweeps = _sweeps(chains[0].data, shape, last_share * _budget(chains[0].data, shape) / CHAINS)
            results = list(pool.map(finish, chains))
        finally:
            cancelled.set()
    return [draw for draws in zip(*results, strict=True) for draw in draws], idle


def _budget(data: Data, shape: Shape) -> float:
    for_results = _RESULT_WORK * max(shape.treatments, _FEWEST_TREATMENTS) * len(data.result_slot)
    return float(min(_BASE_WORK + _COVARIATE_WORK * len(data.visited) + for_results, _MOST_WORK))


def _sweeps(data: Data, shape: Shape, budget: float) -> int:
    return int(np.clip(budget / _work(data, shape), _FEWEST_SWEEPS, _MOST_SWEEPS))


def _visits(data: Data) -> int:
    """How many covariates a sweep draws. Dropping some does not make the others' turns come sooner."""
    covariates, cells = data.codes.shape
    most = min(covariates, int(np.clip(_CELL_VISITS // cells, _FEWEST_VISITS, _MOST_VISITS)))
    return math.ceil(most * len(data.visited) / max(covariates, 1))


def _work(data: Data, shape: Shape) -> float:
    """The cost of one sweep. Each number is the rough cost of one pass of an inner loop. To change one changes fits."""
    pairs, levels, (covariates, cells) = len(data.pair_treatment), data.levels, data.codes.shape
    drawn = np.minimum(data.counts, 4 * shape.classes).sum(dtype=np.int64)
    classes = shape.classes * (0.4 * len(data.result_slot) + 0.8 * pairs + 2 * len(data.counts)) + 25 * (drawn + pairs)
    factors = int(data.code_start[-1]) * (shape.classes + shape.treatments * levels)
    one_covariate = 1.0 * cells * shape.classes + 3 * pairs * levels + 2 * factors + 40 * factors / max(covariates, 1)
    prior = 200 * shape.classes * shape.treatments * levels
    return float(classes + _visits(data) * one_covariate + prior)


class _Chain:
    """`go_on` is told of the work done, and says whether more is wanted."""

    def __init__(self, data: Data, shape: Shape, random: np.random.Generator, go_on: Callable[[int], bool]) -> None:
        self.data, self._shape, self._random, self._go_on, self._done = data, shape, random, go_on, 0
        self.parameters = initial_parameters(data, shape.treatments, shape.classes, shape.terms, random)

    def run(self, data: Data, runs: list[int]) -> list[Draw]:
        """A draw after each run of sweeps."""
        room, work, draws = room_for(data, self.parameters), int(_work(data, self._shape)), list[Draw]()
        per_call = max(int(_WORK_PER_CALL / work), 1)
        for run in runs:
            for start in range(0, run, per_call):
                now = min(per_call, run - start)
                run_sweeps(data, self.parameters, room, self._done, now, _visits(data), source_of(self._random))
                self._done += now
                if not self._go_on(now * work):
                    return draws
            draws.append(_snapshot(self.parameters))
        return draws


def _snapshot(parameters: Parameters) -> Draw:
    gate, direct = (np.log(effects.factors.prod(axis=0)) for effects in (parameters.gate, parameters.direct))
    theta, theta_mean = (part / part.sum(axis=1, keepdims=True) for part in (parameters.theta, parameters.theta_mean))
    pi, pi_mean = (part / part.sum() for part in (parameters.pi, parameters.pi_mean))
    return Draw(theta, theta_mean, pi, pi_mean, gate[0].astype(np.float16), direct.swapaxes(0, 1).astype(np.float16))


class Room(NamedTuple):
    """All that sweeps write to, apart from the parameters. Only G and D carry over from one to the next."""

    now: Current
    subjects: Listed
    v: Listed
    u: Floats
    direct_exposures: Floats
    theta_exposures: Floats
    of_pi: Tally
    for_classes: ClassRoom
    for_effects: EffectRoom
    for_prior: PriorRoom


def room_for(data: Data, parameters: Parameters) -> Room:
    (treatments, levels, classes), (gate, direct) = parameters.theta.shape, products(data, parameters)
    assert classes <= CLASS_COLUMNS

    def listed(rows: int, subjects: int) -> Listed:
        size = min(rows * classes, subjects)
        return Listed(np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size))

    return Room(
        Current(classes, np.zeros(CLASS_COLUMNS), np.ones((treatments * levels, CLASS_COLUMNS)), gate, direct),
        listed(len(gate), int(data.counts.sum())),
        listed(len(data.pair_treatment), int(subjects_by_result(data).sum())),
        np.empty(len(gate)),
        np.empty_like(direct),
        np.empty((treatments * levels, classes)),
        Tally(*np.empty((2, CLASS_COLUMNS))),
        class_room(treatments, levels),
        effect_room(data, parameters),
        prior_room(treatments, levels, classes),
    )


@kernel
def run_sweeps(
    data: Data, parameters: Parameters, room: Room, done: int, sweeps: int, visits: int, random: Source
) -> None:
    """Change `parameters` and `room` in place. Each sweep draws the next `visits` covariates in turn."""
    now, subjects, v = room.now, room.subjects, room.v
    for sweep in range(done, done + sweeps):
        _begin(parameters, room)
        listed, filled = draw_classes(data, now, room.for_prior.counts, subjects, v, room.for_classes, random)
        _expose_gate(now, room.u, subjects, listed, room.of_pi.counts, random)
        _expose_direct(data, now.theta, now.direct, room.direct_exposures, v, filled)
        for visit in range(sweep * visits, (sweep + 1) * visits):
            covariate = signed(data.visited[visit % len(data.visited)])
            draw_effects(data, parameters, covariate, subjects, listed, now, room.for_effects, random)
        _expose_pi(now, room.u, room.of_pi.exposures)
        _expose_theta(data, room.theta_exposures, now.direct, room.direct_exposures, v, filled)
        draw_prior(parameters.prior, room.theta_exposures, room.for_prior, random)
        draw_theta(parameters, room.theta_exposures, room.for_prior, random)
        draw_pi(parameters, room.of_pi, random)


@helper
def _begin(parameters: Parameters, room: Room) -> None:
    """Take over the last draws of π and θ, and clear their tallies."""
    treatments, levels, classes = parameters.theta.shape
    for c in range(classes):
        room.now.pi[c], room.of_pi.counts[c], room.of_pi.exposures[c] = parameters.pi[c], 0, 0
        for treatment in range(treatments):
            for level in range(levels):
                slot = treatment * levels + level
                room.now.theta[slot, c] = parameters.theta[treatment, level, c]
                room.for_prior.counts[slot, c] = room.theta_exposures[slot, c] = 0


@helper
def _expose_gate(now: Current, u: Floats, subjects: Listed, listed: int, by_class: Floats, random: Source) -> None:
    """Draw u, and multiply G by its exposure. Also count the subjects `by_class`."""
    place = 0
    for cell in range(len(u)):
        count, weights = 0.0, row(now.pi, 0) * row(now.gate, cell)
        while place < listed and subjects.rows[place] == cell:
            by_class[subjects.classes[place]] += subjects.values[place]
            count, place = count + subjects.values[place], place + 1
        u[cell] = auxiliary(count, random) / total(weights)
        put(now.gate, cell, weights * u[cell])


@helper
def _expose_pi(now: Current, u: Floats, exposures: Floats) -> None:
    """Divide G's exposure out again, and sum that of π."""
    inverse = 1.0 / (row(now.pi, 0) + _KEEPS_PADDING_FINITE)
    for cell in range(len(u)):
        own = row(now.gate, cell) * inverse
        put(exposures, 0, row(exposures, 0) + own)
        put(now.gate, cell, own * (1 / u[cell]))


@helper
def _expose_direct(data: Data, theta: Floats, direct: Floats, exposures: Floats, v: Listed, filled: int) -> None:
    """Sum the exposures of D, and multiply D by them."""
    levels = data.levels
    for place in range(len(direct)):
        exposures[place] = 0
    for entry in range(filled):
        for place in range(unsigned(v.rows[entry] * levels), unsigned((v.rows[entry] + 1) * levels)):
            exposures[place] += v.values[entry] * theta[data.pair_slots[place], v.classes[entry]]
    for place in range(len(direct)):
        direct[place] *= exposures[place]


@helper
def _expose_theta(data: Data, exposures: Floats, direct: Floats, own_exposures: Floats, v: Listed, filled: int) -> None:
    """Divide D's exposures out again, and sum those of θ."""
    levels = data.levels
    for place in range(len(direct)):
        direct[place] /= own_exposures[place]
    for entry in range(filled):
        for place in range(unsigned(v.rows[entry] * levels), unsigned((v.rows[entry] + 1) * levels)):
            exposures[data.pair_slots[place], v.classes[entry]] += v.values[entry] * direct[place]
