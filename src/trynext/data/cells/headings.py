"""What a column's name suggests. A suggestion never overrules a flag."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

from trynext.data.cells.text import fold, unaccented

_ABOUT_A_TEST = (
    "mic|mics|cmi|cim|mhk|zone|zones|diameter|diametre|diametro|hemmhof|halo|mm|mg/l|[uµμ]g/ml|mcg/ml|disk|disc|etest"
    "|sir|ris|rsi|s/i/r|r/i/s|s-i-r|s/r|r/s|i|int|intp|inter|interp|interpr|interpr[eé]t[^\\W\\d_]*|result[^\\W\\d_]*"
    "|résultat|res|cat|category|categor[ií]a|catégorie|kategorie|bew|bewertung|befund|ergebnis|sens|susc"
    "|susceptibility|phenotype|call|clsi|eucast|casfm|expert|expertized|final|raw|instrument|value|val|wert|valeur"
    "|valor|measurement|sign|operator|unit|units|method|comment|concl|conclusion|pred|predicted|prediction"
)
_MARK = rf"[(\[]?(?:{_ABOUT_A_TEST})\.?[)\]]?"
# After anything but a letter, or at the capital in a name such as AmpicillinMIC.
_NEW_WORD = r"(?:(?<![^\W\d_])|(?-i:(?<=[a-z]{2})(?=[A-Z])))"
_MARKS = rf"{_MARK}(?:[ _.:/-]*{_NEW_WORD}{_MARK}){{0,3}}"
_ONLY_MARKS = re.compile(rf"{_MARKS}(?:[._ ][0-9]+)?", re.IGNORECASE)
_MARKS_AROUND = re.compile(rf"[ _.:/-]*{_NEW_WORD}{_MARKS}$|^{_MARKS}[ _.:-]+", re.IGNORECASE)
_LAST_WORD = re.compile(r"(?P<stem>.*[^\W_])[ _.:-]+[(\[]?(?P<word>[^\W_]+)[)\]]?")
_FIRST_WORD = re.compile(r"(?P<word>[^\W_]+)[ _.:-]+(?P<stem>[^\W_].*)")
_LONGEST_NAME = 200

# What pandas and Polars call a column that had no name, which is mostly a saved row index.
_UNNAMED = re.compile(r"|unnamed: [0-9]+|__unnamed__[0-9]+|__index_level_[0-9]+__")
_WHONET_NAME = re.compile(r"([a-z0-9]{3})_[nefdsbtra](?:d[0-9][0-9._]*|(m|e))", re.IGNORECASE)

# Each is looked for in a name's words, which are folded and have single spaces between them.
_NUMBER_WORD = "(no|nr|num|number|nummer|numero|code|key|name)"
_KINDS = {
    "identifier": rf"\b(id|identifier|identification|mrn|nhs|ssn|pid|uid|uuid|accession|bio ?sample|usubjid|subjid)\b"
    rf"|^(subject|patient|pat|pt|person|participant|isolate|isolat|strain|sample|specimen|culture|case|record|stay"
    rf"|encounter|admission|episode|instance|problem|lab|paciente|paziente|probe|souche|proband|sujet|sujeto"
    rf"|volunteer|data ?set|task|muestra|aislado|campione|echantillon)( ?({_NUMBER_WORD}|id|counter))?$"
    r"|^(lfd )?nr$",
    "private": r"name|\b(nom|dob|birth\w*|geburt\w*|initials|address|post ?code|zip|phone|e ?mail)\b",
    "person": r"\b(patient|pat|pt|person|participant|mrn|nhs|pid|anon|paciente|paziente|identification)|^subject id$",
    "treatment": r"^(ab |(treatment|trt|tx|drug|antibiotic|antibiotique|antibiotikum|antibiotico|antimicrobial|abx"
    r"|agent|wirkstoff|medication|therapy|regimen|arm|action|option|variant|solver|algorithm|behandlung|therapie"
    r"|medikament|traitement|medicament|tratamiento|farmaco|trattamento|terapia|behandeling)s? ?)(name|code|id)?$",
    "outcome": r"outcome|result|resp|interpretation|phenotype|success|score|value|run ?time|relief|remission|cured"
    r"|ergebnis|ansprechen|reponse|risposta|^sir$|^y$",
    "performance": r"^((cpu|wall|solve) ?)?time$|\b(sec(ond)?s|accuracy|auc|error|loss|solved|converted|worked)\b",
    "step": r"^(step|stage|period|visit|line|order|cycle|round|attempt|week|day|hour|period[eo]|visite|besuch|zyklus"
    r"|woche|linie|ligne|linea|(treatment|therapy) line|line of \w+)( (no|nr|number))?$",
    "date": r"date|datum|fecha|collected|(chart|start|order) ?time|beginn|\b(start(ed)?|begin|debut|inicio|inizio)\b",
    "end": r"\b(end(ed)?|stop(ped)?|fin|fine|birth|death|dob)\b|ende\b|enddat|stopdat|geburt",
    "counter": r"^(rep|repeat|repetition|replicate|replication|fold|cv ?fold|seed|run|iter|iteration|trial|split)"
    r"( (no|nr|number|id))?$",
    "feature": r"^(n|num|no of|nb) |\b(size|dim|dimensions?|density|features?|vars|variables|clauses|nodes|edges|year"
    r"|low|high|lower|upper|unit|dose|height|pulse|heart rate|temp|temperature|[sd]bp|creatinine|glucose)\b",
    "staff": r"doctor|physician|clinician|prescriber|consultant|surgeon|nurse|provider|arzt|medecin|medico|\bdr\b",
    "coded": r"\b(code|id|ward|station|department|hospital|site|country|region|source|material|setting|type)\b",
    "amount": r"\b(prior|previous|count|days?|hours?|years?|age|stays?|los|n|size)\b",
    "run status": r"status|\bstate\b|(exit|return) ?code|termination|estado|statut",
    "last call": r"final|\b(reported|released|validated|validiert|definiti\w+|endg\w+|endbefund)\b",
    "expert call": r"expert|esperto|\b(edited|corrected|corrige\w*|korrigiert|override|overruled|reviewed|aes)\b",
    "first call": r"\b(raw|roh\w*|brute?|instrument|machine|gerat\w*|initial|original|prelim\w*|pred|predict\w+)\b",
    "organism": r"organism|^org name$|species|genus|pathogen|bacteri|erreger|\bkeim(?!zahl)|\bgerme",
    "baseline": r"\b(age|alter|edad|sex|sexe|sexo|gender|geschlecht|ward|station|department|hospital|site|country"
    r"|region|severity|baseline|prior|previous|history|weight|bmi|source|material|setting|group)\b"
    r"|^spec(imen)? type|^(patient|pat) (type|class|category|location)$",
    "screen": r"screen|\b(esbl|blse|mrsa|vre|cre|cpe|icr|hlar|hlgr|d ?test)\b|lactamase|carbapenemase|inducible"
    r"|synergy|high ?level",
    "drug's detail": r"^((drug|antibiotic|antimicrobial) )?(class|family|group|code|abbreviation|name|method)$",
    "percentage": r"\b(percent(age)?|pct|perc|prozent|pourcentage)\b",
    "form status": r"^redcap |. complete$|^complete$|^form status$",
    "count": r"^(n|no|count|total|tested|isolates|strains|((n|no|number|total)( of)? (isolates|strains|tested)))$",
    "measurement": r"(?<![a-z])(mic|cmi|mhk|zone|diameter)(?![a-z])",
    "bad thing": r"(?<![a-z])(mic|fail(ed|ure)?|died|death|dead|mortality|resistant|resistance|relapsed?|error|loss"
    r"|cost|pain|latency|run ?time|seconds|timeout|rmse|mse|mae|s?mape|mase|logloss|brier|regret|makespan|par ?10"
    r"|(cpu|wall|solve) ?(time|s|sec)|laufzeit|fehler|schmerz|douleur|dolor)s?(?![a-z])",
    "good thing": r"\b(success\w*|cured?|remission|relief|respon(se|ded|der)|solved|converted|worked|accuracy|acc|auc"
    r"|auroc|f1|precision|recall|reward|susceptible|sensitive|survived|improved|improvement|effective)[0-9]*\b",
    "turned around": r"\b(no|non|not|neg|free|change|reduction|decrease|drop|weight|time to|days to|response time)\b",
    "antibiotic": r"cill?in|m[iy]cin|kacin|oxacin|penem|c[yi]clin|[bt]actam|clav|\bce(f|ph)[a-z]{4}|sulfa|trimeth"
    r"|oxazol|idazol|onazol|fungin|nitrofur|colistin|polymyxin|zolid|planin|treonam|phenicol|rifamp|isoniazid"
    r"|^(am[ckpx]|azm|atm|caz|chl|cip|cli|col|cro|ctx|cxm|czo|ery|etp|fep|fos|fox|gen|ipm|lev|lnz|lvx|mem|nit|oxa"
    r"|pen|rif|sxt|tcy|tet|tgc|tob|tzp|van)\b",
}


@lru_cache(maxsize=1 << 16)
def suggests(name: str, *kinds: str) -> bool:
    """Whether a name is like those of such columns, as "Patient No." is like an "identifier"."""
    parted = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name[:_LONGEST_NAME])
    words = " ".join(re.findall(r"[^\W_]+", unaccented(fold(parted))))
    return any(re.search(_KINDS[kind], words) for kind in kinds)


def mostly_suggest(names: Sequence[str], kind: str) -> bool:
    return 2 * sum(suggests(name, kind) for name in names) > len(names)


def is_unnamed(name: str) -> bool:
    return bool(_UNNAMED.fullmatch(fold(name)))


def is_measurement_name(name: str) -> bool:
    """Whether a column's name speaks of MICs or zones, or is WHONET's for a test, such as `AMP_ND10` or `VAN_NM`."""
    return bool(whonet_drug(name)) or suggests(name, "measurement")


def whonet_drug(name: str) -> str | None:
    """The drug's code in WHONET's name for a test."""
    found = _WHONET_NAME.fullmatch(name)
    return found[1] if found else None


def names_a_bad_thing(name: str) -> bool:
    """Whether a column's name speaks of something of which less is better, such as failure, a run time or an MIC."""
    test = _WHONET_NAME.fullmatch(name)
    return bool(test[2]) if test else suggests(name, "bad thing")


