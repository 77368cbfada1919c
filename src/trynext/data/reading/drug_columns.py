"""Which column of a wide table holds a treatment's outcomes, where a drug may have several: an MIC, an S, I or R."""

import re
from collections.abc import Mapping, Sequence, Set

from trynext.data.cells.headings import is_test_label, is_unnamed, suggests, without_shared_word, without_test_label
from trynext.data.cells.text import fold, wildcards
from trynext.data.options import joined_list
from trynext.data.reading.outcomes import Outcomes, kind_of
from trynext.data.reading.renaming import new_names
from trynext.data.request import Request
from trynext.data.sources.table import Source
from trynext.messages.errors import refusal
from trynext.messages.notice import Names, Public, joined
from trynext.messages.setting import Setting

# The name of the treatment in each column, by the column's place.
Named = dict[int, str]

# VITEK follows `AM-Ampicillin` with `AM-Other-Instrument` and `AM-Other-Expertized`.
_OTHER = re.compile(r"(?P<code>.+?)(?P<joint>[ _.-]+)other", re.IGNORECASE)


class Headings:
    """The names of the columns that have no other part, and the drug that each name seems to be about."""

    def __init__(self, source: Source, taken: Set[int], request: Request) -> None:
        self._source, self._request = source, request
        self._names = {place: name for place, name in enumerate(source.header) if place not in taken}
        self._drugs = dict(self._names)
        # Columns whose names leave no doubt that they are a part of a drug's test.
        self._labelled: set[int] = set()
        if request.may_be_interpreted:
            self._find_drugs()
        # The part of each name that differs from drug to drug.
        self._stems = dict(self._drugs)
        self._name_others()
        self._groups: dict[str, list[int]] = {}
        for place, drug in self._drugs.items():
            self._groups.setdefault(fold(drug), []).append(place)
        self._keys = {place: fold(name) for place, name in self._names.items()}
        self._headed: dict[str, list[int]] = {}
        for place, key in self._keys.items():
            for heading in {key, fold(source.header[place])}:
                self._headed.setdefault(heading, []).append(place)
        self._new = new_names({*self._keys.values(), *self._groups}, request)

    def _find_drugs(self) -> None:
        for place, name in self._names.items():
            # After a treatment called h, i is the next one and no interpretation.
            is_letter = len(name) == len(self._drugs.get(place - 1, "")) == 1
            if (is_unnamed(name) or (is_test_label(name) and not is_letter)) and self._drugs.get(place - 1):
                self._drugs[place] = self._drugs[place - 1]
                if not is_unnamed(name):
                    self._names[place] = f"{self._drugs[place]} {name}"
                    self._labelled.add(place)
            elif (drug := without_test_label(name)) and drug != name:
                self._drugs[place] = drug
                self._labelled.add(place)
        known = {fold(self._drugs[place]) for place in self._labelled}
        rest = [place for place, drug in self._drugs.items() if fold(drug) not in known]
        self._drugs |= zip(rest, without_shared_word([self._drugs[place] for place in rest], known), strict=True)

    def _name_others(self) -> None:
        request = self._request
        # Saved policies and commands may call such a drug `AM-Other`, and it then keeps that name.
        known = request.schema.treatments if request.schema else ()
        asked = {fold(name) for name in (*known, *request.options.treatments, *dict(request.rename))}
        for place in sorted(self._labelled):
            if (other := _OTHER.fullmatch(self._stems[place])) and fold(self._stems[place]) not in asked:
                start = other["code"] + other["joint"]
                heads = [at for at in self._names if at not in self._labelled and self._names[at].startswith(start)]
                drug = self._names[heads[0]].removeprefix(start) if len(heads) == 1 else other["code"]
                self._drugs |= dict.fromkeys([place, *heads[: len(heads) == 1]], drug)

    def kinds(self, columns: Mapping[int, Outcomes]) -> dict[str, list[str]]:
        """If a drug has several interpreted columns: each kind, such as `*_EUCAST`, with the names that choose it."""
        interpreted, _ = self._parts(columns, set())
        return {self._shape(place): self._choice(place, interpreted) for place in self._several(interpreted)}

    def lone(self, columns: Mapping[int, Outcomes]) -> Named:
        """The columns of S, I and R that have no other column of their drug beside them."""
        alone = (group[0] for group in self._groups.values() if len(group) == 1 and group[0] in columns)
        return {place: self._drugs[place] for place in alone if kind_of([columns[place]]) == "susceptibility"}

    def candidates(self, wanted: Sequence[str]) -> list[int]:
        """Every column of the drugs that these names and patterns may mean."""
        drugs: set[str] = set()
        for name in wanted:
            found = self._called(name, self._drugs) or self._matching(name)
            if not found and self._request.options.treatments:
                self._source.require(name, "--treatments")
            drugs.update(fold(self._drugs[place]) for place in found)
        return sorted(place for drug in drugs for place in self._groups[drug])

    def unasked(self, columns: Mapping[int, Outcomes]) -> Named:
        """All the columns but those that only accompany an interpretation."""
        interpreted, beside = self._parts(columns, columns.keys())
        # A table of nothing but interpretations keeps its names.
        named = {place: self._source.header[place] for place in columns if place not in beside}
        return named | self._one_each(interpreted) if beside or self._several(interpreted) else named

    def asked(self, wanted: Sequence[str], columns: Mapping[int, Outcomes]) -> Named:
        """The columns that these names and patterns mean."""
        interpreted, _ = self._parts(columns, set())
        remembered = {place for name in self._request.remembered.treatments for place in self._meant(name)}
        named: Named = {}
        for name in wanted:
            by_drug = [place for place in self._called(name, interpreted, headed=False) if place in columns]
            headed = [place for place in self._called(name, {}) if place in columns]
            if by_drug and not set(headed).intersection(interpreted):
                chosen = remembered.intersection(by_drug) or by_drug
                named |= self._one_each({place: interpreted[place] for place in chosen})
            elif headed:
                chosen = remembered.intersection(headed) or headed
                named |= {place: self._source.header[place] for place in set(chosen) & interpreted.keys() or chosen}
            elif matching := set(self._matching(name)):
                of_drugs, beside = self._parts(columns, matching)
                named |= {place: self._source.header[place] for place in matching - beside}
                named |= self._one_each({place: drug for place, drug in of_drugs.items() if place in matching})
            elif coded := self._in_unknown_codes(name, columns):
                named |= self._one_each(coded)
            elif self._request.options.treatments:
                self._source.require(name, "--treatments")
        return named

    def _in_unknown_codes(self, name: str, columns: Mapping[int, Outcomes]) -> Named:
        """Where no cell of the table is an S, I or R, a column such as `AMP_SIR` must not pass for untried."""
        places = self._labelled.intersection(self._called(name, self._drugs, headed=False), columns)
        return {place: self._drugs[place] for place in places if kind_of([columns[place]]) == "words"}

    def _meant(self, name: str) -> list[int]:
        return self._called(name, {}) or self._matching(name)

    def _called(self, name: str, drugs: Mapping[int, str], headed: bool = True) -> list[int]:
        """The columns of such a drug, or `headed` so, before or after `--rename`."""
        keys = {fold(name), *(old for old, new in self._new.items() if fold(new) == fold(name))}
        places = [place for key in keys for place in self._groups.get(key, ()) if place in drugs]
        places += [place for key in keys for place in self._headed.get(key, ()) if headed]
        return sorted(set(places))

    def _matching(self, name: str) -> list[int]:
        pattern = wildcards(name)
        found = (place for place, key in self._keys.items() if pattern and re.match(pattern, key))
        return [place for place in found if not is_unnamed(self._names[place])] if pattern else []

    def _parts(self, columns: Mapping[int, Outcomes], counted: Set[int]) -> tuple[Named, set[int]]:
        """The drugs' interpreted columns, and those `counted` ones that only accompany them, which are noted."""
        interpreted: Named = {}
        beside, lone = set(), []
        for group in self._groups.values() if self._request.may_be_interpreted else ():
            kinds = {place: kind_of([columns[place]]) for place in group if place in columns}
            measured = {place for place, kind in kinds.items() if kind == "numbers"}
            labelled = self._labelled.intersection(kinds)
            found = [place for place, kind in kinds.items() if kind == "susceptibility"]
            if not found and any(suggests(self._names[place], "measurement") for place in kinds):
                lone.append(kinds)
                continue
            # Without some such sign, names that start alike, as "polymyxin B" and "polymyxin E", are two drugs.
            has_one_name = len(found) == 1 < len(kinds) and len({self._keys[place] for place in kinds}) == 1
            if not (measured or labelled or has_one_name):
                continue
            # Codes that are not known yet must be refused as such, and not be left out.
            found = found or [place for place in labelled if kinds[place] in ("words", "")]
            interpreted |= {place: self._drugs[place] for place in found}
            if found:
                empty = {place for place, kind in kinds.items() if not kind}
                beside |= (measured | labelled | empty).difference(found)
        if not any(kind_of([columns[place]]) == "susceptibility" for place in interpreted):
            return {}, set()
        bare = [place for kinds in lone for place, kind in kinds.items() if "words" not in kinds.values()]
        if bare := [place for place in bare if place in counted and beside]:
            drugs = list(dict.fromkeys(self._drugs[place] for place in bare))
            self._request.notes.warn("Left out {names}, which have measurements but no S, I or R.", names=Names(drugs))
        beside = beside.union(bare) & counted
        self._request.notes.drop(len(beside), Public("columns of measurements and remarks beside the interpretations"))
        return interpreted, beside

    def _several(self, interpreted: Named) -> list[int]:
        """The columns of the first drug that has more than one."""
        groups = ([place for place in group if place in interpreted] for group in self._groups.values())
        return next((group for group in groups if len(group) > 1), [])

    def _one_each(self, interpreted: Named) -> Named:
        if not (several := self._several(interpreted)):
            return interpreted
        # Columns that `--rename` names are merged or kept apart as it says.
        if all(self._keys[place] in self._new for place in several):
            rest = self._one_each({place: drug for place, drug in interpreted.items() if place not in several})
            return rest | {place: self._source.header[place] for place in several}
        lists = dict.fromkeys(joined_list(self._choice(place, interpreted)) for place in several)
        choices = joined((Setting("--treatments", each) for each in lists), " or ")
        raise refusal(
            "{source} has several interpreted columns for {drug!r}: {names}. Choose one kind with {choices}.",
            app="{source} has several interpreted columns for {drug!r}: {names}. Mark only one kind as --treatments.",
            source=self._source.name,
            drug=self._drugs[several[0]],
            names=Names([self._names[place] for place in several]),
            choices=choices,
        )

    def _shape(self, place: int) -> str:
        return self._names[place].replace(self._stems[place], "*", 1)

    def _choice(self, place: int, interpreted: Named) -> list[str]:
        """The names for the columns that are named like this one, and for the drugs that have only another."""
        shapes = {at: self._shape(at) for at in self._names}
        alike = [at for at in interpreted if fold(shapes[at]) == fold(shapes[place])]
        covered = {fold(self._drugs[at]) for at in alike}
        others = [self._drugs[at] for at in interpreted if fold(self._drugs[at]) not in covered]
        is_exact = all(fold(shapes[at]) == fold(shapes[place]) for at in self._matching(shapes[place]))
        names = [shapes[place]] if is_exact else [self._names[at] for at in alike]
        return list(dict.fromkeys([*names, *others]))
