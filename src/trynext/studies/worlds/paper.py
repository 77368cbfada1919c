"""The paper's simulation (its Algorithm 1), whose true distribution is known.

Hidden binary moderators z cause binary covariates x. Given both, the outcomes are independent, each with the shape of
a Cauchy density over the levels. The printed algorithm has slips, mended here: the scale comes from u₂, u⁻ and u⁺
sum the negative and the positive entries of one row, and the levels run from 0.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, UNTRIED, Profile
from trynext.messages.arguments import number, whole_number
from trynext.messages.errors import InputError
from trynext.messages.notice import Notice
from trynext.studies.worlds.chance import draw, generator
from trynext.studies.worlds.prescriber import Habits, run_trials
from trynext.studies.worlds.world import World, numbered, numbered_schema

if TYPE_CHECKING:
    from trynext.models.known import KnownMixture

_MOST_LISTED = 5_000_000  # rows or classes that are written out one by one


class PaperWorld(World):
    """One draw of the paper's simulation, whose true distribution is known.

    Parameters
    ----------
    seed : int
        Which world.
    treatments, levels : int
        The number of treatments (t1, t2, ...) and of outcome levels (0, 1, ...).
    covariates : int
        The number of binary covariates (x1, x2, ...).
    moderators : int
        The number of hidden binary causes of the covariates and the outcomes.
    covariate_weight : float
        It scales the effect of the covariates on the outcomes.

    Attributes
    ----------
    schema : Schema
        The names of its treatments, levels and covariates.

    Raises
    ------
    InputError
        If a number is out of range.

    Examples
    --------
    >>> world = trynext.PaperWorld(seed=0, treatments=3)
    >>> ideal = trynext.SearchPolicy(world.true_model(), delta=0).fit(world.log(100, seed=0))
    >>> trynext.evaluate(ideal, world.panel(200, seed=1)).efficacy.estimate
    1.0
    """

    def __init__(
        self,
        seed: int,
        treatments: int = 5,
        levels: int = 3,
        covariates: int = 1,
        moderators: int = 3,
        covariate_weight: float = 1,
    ) -> None:
        whole_number(Notice("--world-seed", python="seed"), seed, least=0)
        whole_number(Notice("--n-covariates", python="covariates"), covariates, least=0, most=100)
        whole_number(Notice("--n-hidden", python="moderators"), moderators, least=0, most=16)
        number("covariate_weight", covariate_weight, 0, 1000)
        self.schema = numbered_schema(treatments, levels, dict.fromkeys(numbered("x", covariates), ("0", "1")))
        random = generator(seed, "paper world")
        self._moderator_rates = random.random(moderators)
        self._covariate_slopes = random.random((covariates, moderators))
        effects = random.normal(size=(2, treatments, 1 + covariates + moderators))
        effects[:, :, 1 : 1 + covariates] *= covariate_weight
        self._centres, self._widths = effects[0], np.abs(effects[1])
        self._leanings = random.normal(size=(treatments, 1 + covariates + treatments))

    def log(self, n: int, seed: int, **habits: float) -> Cohort:
        """Simulate a log from the paper's prescriber, who prefers treatments unlike those already tried.

        Parameters
        ----------
        n : int
            The number of subjects.
        seed : int
            Which subjects, and which choices.
        **habits : float
            As in `prescribe`. With `stop_at_best=0.9`, the prescriber usually stops at the best level.

        Returns
        -------
        Cohort

        Raises
        ------
        InputError
            If a number is out of range.

        Examples
        --------
        >>> trynext.PaperWorld(seed=0).log(100, seed=0, stop_at_best=0.9)
        <Cohort of 100 subjects and 5 treatments>
        """
        panel = self.panel(n, seed)
        effects = np.hstack([self._centres, self._widths])
        distances = np.array([((effects - row) ** 2).sum(axis=1) for row in effects])
        np.fill_diagonal(distances, 1)  # repeats are ruled out below, which avoids log 0
        by_covariates, by_tried = np.split(self._leanings.T, [1 + panel.categories.shape[1]])
        at_start = by_covariates[0] + panel.categories @ by_covariates[1:]
        after_trying = by_tried + np.log(distances)

        def choose(rows: NDArray[np.intp], results: NDArray[np.int8]) -> NDArray[np.float64]:
            tried = results != UNTRIED
            return softmax(np.where(tried, -np.inf, at_start[rows] + tried @ after_trying), axis=1)

        return run_trials(panel, choose, Habits(**habits), seed)

    def mixture(self, profile: Profile) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The true class weights (C,) and outcome chances (C, k, m) given x. Missing covariates are averaged over.

        :meta private:
        """
        weights, chances = self._classes(profile.categories.tolist())
        return weights / weights.sum(), chances

    def true_model(self) -> "KnownMixture":
        """The true distribution as a `KnownMixture`, for a policy's `model`. The paper marks such policies `_T`."""
        from trynext.models.known import KnownMixture

        return KnownMixture.from_function(self._named_mixture)

    def population(self) -> tuple[Cohort, NDArray[np.float64]]:
        """List every kind of subject: each combination of covariates and outcomes.

        Returns
        -------
        subjects : Cohort
            One subject of each kind.
        probabilities : ndarray
            The chance of each kind. A mean with these weights is exact.

        Raises
        ------
        InputError
            If there are over five million kinds.

        Examples
        --------
        >>> subjects, probabilities = trynext.PaperWorld(seed=0, treatments=2).population()
        >>> len(subjects), round(float(probabilities.sum()), 6)
        (18, 1.0)
        """
        treatments, levels = len(self.schema.treatments), len(self.schema.scale.levels)
        covariates = len(self.schema.categorical)
        _refuse_to_list(2**covariates * levels**treatments, "kinds of subject")
        cells = _combinations([(0, 1)] * covariates)
        probabilities = []
        for cell in cells:
            weights, chances = self._classes(cell.tolist())
            first, second = (_joint(part) for part in np.array_split(chances, 2, axis=1))
            probabilities.append(((first.T * weights) @ second).ravel())
        vectors = np.indices((levels,) * treatments, np.int8).reshape(treatments, -1).T
        everyone = self._cohort(np.tile(vectors, (len(cells), 1)), cells.repeat(len(vectors), axis=0))
        return everyone, np.concatenate(probabilities)

    def true_alpha(self, confounding: float) -> float:
        """The least α that meets the paper's sensitivity bound for a confounded log of this world.

        Parameters
        ----------
        confounding : float
            The strength that `log` was given.

        Returns
        -------
        float
            It is at most `confounding`. The confounder acts after the first trial only, so those histories decide it.

        Raises
        ------
        InputError
            If `confounding` is out of range, or the world has too many classes to list.

        Examples
        --------
        >>> 1 < trynext.PaperWorld(seed=0).true_alpha(3) < 3
        True
        """
        Habits(confounding=confounding)
        covariates = len(self.schema.categorical)
        _refuse_to_list(2 ** (covariates + len(self._moderator_rates)), "classes")
        better = np.concatenate(
            [self._better_after_one(cell.tolist()) for cell in _combinations([(0, 1)] * covariates)]
        )
        going_on = better / confounding + 1 - better  # relative to a subject whom nothing else would help
        return float(max(confounding * going_on.max(), 1 / going_on.min()))

    def _better_after_one(self, cell: list[int]) -> NDArray[np.float64]:
        """ρ after each first result below the top level."""
        weights, chances = self._classes(cell)
        at_most = chances.cumsum(axis=2)
        others_at_most = at_most.prod(axis=1, keepdims=True) / at_most
        seen = weights[:, None, None] * chances
        return (1 - (seen * others_at_most).sum(axis=0) / seen.sum(axis=0))[:, :-1].ravel()

    def _named_mixture(self, given: Mapping[str, object]) -> tuple[NDArray[np.float64], dict[str, NDArray[np.float64]]]:
        profile, _ = self.schema.profile({name: given.get(name) for name in self.schema.categorical})
        weights, chances = self.mixture(profile)
        return weights, dict(zip(self.schema.treatments, chances.swapaxes(0, 1), strict=True))

    def _classes(self, codes: list[int]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """P(x, z) and the outcome chances (C, k, m), for every (x, z) that agrees with `codes`."""
        _refuse_to_list(2 ** (codes.count(MISSING) + len(self._moderator_rates)), "classes")
        values = [(0, 1) if code == MISSING else (code,) for code in codes] + [(0, 1)] * len(self._moderator_rates)
        causes = _combinations(values)
        z = causes[:, len(codes) :]
        rates = np.hstack([self._covariate_rates(z), np.broadcast_to(self._moderator_rates, z.shape)])
        chances = [self._chances(causes, treatment) for treatment in range(len(self._centres))]
        return np.where(causes, rates, 1 - rates).prod(axis=1), np.stack(chances, axis=1)

    def _subjects(self, n: int, random: np.random.Generator) -> Cohort:
        z = random.random((n, len(self._moderator_rates))) < self._moderator_rates
        x = random.random((n, len(self._covariate_slopes))) < self._covariate_rates(z)
        causes = np.hstack([x, z]).astype(np.float64)
        outcomes = np.empty((n, len(self._centres)), np.int8)
        for treatment in range(len(self._centres)):
            outcomes[:, treatment] = draw(self._chances(causes, treatment), random)
        return self._cohort(outcomes, x)

    def _covariate_rates(self, z: NDArray) -> NDArray[np.float64]:
        return (z @ self._covariate_slopes.T).clip(0.02, 0.98)

    def _chances(self, causes: NDArray, treatment: int) -> NDArray[np.float64]:
        """P(Y(treatment) | x, z) as (rows, m), for rows of x followed by z."""
        levels = np.arange(len(self.schema.scale.levels))
        centre = levels[-1] * _within_range(causes, self._centres[treatment])
        width = _within_range(causes, self._widths[treatment])
        density = 1 / (1 + ((levels - centre[:, None]) / width[:, None]) ** 2)
        return density / density.sum(axis=1, keepdims=True)


def _within_range(causes: NDArray, effects: NDArray[np.float64]) -> NDArray[np.float64]:
    """An intercept plus the causes' effects, scaled from [u⁻, u⁺] to [0, 1]."""
    return (effects[0] + causes @ effects[1:] - effects[effects < 0].sum()) / np.abs(effects).sum()


def _combinations(values: Sequence[Sequence[int]]) -> NDArray[np.int64]:
    return np.array(list(itertools.product(*values)), np.int64)


def _joint(chances: NDArray[np.float64]) -> NDArray[np.float64]:
    """From (C, k, m) to each class's chance of every outcome vector, (C, m^k), the last treatment changing fastest."""
    joint = np.ones((len(chances), 1))
    for one in chances.swapaxes(0, 1):
        joint = (joint[:, :, None] * one[:, None, :]).reshape(len(chances), -1)
    return joint


def _refuse_to_list(count: int, what: str) -> None:
    if count > _MOST_LISTED:
        raise InputError(f"This world has over {_MOST_LISTED:,} {what}, too many to list. Draw a large panel instead.")
