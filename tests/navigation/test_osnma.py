import json
import random
from datetime import datetime
from functools import cache
from itertools import islice

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from hypothesis import given
from hypothesis import strategies as st

from gnssrx.core import InputError
from gnssrx.formats import read_inav_pages
from gnssrx.navigation import Authenticator, InavPage
from gnssrx.navigation.messages.inav_pages import page_bits, word_of
from gnssrx.navigation.osnma.key_files import read_merkle_tree
from gnssrx.navigation.osnma.mack import LOOK_UP_TABLE
from gnssrx.navigation.osnma.tesla import Chain, ChainParameters
from tests.navigation.osnma import START, Sender, Tree, flipped

TREE = "OSNMA_MerkleTree.xml"
SUBFRAME_PAGES = 26 * 15


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "messages/osnma"


@cache
def vector(folder, subframes=120):
    return list(islice(read_inav_pages(next(folder.glob("*.xz"))), subframes * SUBFRAME_PAGES))


@pytest.fixture(scope="module")
def nominal(folder):
    """Seven minutes, which is enough for the first slow tags."""
    return vector(folder / "configuration_1", 14)


@pytest.fixture(scope="module")
def check(folder):
    def run(pages, tree=folder / "configuration_1" / TREE, key=None):
        authenticator = Authenticator(tree, key)
        for page in pages:
            authenticator.add(page)
        authenticator.finish()
        return authenticator.result()

    return run


def altered(pages, satellite, second, **bit):
    target = satellite, pages[0].time - 1 + second
    return [flipped(page, **bit) if page[:2] == target else page for page in pages]


def campaign(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("name", "beyond_osnmalib", "note"),
    [
        campaign("configuration_1", 0, '"test"'),
        campaign("configuration_2", 0, "key 2 (P-256) is in force"),
        campaign("eoc_step2", 0, "end of the TESLA chain"),
        campaign("npk_step2", 0, "key 8 (P-256) is in force"),
        campaign("crev_step1", -120, "revoked a TESLA chain"),
        campaign("oam_step1", -141, "alert message"),
        ("pkrev_step2", 2064, "key 9 (P-521) is in force"),
    ],
)
def test_official_vectors(folder, check, name, beyond_osnmalib, note):
    result = check(vector(folder / name), folder / name / TREE)
    theirs = json.loads((folder / "expected-osnmalib.json").read_text())[name]
    assert result.tags_authenticated == theirs["tags_auth"] + beyond_osnmalib
    assert result.root_keys_verified == theirs["kroot_auth"]
    assert not result.has_failures and result.key_problem is None and note in " ".join(result.notes)


@pytest.mark.parametrize("name", ["crev_step1", "oam_step1"])
def test_nothing_is_authenticated_from_the_first_subframe_of_dont_use(folder, name):
    pages, authenticator = vector(folder / name, 64), Authenticator(folder / name / TREE)
    counts = []
    for first, last in ((52, 60), (60, 64)):
        for page in pages[first * SUBFRAME_PAGES : last * SUBFRAME_PAGES]:
            authenticator.add(page)
        counts.append(authenticator.result().tags_authenticated)
    assert counts[0] == counts[1] > 300 and not authenticator.result().has_failures


def test_the_command_on_the_live_log(folder, cli):
    live = folder / "live"
    arguments = "authenticate", live / "current_config_head.ubx.xz", "--merkle-tree"
    outcome = cli(*arguments, live / TREE, "--public-key", live / "OSNMA_PublicKey_2.xml", "--json")
    result = json.loads(outcome.stdout)
    assert (outcome.status, result["tags_authenticated"], result["tags_failed"]) == (0, 1088, 0)
    assert {each["verdict"] for each in result["ephemerides"]} == {"authenticated"}
    outcome = cli(*arguments, folder / "configuration_2" / TREE)
    assert outcome.status == 2 and "0 tags authenticated" in outcome.stdout
    assert "configuration_2" in outcome.stderr and "does not verify" in outcome.stderr


@pytest.mark.parametrize(("second", "bit"), [(81, 61), (61, 8), (83, 127), (63, 40), (85, 71)])
def test_one_flipped_bit_of_each_word_with_a_mended_crc_fails(nominal, check, second, bit):
    result = check(altered(nominal[: 6 * SUBFRAME_PAGES], "E02", second, word_bit=bit))
    assert result.tags_failed and not result.keys_failed
    assert all("ephemeris of E02" in note for note in result.notes if "does not match" in note)
    assert {each.satellite for each in result.ephemerides if each.verdict == "failed"} <= {"E02"}


def test_slow_tags_and_the_forged_ephemeris_get_their_verdicts(nominal, check):
    result = check(altered(nominal, "E02", 21, word_bit=61))
    assert any("ADKD 12" in note for note in result.notes) and set(result.tags_by_adkd) == {"0", "4", "12"}
    assert sorted(each.verdict for each in result.ephemerides if each.satellite == "E02")[-2:] == [
        "authenticated",
        "failed",
    ]


