"""Dropping the numeric covariates that change no chance, so that subjects who differ only in those are one kind."""

from collections.abc import Sequence

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.models.latent.state import Data, Draw, Parameters, pack, subjects_by_result
from trynext.numerics.arrays import Flags, Floats, distinct_rows, relative_exp, systematic_sample
from trynext.numerics.rates import FEW_SUBJECTS

# The most that one idle covariate moves a chance, and that all of them do, as the root of their sum of squares.
_MOST_EACH, _MOST_TOGETHER = 0.005, 0.01
_MOST_CELLS = 200
# The chance that the raw results keep a number of pure noise.
_FALSE_ALARM = 0.01


def idle_numbers(data: Data, draws: Sequence[Draw]) -> Flags:
    sizes = np.where(data.is_numeric, effect_sizes(data, draws), np.inf)
    sizes[shown_within_a_category(data, sizes <= _MOST_EACH)] = np.inf
    order = np.argsort(sizes, kind="stable")
    together = np.sqrt((sizes[order] ** 2).cumsum())[np.argsort(order)]
    return np.asarray((sizes <= _MOST_EACH) & (together <= _MOST_TOGETHER))


def effect_sizes(data: Data, draws: Sequence[Draw]) -> Floats:
    """For each covariate, the most that it moves a chance: the mean draw's standard deviation over the subjects.

    The chances are those of each result, and that of no success at all. The other covariates stand at their averages.
    """
    subjects = np.add.reduceat(data.counts, data.pattern_start[:-1].astype(np.intp))
    starts = data.code_start.astype(np.intp)
    shares = np.bincount(data.codes.ravel(), np.tile(subjects / subjects.sum(), len(data.codes)), starts[-1])
    owners = np.repeat(np.arange(len(data.codes)), np.diff(starts))
    cells, weights = systematic_sample(subjects, _MOST_CELLS)

    def means(by_code: Floats) -> Floats:
        return np.add.reduceat((by_code.T * shares).T, starts[:-1])

    moves = np.zeros((starts[-1], draws[0].theta[..., 0].size + 1))
    for draw in draws:
        gate, direct = draw.gate.astype(np.float64), draw.direct.astype(np.float64)
        classes = draw.pi_mean * relative_exp(gate[data.codes[:, cells]].sum(axis=0))
        # Most terms are off.
        on = (data.is_numeric & (means(abs(gate).sum(axis=1) + abs(direct).sum(axis=(1, 2))) > 0))[owners]
        classes = (
            weights @ (classes / classes.sum(axis=1, keepdims=True)) * relative_exp(gate - means(gate)[owners])[on]
        )
        usual = means(direct)
        chances = draw.theta_mean * relative_exp((direct - usual[owners])[on] + usual.sum(axis=0))[..., None]
        chances /= chances.sum(axis=2, keepdims=True)
        figures = chances.reshape(-1, moves.shape[1] - 1, len(draw.pi)), (1 - chances[:, :, -1]).prod(axis=1)[:, None]
        moves[on] += np.einsum("nfc,nc->nf", np.hstack(figures), classes / classes.sum(axis=1, keepdims=True))
    return np.asarray(np.sqrt(means((moves - means(moves)[owners]) ** 2).max(axis=1)) / len(draws))


def shown_within_a_category(data: Data, numbers: Flags) -> Flags:
    """Which of these numbers go with some treatment's raw results within some category.

    A chain takes long to find an effect that is confined to a rare category, and it moves the average subject little.
    The test is Kolmogorov and Smirnov's: how far the results' running sum strays, in the order of the number.
    """
    cells = np.arange(data.codes.shape[1]).repeat(np.diff(data.result_start[data.pattern_start]))
    weights, levels = subjects_by_result(data), data.result_slot % data.levels
    strays, tests = np.zeros(len(numbers)), 0
    for categories in data.codes[~data.is_numeric] if numbers.any() else ():
        group = distinct_rows(np.column_stack([categories[cells], data.result_treatment]))[1]
        results = np.bincount(group, weights)
        surprises = levels - (np.bincount(group, weights * levels) / results)[group]
        squares = np.bincount(group, weights * surprises**2)
        tests += int((results >= FEW_SUBJECTS).sum())
        for number in np.flatnonzero(numbers):
            start, end = data.code_start[number : number + 2].tolist()
            places = group * (end - start) + (data.codes[number, cells] - start)
            sums = np.bincount(places, weights * surprises, len(results) * (end - start)).reshape(len(results), -1)
            strays[number] = max(strays[number], ((sums.cumsum(axis=1) ** 2).max(axis=1) / (squares + 1e-9)).max())
    return np.asarray(2 * max(tests, 1) * np.exp(-2 * strays) < _FALSE_ALARM)


def without(data: Data, idle: Flags, treatments: int) -> Data:
    """All subjects get each idle covariate's first code, and no sweep visits it."""
    codes = np.where(idle, data.code_start[:-1], data.codes.T).repeat(np.diff(data.pattern_start), axis=0)
    outcomes = np.full((len(data.counts), treatments), UNTRIED, np.int8)
    patterns = np.arange(len(outcomes)).repeat(np.diff(data.result_start))
    outcomes[patterns, data.result_treatment] = data.result_slot % data.levels
    first, pattern, _ = distinct_rows(codes := codes.astype(np.int32), outcomes)
    counts = np.bincount(pattern, data.counts).astype(np.int64)
    merged = pack(codes[first], outcomes[first], counts, data.code_start.astype(np.int64), data.is_numeric, data.levels)
    return merged._replace(visited=data.visited[~idle])


def turn_off(parameters: Parameters, data: Data, idle: Flags) -> None:
    for effects in (parameters.gate, parameters.direct):
        effects.factors[:, :, idle.repeat(np.diff(data.code_start))] = 1
        effects.strengths[:, :, idle] = 0
