"""The paper's random forest (_F), kept as plain arrays so that it needs no pickle.

At a split on a missing covariate, a subject goes down both branches in the shares of the training trials.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.schema import Profile, Schema
from trynext.messages.errors import InputError
from trynext.models.model import FittedModel
from trynext.models.paper.classifier import ClassifierBelief
from trynext.models.paper.features import LARGEST_NUMBER, FeatureRows, Features, Trials
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Floats, Ints
from trynext.runtime.compiled import kernel
from trynext.runtime.progress import track

_TREES = 100  # scikit-learn's default
_MOST_LEAVES = 4096  # bounds the policy file; the paper's experiments stay below it
# Small leaves are often pure, so their raw rates would give a chance of exactly 0, and stop a search even at δ = 0.
# A split of a node with this many trials moves the rates half way. A least size for leaves would lose detail.
_DAMPING_TRIALS = 30
_LEAF = -1
# A common blank lies below every number, so that splits keep such subjects apart rather than pool them.
_BLANK = -2 * LARGEST_NUMBER


@dataclass(frozen=True, eq=False)
class ForestModel(FittedModel):
    """The nodes of all trees in a row: `splits` holds feature, left and right child, and `counts` trials by level."""

    name = "forest"
    is_classifier = True

    features: Features
    roots: Ints
    splits: NDArray[np.int32]
    thresholds: Floats
    counts: NDArray[np.float32]

    @classmethod
    def fitted(cls, cohort: Cohort, seed: int) -> Self:
        random = np.random.default_rng(seed)
        trials, levels = Trials.of(cohort, random, _BLANK), len(cohort.schema.scale.levels)
        roots, splits, thresholds, counts = [0], [], [], []
        for _ in track(range(_TREES), "Growing trees", _TREES):
            classifier = _grow(trials, random)
            tree = classifier.tree_
            nodes = np.column_stack([tree.feature, tree.children_left + roots[-1], tree.children_right + roots[-1]])
            splits.append(np.where(tree.children_left[:, None] < 0, _LEAF, nodes))
            thresholds.append(tree.threshold)
            counts.append(np.zeros((tree.node_count, levels), np.float32))
            counts[-1][:, classifier.classes_] = _shrunk_rates(tree) * tree.weighted_n_node_samples[:, None]
            roots.append(roots[-1] + tree.node_count)
        joined = np.concatenate(splits).astype(np.int32), np.concatenate(thresholds), np.concatenate(counts)
        return cls(trials.features, np.array(roots[:-1]), *joined)

    def belief(self, profile: Profile) -> ClassifierBelief:
        covariates = self.features.covariates(profile.categories, profile.numbers, profile.unknown, _BLANK)
        return ClassifierBelief(self.features, covariates, self.counts.shape[1], self._classify)

    def _classify(self, rows: FeatureRows) -> Floats:
        return _average_trees(np.ascontiguousarray(rows), self.roots, self.splits, self.thresholds, self.counts)

    def notes(self, schema: Schema) -> list[str]:
        return self.features.notes(schema)

    def to_arrays(self) -> Arrays:
        own: Arrays = {"roots": self.roots, "splits": self.splits, "thresholds": self.thresholds, "counts": self.counts}
        return {**own, **self.features.to_arrays()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        features = Features.from_arrays(arrays, schema)
        thresholds = stored(arrays, "thresholds", np.float64, (None,))
        nodes = len(thresholds)
        width = len(features.flags) + len(schema.numeric) + 3 * len(schema.treatments)
        roots = stored(arrays, "roots", np.int64, (None,), 0, nodes - 1)
        splits = stored(arrays, "splits", np.int32, (nodes, 3), _LEAF, np.array([width, nodes, nodes]) - 1)
        counts = stored(arrays, "counts", np.float32, (nodes, len(schema.scale.levels)), 0, 1e15)
        inner = np.flatnonzero(splits[:, 0] != _LEAF)
        children = splits[inner, 1:]
        is_forest = (children > inner[:, None]).all() and len(np.unique(children)) == children.size
        if not (len(roots) and is_forest and (counts.sum(axis=1) >= 0.5).all()):
            raise InputError("its nodes do not form trees")
        return cls(features, roots, splits, thresholds, counts)


def _grow(trials: Trials, random: np.random.Generator) -> Any:
    """One tree of a random forest. Resampling the counts equals resampling the trials, and is much quicker."""
    from sklearn import config_context
    from sklearn.tree import DecisionTreeClassifier

    counts = random.multinomial(trials.counts.sum(), trials.counts / trials.counts.sum())
    drawn = counts > 0
    tree = DecisionTreeClassifier(
        max_features="sqrt",
        max_leaf_nodes=_MOST_LEAVES,
        random_state=int(random.integers(2**31)),
    )
    rows = trials.rows[drawn]
    # On few rows the checks take longer than the tree. They are needed only to find missing values.
    with config_context(skip_parameter_validation=True):
        return tree.fit(rows, trials.levels[drawn], counts[drawn], check_input=bool(np.isnan(rows).any()))


def _shrunk_rates(tree: Any) -> Floats:
    """Each node's rates, with every split's change damped by the size of its node: hierarchical shrinkage."""
    raw, sizes = tree.value[:, 0], tree.weighted_n_node_samples
    rates, parents = raw.copy(), np.flatnonzero(tree.children_left[:1] >= 0)
    while len(parents):
        children, parents = np.append(tree.children_left[parents], tree.children_right[parents]), np.tile(parents, 2)
        damping = sizes[parents] / (sizes[parents] + _DAMPING_TRIALS)
        rates[children] = rates[parents] + (raw[children] - raw[parents]) * damping[:, None]
        parents = children[tree.children_left[children] >= 0]
    return np.asarray(rates.clip(0, 1))


@kernel
def _average_trees(
    rows: FeatureRows, roots: Ints, splits: NDArray[np.int32], thresholds: Floats, counts: NDArray[np.float32]
) -> Floats:
    levels = counts.shape[1]
    chances = np.zeros((len(rows), levels))
    waiting, shares = np.empty(len(splits) + 1, np.int32), np.empty(len(splits) + 1)
    for root in roots:
        for row in range(len(rows)):
            waiting[0], shares[0], depth = root, 1 / len(roots), 1
            while depth:
                depth -= 1
                node, share = waiting[depth], shares[depth]
                while splits[node, 0] != _LEAF:
                    value, left, right = rows[row, splits[node, 0]], splits[node, 1], splits[node, 2]
                    if np.isnan(value):
                        to_right = _total(counts, right) / (_total(counts, left) + _total(counts, right))
                        waiting[depth], shares[depth] = right, share * to_right
                        depth, share = depth + 1, share * (1 - to_right)
                    node = right if value > thresholds[node] else left
                share /= _total(counts, node)
                for level in range(levels):
                    chances[row, level] += share * counts[node, level]
    return chances


@kernel
def _total(counts: NDArray[np.float32], node: int) -> float:
    total = 0.0
    for level in range(counts.shape[1]):
        total += counts[node, level]
    return total