@pytest.mark.parametrize(
    ("second", "bit", "count"),
    [
        (61, 20, "tags_failed"),
        (85, 20, "keys_failed"),
        (63, 20, "sequences_failed"),
        (67, 17, "sequences_failed"),
    ],
)
def test_a_false_tag_key_macseq_or_slot_is_told_apart(nominal, check, second, bit, count):
    result = check(altered(nominal[: 5 * SUBFRAME_PAGES], "E02", second, osnma_bit=bit))
    counts = {name: getattr(result, name) for name in ("tags_failed", "keys_failed", "sequences_failed")}
    assert counts == dict.fromkeys(counts, 0) | {count: 1}


def test_lost_pages_and_outdated_copies_are_no_failure(nominal, check):
    rng, start = random.Random(0), nominal[0].time
    result = check(page for page in nominal if rng.random() > 0.25)
    assert result.tags_authenticated > 200 and not result.has_failures
    # Half of the satellites' word 1 is received only once, and later tags cover the next issue of data.
    lost_s = range(50, 420, 30)
    result = check(page for page in nominal if page.time - start not in lost_s or page.satellite > "E19")
    assert result.tags_without_data > 200 and not result.has_failures  # 102 with every page


def test_a_signal_that_lags_the_keys_is_not_believed(nominal, check):
    pages = nominal[: 7 * SUBFRAME_PAGES]
    result = check(sorted(pages, key=lambda page: page.time + 130 * (page.satellite == "E02")))
    assert result.tags_late > 10 and not result.has_failures


def test_a_replay_under_another_time_fails_its_keys(nominal, check):
    result = check(page._replace(time=page.time + 60) for page in nominal[: 4 * SUBFRAME_PAGES])
    assert result.keys_failed > 30 and result.tags_authenticated == 0


def test_false_times_cost_a_bounded_number_of_hashes(monkeypatch):
    hashed = []
    monkeypatch.setattr(ChainParameters, "earlier_key", lambda _self, key, _time: hashed.append(0) or key)
    chain = Chain(ChainParameters(0, 0, 0, 128, 40, 34, 0), 0, bytes(16))
    assert chain.check(30 * 10**7, b"x" * 16) is None and not hashed
    assert not any(chain.check(30 * 40_000, b"x" * 16) for _ in range(200))
    assert len(hashed) <= 130_000 and chain.check(60, bytes(16))


@pytest.mark.parametrize(
    ("tree", "key", "words"),
    [
        ("oam_step1", None, "does not verify"),
        ("eoc_step2", None, "public key 1, which is not in"),
        ("eoc_step2", "configuration_1/OSNMA_PublicKey.xml", "Nothing shows"),
        ("configuration_1", "eoc_step2/OSNMA_PublicKey_PKID_7.xml", "PKID_7.xml"),
    ],
)
def test_a_wrong_tree_or_key_is_named_and_authenticates_nothing(folder, nominal, check, tree, key, words):
    result = check(nominal[: 4 * SUBFRAME_PAGES], folder / tree / TREE, key and folder / key)
    assert (result.tags_authenticated, result.ephemerides, result.has_failures) == (0, (), False)
    assert words in result.key_problem and tree in result.key_problem


def test_a_key_that_contradicts_the_tree_is_refused_at_once(folder):
    with pytest.raises(InputError, match=r"OSNMA_PublicKey_1\.xml is not key 1"):
        Authenticator(folder / "configuration_1" / TREE, folder / "oam_step1/OSNMA_PublicKey_1.xml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0E63F5", "0E63F6", "do not lead to its root"),
        ("0E63F5", "0E63", "248 bits"),
        ("0E63F5", "0E63FG", "hexadecimal"),
        ("<j>4<", "<j>5<", "no root"),
        ("0374A9", "0574A9", "not a point"),
        ("</body>", "", "damaged"),
        ("<signalData>", '<!DOCTYPE a [<!ENTITY b "c">]><signalData>', "document type"),
    ],
)
def test_a_malformed_tree_is_named(folder, tmp_path, old, new, words):
    (path := tmp_path / "tree.xml").write_text(
        (folder / "configuration_1" / TREE).read_text().replace(old, new)
    )
    with pytest.raises(InputError, match=f"tree.xml.*{words}"):
        Authenticator(path)


@given(place=st.integers(0, 1700), length=st.integers(0, 9), text=st.text("<>/&;0A \0é", max_size=5))
def test_a_damaged_tree_is_refused_or_keeps_its_root(folder, tmp_path_factory, place, length, text):
    good = folder / "configuration_1" / TREE
    raw, path = good.read_text(), tmp_path_factory.getbasetemp() / "damaged-tree.xml"
    path.write_text(raw[:place] + text + raw[place + length :], "utf-8")
    try:
        assert read_merkle_tree(path).root == read_merkle_tree(good).root
    except InputError as error:
        assert path.name in str(error)


def test_a_bare_root_takes_the_key_from_the_satellites(folder, check, tmp_path):
    source = folder / "configuration_2"
    (root := tmp_path / "root.txt").write_text(read_merkle_tree(source / TREE).root.hex(), "utf-16")
    result = check(pages := vector(source, 16), root)
    assert result.tags_authenticated > 1000 and result.key_problem is None
    assert "another Merkle tree" in check(pages).key_problem


