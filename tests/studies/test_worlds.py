import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from trynext.messages.errors import InputError
from trynext.studies.worlds.hospital import HospitalWorld, hospital
from trynext.studies.worlds.paper import PaperWorld
from trynext.studies.worlds.traits import TraitWorld

WORLDS = {
    "paper": PaperWorld(0),
    "bare paper": PaperWorld(0, treatments=2, levels=2, covariates=0, moderators=0),
    "traits": TraitWorld(0, levels=5, categorical=2, numeric=2),
    "bare traits": TraitWorld(0, levels=2, categorical=0),
    "hospital": HospitalWorld(),
}


@pytest.mark.parametrize("world", WORLDS.values(), ids=WORLDS)
@pytest.mark.parametrize("n", [1, 500])
def test_a_log_reveals_its_panel_one_step_at_a_time(world, n):
    panel, log = world.panel(n, 7), world.log(n, 7)
    tried = log.outcomes >= 0
    assert panel.complete and panel.steps is None and len(panel) == n
    assert (log.outcomes[tried] == panel.outcomes[tried]).all()
    assert np.array_equal(log.categories, panel.categories) and np.array_equal(log.numbers, panel.numbers)
    for steps, known in zip(log.steps, tried, strict=True):
        assert sorted(steps[known]) == list(range(max(known.sum(), 1)))
        assert (steps[~known] == -1).all()


@pytest.mark.parametrize("world", WORLDS.values(), ids=WORLDS)
def test_the_seed_decides_the_draw_and_every_level_occurs(world):
    assert np.array_equal(world.log(300, 1).steps, world.log(300, 1).steps)
    assert not np.array_equal(world.panel(300, 1).outcomes, world.panel(300, 2).outcomes)
    assert np.unique(world.panel(300, 1).outcomes).tolist() == list(range(len(world.schema.scale.levels)))
    assert list(world.schema.treatments) == sorted(world.schema.treatments)


def test_one_trait_gives_the_stated_correlation_and_equal_rates():
    works = TraitWorld(3, traits=1, categorical=0, correlation=0.9, equal_rates=True).panel(50_000, 0).outcomes == 2
    assert np.ptp(works.mean(axis=0)) < 0.01
    both = multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]]).cdf([norm.ppf(works.mean())] * 2)
    assert (works[:, 0] & works[:, 4]).mean() == pytest.approx(both, abs=0.005)


@pytest.mark.parametrize(("weight", "matters"), [(0, False), (1, True)])
def test_covariates_move_the_treatments_apart(weight, matters):
    panel = TraitWorld(1, numeric=1, covariate_weight=weight).panel(30_000, 0)
    for split in (panel.categories[:, 0] == 0, panel.numbers[:, 0] > 0):
        effects = (panel.outcomes[split] == 2).mean(axis=0) - (panel.outcomes[~split] == 2).mean(axis=0)
        assert (np.ptp(effects) > 0.05) == matters


def test_in_the_hospital_covariates_and_results_change_the_best_next_drug():
    panel = hospital(30_000, 0).panel
    works, drugs = panel.outcomes == 2, panel.schema.treatments

    def best(among):
        return drugs[works[among].mean(axis=0).argmax()]

    organism = np.array(panel.schema.categorical["organism"])[panel.categories[:, 1]]
    assert (best(organism == "E. coli"), best(organism == "P. aeruginosa")) == ("meropenem", "tobramycin")
    klebsiella = organism == "K. pneumoniae"
    assert best(klebsiella & ~works[:, drugs.index("gentamicin")]) == "meropenem"
    assert best(klebsiella & ~works[:, drugs.index("meropenem")]) == "gentamicin"


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: PaperWorld(-1), "seed"),
        (lambda: PaperWorld(0, treatments=1), "treatments"),
        (lambda: PaperWorld(0, levels=2.5), "levels"),
        (lambda: TraitWorld(0, correlation=1.1), "correlation"),
        (lambda: hospital(0, 0), "^n must"),
        (lambda: hospital(5, 0, stop=float("nan")), "stop"),
        (lambda: hospital(5, 0, confounding=0.5), "confounding"),
        (lambda: hospital(5, 0, drift=15), "0.15 is 15 points"),
    ],
)
def test_settings_out_of_range_are_named(make, named):
    with pytest.raises(InputError, match=named):
        make()
