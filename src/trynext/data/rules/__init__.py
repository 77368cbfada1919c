"""What a field knows and its data cannot show: spellings, groups, implied results, what never to advise, preference.

`Rules.load` reads sets of rules, `BoundRules` applies them to one table's treatments and categories, and a `Ruling` is
what they say about one kind of subject. The manual's page on rules has the format, but for this part:

    [[spelling]]                # ways to write whole groups of names
    of = ["bacteria"]
    ignore = ["sp", "nd #"]     # phrases before or after a name that leave it the same; # is any number
    narrow = ["oral", "*"]      # phrases after a name that make it one kind of that thing; * is any words
    unless = ["not"]            # words that * does not stand for
    initials = true             # the first word may be cut short, as in "E. coli"
    alike = { ph = "f" }        # letters that count as others, in words of five letters or more
    endings = ["e", "a"]        # which such words may have or lack
    not_columns = ["prior"]     # a covariate with this word in its name does not say what the subject is

A subject who is known only by a group gets the rules that hold for all of it. A rule without `among` holds for everyone
who is not known to be in its `unless_among`.

Of the orders of preference that hold for a subject, the later set's comes first, and within a set the one for the
smallest group. Each ranks only what those before it left out.
"""

from trynext.data.rules.bound import BoundRules, Enclosing, Preference, has_antibiotics
from trynext.data.rules.files import BUILT_IN, RulesText, built_in_text
from trynext.data.rules.filling import ALLOWED, Filled, Tally
from trynext.data.rules.recognition import Recognition
from trynext.data.rules.rule import Rule
from trynext.data.rules.ruleset import Rules
from trynext.data.rules.ruling import Ruling
from trynext.data.rules.vocabulary import Meaning

__all__ = [
    "ALLOWED",
    "BUILT_IN",
    "BoundRules",
    "Enclosing",
    "Filled",
    "Meaning",
    "Preference",
    "Recognition",
    "Rule",
    "Rules",
    "RulesText",
    "Ruling",
    "Tally",
    "built_in_text",
    "has_antibiotics",
]
