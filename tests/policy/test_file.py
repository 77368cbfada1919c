import io
import json
import random
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from policies import GIVEN, MODELS, assert_close, fitted, mixed_log, some_histories, warned
from sklearn.linear_model import LogisticRegression

import trynext
from trynext.planning.greedy import GreedyPlan
from trynext.policy.certificate import Certificate
from trynext.policy.file.container import VERSION
from trynext.policy.search_policy import certified, file_bytes

HERE = Path(__file__).parent


def unpacked(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return json.loads(members.pop("policy.json")), members


def packed(manifest, members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {"policy.json": json.dumps(manifest), **members}.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "p.trynext").write_bytes(content)
        return trynext.load(tmp_path / "p.trynext")

    return load


@pytest.mark.parametrize("model", MODELS)
def test_a_reloaded_policy_gives_identical_advice(model, tmp_path):
    policy = certified(fitted(model).with_settings(costs={"t1": 2.5}, alpha=1.5), Certificate(0.1, 0.9, 0.2, 80, 3))
    policy.save(tmp_path / "p.trynext")
    reloaded = trynext.load(tmp_path / "p.trynext")
    assert reloaded.to_dict() == policy.to_dict()
    assert file_bytes(reloaded) == (tmp_path / "p.trynext").read_bytes()
    assert policy.tree({}).to_dict() == reloaded.tree({}).to_dict()
    policy.tree(GIVEN)  # what was asked before must not matter
    for tried in reversed(list(some_histories())[::3]):
        assert reloaded.next(GIVEN, tried).to_dict() == policy.next(GIVEN, tried).to_dict()


def test_a_known_mixture_is_saved_too(load):
    mixture = trynext.KnownMixture([0.3, 0.7], {f"t{n}": [[0.5, 0.5, 0], [0, n / 5, 1 - n / 5]] for n in range(1, 5)})
    policy = trynext.SearchPolicy(model=mixture).fit(mixed_log())
    assert load(file_bytes(policy)).next(GIVEN, {"t1": 1}) == policy.next(GIVEN, {"t1": 1})


@pytest.mark.parametrize("version", (1, 2))
@pytest.mark.parametrize("model", MODELS)
def test_released_files_keep_their_advice(model, version):
    """These files, made from simulated data, stand for those that users hold. Never make them again."""
    policy = trynext.load(HERE / f"v{version}/{model}.trynext")
    for case in json.loads((HERE / f"v{version}/advice.json").read_text())[model]:
        advice, released = policy.next(**case["asked"]), case["advice"]
        if advice.intervals and advice.uncovered and not case["asked"]["given"]:
            # Pooled intervals now span what was never tested, so they may only be wider.
            for name, levels in released.pop("intervals")["outcomes"].items():
                for level, ends in levels.items():
                    now = advice.intervals.outcomes[name][level]
                    assert now.low - 1e-9 <= ends["low"] <= ends["high"] <= now.high + 1e-9
        assert_close(advice.to_dict(), released)


def test_a_file_on_measurements_and_costs_keeps_its_advice():
    """Its draws are in single precision, so machines may differ in the last digits."""
    policy = trynext.load(HERE / "v2/measured.trynext")
    for case in json.loads((HERE / "v2/measured.json").read_text()):
        advice = policy.next(**case["asked"])
        assert_close(advice.to_dict(), case["advice"], tolerance=0.5)
        assert advice.chance_of_better == pytest.approx(case["chance_of_better"], abs=0.005)


WITH_SETTINGS = json.loads((HERE / "v2_settings/advice.json").read_text())


@pytest.mark.parametrize("name", WITH_SETTINGS)
def test_released_files_keep_their_settings_certificates_and_advice(name, load):
    """Release 048549b wrote these from simulated data. Never make them again."""
    opened = trynext.load(HERE / f"v2_settings/{name}.trynext")
    for policy in (opened, load(file_bytes(opened))):
        assert_close(policy.to_dict(), WITH_SETTINGS[name]["policy"])
        for case in WITH_SETTINGS[name]["cases"]:
            advice, expected = policy.next(**case["asked"]).to_dict(), dict(case["advice"])
            if name == "measurements":
                # These two are simulated, and the rest are in single precision.
                for figure in ("expected_trials", "expected_cost"):
                    assert advice[figure] == pytest.approx(expected.pop(figure), rel=0.15)
            assert_close(advice, expected, tolerance=0.005 if name == "measurements" else 1e-9)


def corrected(name):
    """Version 1 wrote these files, and gave wrong advice from them. Never make them again."""
    return trynext.load(HERE / f"v1_hostile/{name}.trynext")


def test_version_1_files_get_the_rules_of_evidence():
    rare = corrected("never_tested_drug").next({"organism": "S. marcescens"})
    assert (rare.treatment, list(rare.left_out)) == ("meropenem", ["linezolid", "oxacillin"])
    own = corrected("always_resistant_drug").next({"organism": "P. aeruginosa"}, {"meropenem": "R"})
    assert own.treatment == "tobramycin"
    assert own.outcomes["tigecycline"]["S"] < 0.2
    assert corrected("guideline_log").next().treatment == "ceftriaxone"
    assert corrected("blanks_and_groups").next({"prior": None}).outcomes["a"]["S"] == pytest.approx(0.92, abs=0.01)


def test_a_certificate_does_not_cover_advice_that_was_corrected(load):
    manifest, members = unpacked((HERE / "v1_hostile/guideline_log.trynext").read_bytes())
    promise = {"max_miss": 0.1, "confidence": 0.9, "delta": 0.05, "subjects": 80, "misses": 3}
    policy = load(packed({**manifest, "certificate": promise}, members))
    assert (policy.certificate.misses, policy.certificate.outdated) == (3, True)
    assert "Certify again" in str(policy)
    for advice in (policy.next(), load(file_bytes(policy)).next()):
        assert advice.certificate is None
        assert warned(advice, "certify the policy again")


def test_a_certificate_for_rollouts_does_not_cover_the_shortlist_that_took_their_place(load):
    """Release 048549b marked the fits of version 1, which kept to rollouts."""
    policy = trynext.SearchPolicy().fit(trynext.TraitWorld(0, treatments=16).panel(60, 0))
    manifest, members = unpacked(file_bytes(certified(policy, Certificate(0.1, 0.9, 0.05, 80, 3))))
    assert not load(packed({**manifest, "version": 2}, members)).certificate.outdated
    manifest["arrays"]["training/format_1"], members["training/format_1"] = {"dtype": "uint8", "shape": [1]}, b"\1"
    assert load(packed({**manifest, "version": 2}, members)).certificate.outdated


def test_a_version_1_file_lacks_its_groups_and_says_so_even_once_saved_again(load):
    policy = corrected("blanks_and_groups")
    for result in (policy, policy.next(), load(file_bytes(policy)).next()):
        assert warned(result, "Fit it again to count in groups")
    assert not warned(trynext.load(HERE / "v2/table.trynext"), "Fit it again")


@pytest.mark.parametrize("model", MODELS)
def test_a_file_holds_no_identifiers(model):
    frame = mixed_log().take(range(60)).to_frame()
    frame = frame.with_columns(subject="MRN-" + pl.col("subject"), household="HOME-" + pl.col("subject"))
    cohort = trynext.read(frame, covariates=["kind1", "size1"], group="household")
    manifest, members = unpacked(file_bytes(trynext.SearchPolicy(model=model).fit(cohort)))
    everything = json.dumps(manifest).encode() + b"".join(members.values())
    assert b"household" in everything
    for encoding in ("utf-8", "utf-32-le"):
        assert not any(text.encode(encoding) in everything for text in ("MRN-", "HOME-"))


def test_code_is_never_saved_and_the_old_file_stays(tmp_path):
    own_model = trynext.SearchPolicy(model=LogisticRegression()).fit(mixed_log())
    assert own_model.next(GIVEN).action == "try"
    (tmp_path / "p").write_text("old")
    for policy in (own_model, fitted("table").with_settings(planner=GreedyPlan)):
        with pytest.raises(trynext.InputError, match="hold no code"):
            policy.save(tmp_path / "p")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_foreign_newer_and_damaged_files_are_told_apart(load, tmp_path):
    good = file_bytes(fitted("table"))
    manifest, members = unpacked(good)
    certificate = Certificate(0.1, 0.9, 0.2, 80, 3).to_dict()
    for content, message in [
        (b"", "not a trynext policy"),
        (b"subject,t1\n1,0\n", "not a trynext policy"),
        (packed({"format": "other"}, {}), "not a trynext policy"),
        (packed({**manifest, "version": VERSION + 1}, {}), "newer trynext"),
        (good[: len(good) // 2], "damaged"),
        (good[:100] + bytes([good[100] ^ 1]) + good[101:], "damaged"),
        (packed(manifest, {}), "damaged"),
        (packed({**manifest, "schema": {**manifest["schema"], "numeric": ["\ud800"]}}, members), "damaged"),
        (packed({**manifest, "model": "os.system"}, members), "damaged"),
        (packed({**manifest, "certificate": certificate}, members), "certificate is for another δ"),
    ]:
        with pytest.raises(trynext.InputError, match=message):
            load(content)
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(trynext.InputError, match="Cannot read"):
            trynext.load(path)


def test_a_file_that_unpacks_beyond_the_limit_is_refused(load, monkeypatch):
    monkeypatch.setenv("TRYNEXT_MAX_UNPACKED_MB", "0.001")
    with pytest.raises(trynext.InputError, match="once unpacked"):
        load(file_bytes(fitted("table")))


ROUNDS = 30
ODD_VALUES = [None, True, -1, 0, 1, 2, 0.5, 10**30, 10**400, float("nan"), float("inf"), "", "a", "\ud800", [], [0], {}]


def with_changed_bytes(content, chance):
    changed = bytearray(content)
    for _ in range(chance.randint(1, 3)):
        # The headers lie at the two ends.
        changed[chance.choice([chance.randrange(60), -chance.randrange(1, 900), chance.randrange(len(content))])] ^= (
            chance.randrange(1, 256)
        )
    return bytes(changed)


def with_changed_json(content, chance):
    manifest, members = unpacked(content)
    holder, key = manifest, chance.choice([*manifest, "settings", "settings", "schema", "schema"])
    while isinstance(value := holder[key], dict | list) and value and chance.random() < 0.9:
        holder, key = value, chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if chance.random() < 0.15:
        del holder[key]
    else:
        holder[key] = chance.choice(ODD_VALUES)
    return packed(manifest, members)


def with_changed_array(content, chance):
    manifest, members = unpacked(content)
    name = chance.choice([name for name in members if members[name]])
    described = manifest["arrays"][name]
    array = np.frombuffer(members[name], described["dtype"]).reshape(described["shape"]).copy()
    if chance.random() < 0.2:
        array = np.take(array, np.zeros(chance.randrange(3), int), axis=chance.randrange(array.ndim))
    else:
        values = [-2, -1, 0, 1, 2, 3, 127, 1000, 1e-37, 1e30, np.inf, -np.inf, np.nan]
        place = chance.choice([slice(None), chance.randrange(array.size)])
        with np.errstate(all="ignore"):
            array.reshape(-1)[place] = np.array(chance.choice(values)).astype(array.dtype)
    described["shape"] = array.shape
    return packed(manifest, {**members, name: array.tobytes()})


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("change", [with_changed_bytes, with_changed_json, with_changed_array])
@pytest.mark.parametrize("version", (1, 2))
def test_a_changed_file_gives_advice_or_an_input_error(load, model, change, version):
    content, chance, refused = (HERE / f"v{version}/{model}.trynext").read_bytes(), random.Random(model), 0
    cases = [case["asked"] for case in json.loads((HERE / f"v{version}/advice.json").read_text())[model]]
    for _ in range(ROUNDS):
        try:
            policy = load(change(content, chance))
            results = policy, policy.next(**cases[0]), policy.next(**cases[-1]), policy.tree(cases[0]["given"])
        except trynext.InputError:
            refused += 1
            continue
        for result in results:
            json.dumps([result.to_dict(), str(result)], allow_nan=False)
    assert refused > 0
    # The checksums may well catch every changed byte.
    assert refused < ROUNDS or change is with_changed_bytes