def test_the_look_up_table_fills_the_mack_message():
    for first, second in LOOK_UP_TABLE.values():
        assert len(first) == len(second) and first[:3] == second[:3] == "00S"


@pytest.fixture(scope="module")
def send(nominal):
    """Made-up subframes, given as (sender, arguments), around the real words of one satellite."""
    words = {word_of(page.bits) >> 122: word_of(page.bits) for page in nominal if page.satellite == "E02"}
    words[4] ^= 3 << 106  # its number becomes 1

    def pages(*subframes):
        for number, (sender, arguments) in enumerate(subframes):
            yield from sender.pages(number, [words[kind] for kind in range(1, 6)], **arguments)

    return pages


KEY, USUAL = {"sends_key": True}, {}


@pytest.mark.parametrize("kind", [{"is_sha3": True}, {"is_cmac": True}, {"tag_bits": 20}])
def test_other_functions_and_short_tags(send, check, tmp_path, kind):
    sender = Sender(Tree(1), **kind)
    tree = sender.tree.save(tmp_path / "root")
    one, two = (check(send((sender, KEY), *[(sender, USUAL)] * count), tree) for count in (2, 3))
    # Only E01's first tag is made; its copies on the other satellites find no data.
    assert (one.tags_authenticated, two.tags_authenticated, two.has_failures) == (1, 2, False)
    assert one.ephemerides[0].verdict == ("unchecked" if "tag_bits" in kind else "authenticated")
    assert two.ephemerides[0].verdict == "authenticated"


def test_a_new_tree_is_announced_and_followed_if_it_is_given(send, check, tmp_path):
    old, new = Sender(Tree(1), key_id=3), Sender(Tree(2), chain_id=1)
    steps = [(old, KEY), *[(old, {"key_status": 6})] * 3, (new, KEY), *[(new, USUAL)] * 3]
    trees = [each.tree.save(tmp_path / f"root{each.chain_id}") for each in (old, new)]
    alone, both = check(send(*steps), trees[0]), check(send(*steps), trees)
    assert (alone.tags_authenticated, both.tags_authenticated) == (2, 5)
    assert "renewing its Merkle tree" in " ".join(alone.notes) and "root0" in alone.key_problem
    assert not (alone.has_failures or both.has_failures or both.key_problem)


@pytest.mark.parametrize("key_status", [3, 5, 7])
def test_a_revoked_chain_does_not_come_back(send, check, tmp_path, key_status):
    sender = Sender(Tree(1))
    steps = [
        (sender, KEY),
        (sender, USUAL),
        (sender, USUAL),
        (sender, {"status": 3, "key_status": key_status}),
    ]
    result = check(send(*steps, (sender, KEY), *[(sender, USUAL)] * 3), sender.tree.save(tmp_path / "root"))
    assert result.tags_authenticated == 1


def test_a_replaced_public_key_signs_nothing_more(send, check, tmp_path):
    old, new = Sender(tree := Tree(1)), Sender(tree, key_id=2, chain_id=1)
    steps = (old, KEY), (new, KEY), (new, USUAL), *[(old, USUAL)] * 3
    result = check(send(*steps), tree.save(tmp_path / "root"))
    assert result.tags_authenticated == 1 and "key 1, which is no longer in force" in " ".join(result.notes)


def test_a_false_signature_after_good_ones_is_a_failure(send, check, tmp_path):
    sender = Sender(Tree(1))
    steps = (sender, KEY), (sender, USUAL), (Sender(Tree(2), chain_id=1), USUAL)
    assert check(send(*steps), sender.tree.save(tmp_path / "root")).keys_failed


def test_a_key_in_pem_or_in_a_certificate(send, check, tmp_path):
    sender, name = Sender(tree := Tree(1)), x509.Name([])
    builder = x509.CertificateBuilder(
        name, name, tree.private[1].public_key(), 1, datetime(2020, 1, 1), datetime(2040, 1, 1)
    )
    certificate = builder.sign(tree.private[2], hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
    root, key = tree.save(tmp_path / "root"), tmp_path / "key.pem"
    for raw, tags in ((tree.pem(1), 1), (certificate, 1), (tree.pem(2), 0)):
        key.write_bytes(raw)
        assert (
            check(send((sender, KEY), (sender, USUAL), (sender, USUAL)), root, key).tags_authenticated == tags
        )
    key.write_bytes(tree.pem(1)[:70])
    with pytest.raises(InputError, match=r"key\.pem.*no readable"):
        Authenticator(root, key)


@given(st.randoms(use_true_random=True))
def test_random_pages_authenticate_nothing(check, rng):
    def page(number):
        field = rng.getrandbits(40) & ~(0x0F << 32 if number % 15 == 1 and rng.random() < 0.5 else 0)
        return InavPage("E01", START + 2 * number + 1, page_bits(rng.getrandbits(125), 0, field))

    assert check(map(page, range(90))).tags_authenticated == 0
