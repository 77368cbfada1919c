import numpy as np
import pytest
from numpy.testing import assert_array_equal

import trynext
from trynext.messages.errors import InputError
from trynext.studies.simulate import simulate


def test_a_log_hides_the_measurements_and_costs_of_what_was_not_tried():
    world = trynext.ClinicWorld()
    panel, log = world.panel(200, seed=0), world.log(200, seed=0, stop=0, stop_at_best=1)
    for whole, part in ((panel.measurements, log.measurements), (panel.costs, log.costs)):
        assert_array_equal(part, np.where(log.steps >= 0, whole, np.nan))
    assert (log.measurements < 140).sum(axis=1).max() == 1
    assert ((log.measurements < 140).any(axis=1) | (log.steps >= 0).all(axis=1)).all()
    with pytest.raises(InputError, match="measurements have no levels"):
        world.log(10, seed=0, drift=0.1)


def test_the_offered_command_reads_the_simulated_panel(tmp_path, command_line):
    written = simulate("clinic", None, {}, subjects=50, seed=0, shape={}, habits={}).write(tmp_path)
    assert "measurements (lower is better)" in command_line(written.commands["check"])
    assert "--continuous --lower-is-better --cost-column cost" in written.commands["fit"]
