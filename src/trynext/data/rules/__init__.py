"""What a field knows and its data cannot show: spellings, groups, implied results, what never to advise, preference.

`Rules.load` reads sets of rules, and `BoundRules` applies them to one table's treatments and categories. A set is a
TOML file, in which every key is optional. Case, accents, spaces and punctuation do not count in names, and a group's
name stands for its members.

    include = "antibiotics"     # built-in sets, or files beside this one; they come first, and each only once
    notice = "Review these."    # shown wherever the set is used
    levels = ["R", "I", "S"]    # the set's words, worst first; its ends fit a scale of two levels with other names
    broad = ["Gram-negative"]   # groups too wide to borrow from; a rare category borrows from smaller ones
    prefer = ["a", ["b", "c"]]  # most preferred first; an inner list ties, as do the members of a group

    [names]                     # a treatment and a category may share a spelling, but two of a sort may not
    "Escherichia coli" = ["E. coli", "eco"]

    [groups]                    # they may nest, and a later set adds members
    carbapenems = ["meropenem", "imipenem"]

    [ambiguous]                 # never guessed; a later set's [names] can settle one
    CFX = ["cefoxitin", "cefuroxime"]

    [[spelling]]                # ways to write whole groups of names
    of = ["bacteria"]
    ignore = ["sp", "nd #"]     # phrases before or after a name that leave it the same; # is any number
    narrow = ["oral", "*"]      # phrases after a name that make it one kind of that thing; * is any words
    unless = ["not"]            # words that * does not stand for
    initials = true             # the first word may be cut short, as in "E. coli"
    alike = { ph = "f" }        # letters that count as others, in words of five letters or more
    endings = ["e", "a"]        # which such words may have or lack
    not_columns = ["prior"]     # a covariate with this word in its name does not say what the subject is

    [[rule]]
    among = ["Staphylococcus"]  # any of these categories; everyone if left out
    unless_among = ["MRSA"]
    tried = { oxacillin = ["I", "R"] }  # each key has one of its levels on record; for a group, any member has
    implies = { cefazolin = "R" }       # fills blanks only; "worst" and "best" are levels of any scale
    never = ["gentamicin"]      # no therapy, whatever its result says
    fails = ["aztreonam"]       # both: never, and the worst level is implied
    except = ["ceftaroline"]    # taken out of the groups in implies, never, fails and allow
    allow = ["doxycycline"]     # lifts the never and fails of earlier sets
    prefer = ["oxacillin"]
    because = "One sentence, which advice prints"  # required
    source = "Where it is published"

Rules read recorded results only, so one implied result never leads to another. Where they differ about a blank, a
worst level that is implied without `tried` wins, then the later set, and then the worse level.

A subject who is known only by a group gets the rules that hold for all of it. A rule without `among` holds for everyone
who is not known to be in its `unless_among`.

Of the orders of preference that hold for a subject, the later set's comes first, and within a set the one for the
smallest group. Each ranks only what those before it left out.
"""

from trynext.data.rules.bound import BoundRules, Enclosing, Preference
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
]