def is_test_label(name: str) -> bool:
    """Whether a name only says which part of a test the column holds, as "MIC (mg/L)" and "Interpretation" do."""
    return len(name) <= _LONGEST_NAME and bool(_ONLY_MARKS.fullmatch(name))


def without_test_label(name: str) -> str:
    """The drug in a name such as `Ampicillin_I` or `MIC ampicillin`."""
    return _MARKS_AROUND.sub("", name) if len(name) <= _LONGEST_NAME else name


def without_shared_word(names: Sequence[str], drugs: Iterable[str]) -> list[str]:
    """The names less a last or first word that sets a column apart from its like for several stems, as in `a_x, a_y,
    b_x, b_y`. Other columns are about the folded `drugs`. The second drug of a combination is no such word."""
    keys = Counter([*map(fold, names), *drugs])
    for pattern in (_LAST_WORD, _FIRST_WORD):
        found = (pattern.fullmatch(name[:_LONGEST_NAME]) for name in names)
        parts = [part if part and not suggests(part["word"], "antibiotic") else None for part in found]
        stems = Counter(fold(part["stem"]) for part in parts if part) + keys
        words = Counter(fold(part["word"]) for part in parts if part and stems[fold(part["stem"])] > 1)
        short = [part["stem"] if part and words[fold(part["word"])] > 1 else None for part in parts]
        if taken := {fold(stem) for stem in short if stem}:
            return [stem if stem and fold(name) not in taken else name for name, stem in zip(names, short, strict=True)]
    return list(names)
