from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure
from pages import awkward_cohort, awkward_report, hospital_log, hospital_report

import trynext
from trynext.plotting import image_bytes
from trynext.report.figures import plot_best_by_trial, plot_calibration, plot_escalation, plot_trade_off

pytestmark = pytest.mark.slow


def axes():
    """In Matplotlib's own style, which reads dollar signs as mathematics."""
    return Figure().subplots()


def curves(ax):
    return {line.get_label(): line.get_xydata().tolist() for line in ax.lines}


def texts(ax):
    return set(ElementTree.fromstring(image_bytes(ax.figure, "svg")).itertext())


def test_the_trade_off_draws_the_comparisons_figures():
    comparison = hospital_report().comparison
    drawn = curves(plot_trade_off(comparison, axes()))
    points = [[row.trials.estimate, row.efficacy.estimate] for row in (*comparison.rows, *comparison.baselines)]
    assert (
        drawn["This policy"] + drawn["Fixed ranked list"] + drawn["Imitated practice"] + drawn["Fixed portfolio"]
        == points
    )


def test_with_costs_the_trade_off_is_against_cost():
    comparison = awkward_report().comparison
    ax = plot_trade_off(comparison, axes())
    assert ax.get_xlabel() == "Cost per subject"
    assert curves(ax)["Fixed portfolio"][-1][0] == comparison.baselines[-1].cost.estimate


def test_an_evaluation_can_be_drawn_too():
    found = trynext.evaluate(hospital_report().policy, hospital_log())
    progress = curves(plot_best_by_trial(found, axes()))["This policy"]
    assert progress == [[after.trial, after.levels["S"]] for after in found.best_by_trial]
    stops = plot_calibration(found, axes()).lines[0].get_xydata().tolist()
    assert stops == [[band.predicted, band.missed.estimate] for band in found.calibration.bins] != []


def test_names_stay_text_in_labels():
    assert any("$y$" in text for text in texts(plot_best_by_trial(awkward_report().comparison, axes())))
    assert {"$x$ \\frac{", "薬 دواء"} <= texts(plot_escalation(awkward_cohort(), axes()))


@pytest.mark.parametrize("plot", [plot_best_by_trial, plot_calibration, plot_escalation, plot_trade_off])
def test_the_wrong_kind_of_result_is_named(plot):
    with pytest.raises(trynext.InputError, match="not a Report"):
        plot(hospital_report(), axes())
