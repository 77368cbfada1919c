import json

import pytest

import trynext
from trynext.demo import demo

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    (folder / "log.csv").write_text("the user's own")
    return demo(folder)


def test_the_walk_through_is_what_the_saved_policy_advises(made):
    policy, tried = trynext.load(made.files["policy"]), {}
    for step in made.steps:
        assert policy.next(made.patient, tried) == step.advice
        if step.result:
            tried[step.advice.treatment] = step.result
    assert len(tried) > 1
    assert made.steps[-1].advice.action == "stop"


def test_the_held_out_file_gives_the_printed_score(made):
    again = trynext.evaluate(trynext.load(made.files["policy"]), made.files["held_out"])
    assert again.trials == made.held_out.trials


def test_the_story_is_what_was_measured(made):
    logged = trynext.load(made.files["policy"]).with_settings(planner="logged", quotas=None)
    found = trynext.evaluate(logged, made.files["held_out"])
    figures = f"{found.use['meropenem'].estimate:.1%} {found.trials.estimate:.2f}"
    assert f"Imitated practice {figures}" in " ".join(str(made).split())
    assert made.held_out.use["meropenem"].low < 0.25 < made.rivals["no_quota"].use["meropenem"].low


def test_everything_is_labelled_as_simulated(made):
    assert "simulated" in str(made).partition("\n")[0]
    assert "simulated" in made.files["report"].read_text(encoding="utf-8").lower()
    assert json.loads(json.dumps(made.to_dict()))["simulated"] is True


def test_other_files_in_the_folder_stay(made):
    assert (made.files["log"].parent / "log.csv").read_text() == "the user's own"


def test_the_demo_ends_on_a_verdict_against_its_guideline(made):
    assert "guideline" in made.finding
    assert "no clear difference" not in made.finding
    held_out = trynext.read(made.files["held_out"], covariates="organism", treatments=made.log.schema.treatments)
    written = trynext.evaluate(trynext.read_guideline(made.files["guideline"]), held_out)
    assert written.use["meropenem"].low > made.held_out.use["meropenem"].high
    assert "simulated" in made.files["protocol"].read_text(encoding="utf-8")
