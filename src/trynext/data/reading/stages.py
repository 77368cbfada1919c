"""The stages of reading, in order. Each hands one named value to the next."""

from trynext.data.cohort import Cohort
from trynext.data.reading.assemble import cohort_of
from trynext.data.reading.layouts import plain_layout, upright
from trynext.data.reading.regimens import with_regimens
from trynext.data.reading.results import results_of
from trynext.data.reading.roles import assign_roles
from trynext.data.reading.rows import table_of
from trynext.data.reading.subjects import Timeline, timeline_of
from trynext.data.request import Request
from trynext.data.sources.table import Source


def read_timeline(source: Source, request: Request) -> Timeline:
    source = upright(source, request)
    roles = assign_roles(source, request)
    table = table_of(source, roles, request)
    table, roles = plain_layout(table, roles, request)
    table = with_regimens(table, roles, request)
    results = results_of(table, roles, request)
    return timeline_of(table, roles, results, request)


def read_cohort(source: Source, request: Request) -> Cohort:
    return cohort_of(read_timeline(source, request), request)
