"""A simulated world that no small mixture describes: outcomes are cuts of correlated continuous scores."""

import numpy as np

from trynext.data.cohort import Cohort
from trynext.messages.arguments import number, whole_number
from trynext.messages.notice import Notice
from trynext.studies.worlds.chance import generator
from trynext.studies.worlds.world import World, numbered, numbered_schema

_CATEGORIES = ("a", "b", "c")


class TraitWorld(World):
    """A simulated world in which hidden traits tie the treatments' outcomes together.

    A treatment's score is the sum of covariate effects, normal traits and noise. Thresholds give its level.

    Parameters
    ----------
    seed : int
        Which world.
    treatments, levels : int
        The number of treatments (t1, t2, ...) and of outcome levels (0, 1, ...).
    traits : int
        The number of hidden traits. The first helps or hinders all treatments, and the others pull them apart.
    categorical, numeric : int
        The number of covariates of each type: kind1, kind2, ... with the values a, b and c, and size1, size2, ...
    correlation : float
        The share of a score's variance, given the covariates, that the traits explain. With one trait it is the
        correlation of any two scores.
    covariate_weight : float
        The size of all covariate effects together. Half of their variance is shared by the treatments.
    equal_rates : bool
        Give every treatment the same chance of each level, whatever the covariates. With `traits=1` no order then
        beats another, and all that can be learnt is when to stop.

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
    >>> trynext.TraitWorld(seed=0, treatments=8, numeric=1).panel(100, seed=0).schema.covariates
    ('kind1', 'size1')
    """

    def __init__(
        self,
        seed: int,
        treatments: int = 5,
        levels: int = 3,
        traits: int = 2,
        categorical: int = 1,
        numeric: int = 0,
        *,
        correlation: float = 0.65,
        covariate_weight: float = 0.7,
        equal_rates: bool = False,
    ) -> None:
        whole_number(Notice("--world-seed", python="seed"), seed, least=0)
        whole_number(Notice("--n-hidden", python="traits"), traits, least=1, most=100)
        whole_number(Notice("--n-covariates", python="categorical"), categorical, least=0, most=100)
        whole_number(Notice("--n-numeric", python="numeric"), numeric, least=0, most=100)
        number("correlation", correlation, 0, 1)
        number("covariate_weight", covariate_weight, 0, 1000)
        categories = dict.fromkeys(numbered("kind", categorical), _CATEGORIES)
        self.schema = numbered_schema(treatments, levels, categories, numbered("size", numeric))
        random = generator(seed, "trait world")

        loadings = random.normal(size=(traits, treatments))
        loadings[0] = 0.5 + np.abs(loadings[0])  # the first trait helps or hinders every treatment alike
        self._loadings = np.sqrt(correlation) * loadings / np.linalg.norm(loadings, axis=0)
        self._noise = np.sqrt(1 - correlation)

        distinct = 1 if equal_rates else treatments
        spread = covariate_weight / np.sqrt(2 * max(categorical + numeric, 1))
        shape = (categorical * len(_CATEGORIES) + numeric,)
        effects = spread * (random.normal(size=(*shape, 1)) + random.normal(size=(*shape, distinct)))
        self._slopes = effects[:numeric]
        self._category_effects = effects[numeric:].reshape(categorical, len(_CATEGORIES), distinct)
        # The top level is reached about a third of the time, and the others lie below it at uneven gaps.
        gaps = random.uniform(0.4, 1.2, (levels - 1, distinct)) * min(1, 3 / (levels - 1))
        self._thresholds = random.normal(0.5, 0.4, distinct) - gaps.cumsum(axis=0) + gaps[0]

    def _subjects(self, n: int, random: np.random.Generator) -> Cohort:
        categories = random.integers(len(_CATEGORIES), size=(n, len(self._category_effects)))
        numbers = random.normal(size=(n, len(self._slopes))).round(4)
        scores = random.normal(size=(n, len(self._loadings))) @ self._loadings
        scores += self._noise * random.normal(size=scores.shape) + numbers @ self._slopes
        for codes, effects in zip(categories.T, self._category_effects, strict=True):
            scores += effects[codes]
        outcomes = np.zeros(scores.shape, np.int8)
        for threshold in self._thresholds:
            outcomes += scores > threshold
        return self._cohort(outcomes, categories, numbers)
