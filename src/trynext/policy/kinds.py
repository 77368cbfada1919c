"""The classes that serve a scale: one set for levels, and one for measurements."""

from trynext.data.schema import Schema
from trynext.policy.advisor import Advisor
from trynext.policy.fitted import Fitted
from trynext.policy.measured.advisor import MeasuredAdvisor
from trynext.policy.measured.fitted import MeasuredFitted


def fitted_class(schema: Schema) -> type[Fitted]:
    return MeasuredFitted if schema.scale.continuous else Fitted


def advisor_class(schema: Schema) -> type[Advisor]:
    return MeasuredAdvisor if schema.scale.continuous else Advisor
