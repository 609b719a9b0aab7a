import base64
import codecs
import tomllib
from ipaddress import ip_interface, ip_network
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from overlayd.daemon import config as config_module
from overlayd.daemon import config_peers, keys
from overlayd.daemon.config import Endpoint, Uplink, load_config, parse_config
from overlayd.errors import InputError
from overlayd.node.node import Node
from overlayd.node.settings import MAX_PEERS, NodeSettings, RateControlSettings
from overlayd.plugins import load_routing

PRIVATE = bytes(range(32))


def public(number):
    return keys.encode_key(keys.public_key_of(number.to_bytes(31) + b"\0"))


NODE = '[node]\nname = "home"\naddresses = ["10.77.0.1/24"]\nprivate_key_file = "home.key"\n'
UPLINK = '[[uplink]]\nname = "dsl"\ninterface = "eth0"\nrate = "20mbit"\n'
PEER = f'[[peer]]\nname = "office"\npublic_key = "{public(1)}"\n'
SECOND = f'[[peer]]\nname = "shop"\npublic_key = "{public(2)}"\n'
CLEAN = NODE + UPLINK + PEER + 'networks = ["10.77.0.2/32"]\nendpoints = ["192.0.2.7:7447"]\n'


@pytest.fixture
def load(tmp_path):
    keys.write_private_key(tmp_path / "home.key", PRIVATE)

    def load(content):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "home.toml").write_bytes(data)
        return load_config(tmp_path / "home.toml")

    return load


def test_the_documented_file_gives_its_values(load, tmp_path):
    config = load(CLEAN.replace("[[uplink]]", 'control_socket = "home.sock"\n[[uplink]]'))
    assert (config.name, config.port, config.private_key) == ("home", 7447, PRIVATE)
    assert config.addresses == (ip_interface("10.77.0.1/24"),)
    assert config.control_socket == tmp_path / "home.sock"
    assert config.uplinks == (Uplink("dsl", "eth0", 2_500_000),)
    assert (config.metrics_listen, config.warnings) == (None, ())
    (peer,) = config.node_settings().peers
    assert peer.public_key == base64.b64decode(public(1))
    assert peer.networks == (ip_network("10.77.0.2/32"),)
    assert peer.endpoints == (("192.0.2.7", 7447),)


def test_defaults_are_the_nodes_own_and_an_empty_table_is_a_missing_one(load):
    bare = '[node]\nprivate_key_file = "home.key"\n'
    config = load(bare)
    assert config.node_settings() == NodeSettings("home", PRIVATE)
    assert config.control_socket == Path("/run/overlayd/home.sock")
    empty = "[routing]\n[metrics]\n[offload]\n[rate_control]\n[[uplink]]\n[[peer]]\n"
    assert load(bare + empty) == config


SAVED_AS = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "latin-1 comment": lambda text: f"# café\n{text}".encode("latin-1"),
    "blank lines": lambda text: f"\n\n  {text}\n \n".encode(),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_a_config_and_its_key_read_the_same_however_saved(load, tmp_path, save):
    clean = load(CLEAN)
    (tmp_path / "home.key").write_bytes(save(keys.encode_key(PRIVATE) + "\n"))
    assert load(save(CLEAN)) == clean


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("20mbit", "20 Mbit/s"),
        ("20mbit", "20Mbps"),
        ("20mbit", "0.02gbit"),
        ('["192.0.2.7:7447"]', '"192.0.2.7"'),
        ('["192.0.2.7:7447"]', '[" 192.0.2.7 ", "[::ffff:192.0.2.7]:7447"]'),
        ('["10.77.0.2/32"]', '"10.77.0.2, 10.77.0.2/32"'),
        ("10.77.0.1/24", "10.77.0.1/255.255.255.0"),
        (public(1), f" {public(1).rstrip('=')} "),
        ("[[peer]]", "[peer]"),
        ("[[uplink]]", 'port = "7447"\n[routing]\npolicy = "OORP"\n[[uplink]]'),
    ],
)
def test_other_spellings_give_the_same_value(load, old, new):
    assert old in CLEAN
    assert load(CLEAN.replace(old, new)) == load(CLEAN)


@pytest.mark.parametrize(
    ("written", "endpoint"),
    [
        ("[2001:DB8:0::7]:9000", Endpoint("2001:db8::7", 9000)),
        ("2001:db8::7", Endpoint("2001:db8::7", 7447)),
        ("[2001:db8::7]", Endpoint("2001:db8::7", 7447)),
        ("Office.Example.org:1", Endpoint("office.example.org", 1)),
        ("büro.example", Endpoint("xn--bro-hoa.example", 7447)),
    ],
)
def test_endpoints(load, written, endpoint):
    assert load(f'{NODE}{PEER}endpoints = "{written}"').peers[0].endpoints == (endpoint,)


@pytest.mark.parametrize(
    ("written", "listen"),
    [
        ("9000", ("127.0.0.1", 9000)),
        ('"localhost"', ("127.0.0.1", 9447)),
        ('":9000"', ("0.0.0.0", 9000)),
        ('"[::1]:9000"', ("::1", 9000)),
    ],
)
def test_metrics_addresses(load, written, listen):
    assert load(f"{NODE}[metrics]\nlisten = {written}").metrics_listen == listen


def test_host_names_are_dialled_once_resolved_and_within_the_limit(load):
    config = load(f'{NODE}{PEER}endpoints = ["b.example:9", "192.0.2.7"]')
    assert config.host_names == {"b.example"}
    assert config.node_settings().peers[0].endpoints == (("192.0.2.7", 7447),)
    many = {"b.example": [f"2001:DB8::{number}" for number in range(1, 100)]}
    endpoints = config.node_settings(many).peers[0].endpoints
    assert (endpoints[:2], len(endpoints)) == ((("192.0.2.7", 7447), ("2001:db8::1", 9)), 64)


@pytest.mark.parametrize(
    ("routing", "chosen", "warned"),
    [
        ('estimator = "Delay-Probe"', ("oorp", "delay-probe"), False),
        ('policy = "centralized"', ("centralized", "delay-probe"), False),
        ('policy = "obp"', ("obp", None), False),
        ('policy = "bp"\nestimator = "delay"', ("bp", None), True),
        ('estimator = "oracle"\ntestbed = true', ("oorp", "oracle"), False),
    ],
)
def test_routing(load, routing, chosen, warned):
    config = load(f"{CLEAN}[routing]\n{routing}")
    assert ((config.policy, config.estimator), bool(config.warnings)) == (chosen, warned)


def test_a_plug_in_is_found_beside_the_file(load, tmp_path):
    code = "from overlayd.routing.policy import Backpressure\nclass Mine(Backpressure): pass\n"
    (tmp_path / "mine.py").write_text(code)
    assert load(f'{CLEAN}[routing]\npolicy = "mine.py:Mine"').policy == f"{tmp_path}/mine.py:Mine"


def test_a_peers_rate_control_overrides_the_default_key_by_key(load):
    text = f'{NODE}[rate_control]\nunit = "8mbit"\nweight = 5\n{PEER}{SECOND}'
    office, shop = load(text + "[peer.rate_control]\nalpha = 2").peers
    assert office.rate_control == RateControlSettings(1e6, 20e6, 5, 1)
    assert shop.rate_control == RateControlSettings(1e6, 20e6, 5, 2)


def test_a_name_stays_text_and_cannot_move_the_socket(load):
    config = load(NODE.replace('"home"', r'"../=<b>\"é\n"'))
    assert config.name == '../=<b>"é\n'
    assert config.control_socket.parent == Path("/run/overlayd")


REFUSED = [
    ("", ["[node]"]),
    ("version = 2\n" + CLEAN + "[novelty]", ["version 1", "a newer overlayd"]),
    (keys.encode_key(PRIVATE), ["this is a key"]),
    ('name = "x"\n' + NODE, ["name belongs under [node]"]),
    (CLEAN.replace('"20mbit"', "20"), ["'dsl'", "ambiguous", '"20mbit"']),
    (CLEAN.replace("20mbit", "20MB"), ["ambiguous", '"160mbit"']),
    (CLEAN.replace("20mbit", "0mbit"), ["rate", "from 8kbit"]),
    (CLEAN.replace("[[peer]]", "[[peers]]"), ["'peers'", "did you mean 'peer'"]),
    (CLEAN.replace("public_key", "pubkey"), ["'office'", "'pubkey'", "mean 'public_key'"]),
    (CLEAN.replace("networks", "AllowedIPs"), ["mean 'networks'"]),
    (CLEAN.replace("endpoints", "endpoint"), ["mean 'endpoints'"]),
    (CLEAN + SECOND.replace(public(2), public(1)), ["'office'", "'shop'", "same public_key"]),
    (CLEAN + SECOND + 'networks = "10.77.0.2"', ["'office'", "'shop'", "10.77.0.2/32"]),
    (CLEAN + SECOND.replace("shop", "office"), ["[[peer]] 1", "[[peer]] 2", "same name"]),
    (CLEAN + UPLINK.replace("dsl", "lte"), ["'dsl'", "'lte'", "same interface"]),
    (CLEAN.replace(public(1), keys.encode_key(keys.public_key_of(PRIVATE))), ["'office'", "own"]),
    (CLEAN.replace(public(1), keys.encode_key(PRIVATE)), ["own private key"]),
    (CLEAN.replace(public(1), keys.encode_key(PRIVATE[:31])), ["'office'", "31 bytes"]),
    (CLEAN.replace(public(1), keys.encode_key(bytes(32))), ["not a usable"]),
    (CLEAN.replace("home.key", keys.encode_key(PRIVATE)), ["the path of a file"]),
    (CLEAN.replace('_file = "home.key', f' = "{keys.encode_key(PRIVATE)}'), ["private_key_file"]),
    (CLEAN.replace("home.key", "gone.key"), ["gone.key", "No such file"]),
    (CLEAN.replace("home.key", "/dev/zero"), ["limit"]),
    (CLEAN.replace("10.77.0.2/32", "10.77.0.2/24"), ['"10.77.0.2/32"', '"10.77.0.0/24"']),
    (CLEAN.replace("10.77.0.2/32", "10.77.0.1/32"), ["own address"]),
    (CLEAN.replace("192.0.2.7:7447", "192.0.2.700"), ["neither an address nor a host name"]),
    (CLEAN.replace(":7447", ":70000"), ["port", "65535"]),
    (CLEAN.replace("192.0.2.7", "0.0.0.0"), ["one host"]),
    (CLEAN.replace("eth0", "overlay0"), ["own device"]),
    (CLEAN.replace("eth0", "e" * 128), ["127 bytes"]),
    (NODE + f'interface = "{"e" * 16}"', ["15 bytes"]),
    (CLEAN + 'uplinks = ["dls"]', ["no [[uplink]]", "'dsl'"]),
    (CLEAN + 'via = "nobody"', ["no [[peer]]"]),
    (CLEAN + "[peer.rate_control]\nweight = 2", ["unit is missing"]),
    (CLEAN + '[routing]\npolicy = "ospf"', ["oorp, obp, bp, centralized"]),
    (CLEAN + '[routing]\nestimator = "oracle"', ["overlayd lab", "delay-window"]),
    (CLEAN + "[routing]\ntick = 2", ["ambiguous"]),
    (NODE + '[routing]\npolicy = "obp"', ["policy obp needs an [[uplink]] with a rate"]),
    (NODE + '[[uplink]]\nname = "a"\n[routing]\nestimator = "delay"', ["'a'", "needs a rate"]),
    (NODE + "port = true", ["port", "whole number"]),
    (NODE.replace("10.77.0.1/24", "fd77::1/64") + "mtu = 1200", ["1280"]),
    (NODE + "[[peer]]\nname = 'x'\n" * (MAX_PEERS + 1), ["the limit is 1,000"]),
    (NODE + "#" * config_module.MAX_CONFIG_BYTES, ["limit of 2 MiB"]),
    (
        f"{NODE}{UPLINK}[[uplink]]\n name='b'\n{PEER}endpoints = {[f'h{n}' for n in range(33)]}",
        ["66 tunnels", "64"],
    ),
]


@pytest.mark.parametrize(("text", "words"), REFUSED, ids=[words[-1] for _, words in REFUSED])
def test_a_refusal_names_the_file_and_the_cause_and_no_secret(load, text, words):
    with pytest.raises(InputError) as refusal:
        load(text)
    message = str(refusal.value)
    assert [word for word in ["home.toml", *words] if word not in message] == []
    assert keys.encode_key(PRIVATE)[:12] not in message


def test_a_guessed_encoding_gets_a_warning(load):
    config = load(CLEAN.replace("office", "büro").encode("latin-1"))
    assert config.peers[0].name == "büro" and "not UTF-8" in config.warnings[0]


def test_the_most_peers_are_accepted(load):
    peers = "".join(
        f'[[peer]]\nname = "{n}"\npublic_key = "{public(n + 1)}"\n' for n in range(MAX_PEERS)
    )
    assert len(load(NODE + peers).peers) == MAX_PEERS


def test_a_key_that_others_can_read_gets_a_warning_and_is_in_no_repr(load, tmp_path):
    (tmp_path / "home.key").chmod(0o644)
    config = load(CLEAN)
    assert "chmod 600" in config.warnings[0]
    assert repr(PRIVATE) not in repr(config) + repr(config.node_settings())


_KEYS = {
    "node": config_module.NODE_KEYS,
    "routing": config_module.ROUTING_KEYS[2:],  # A random policy could name a module to import.
    "metrics": config_module.METRICS_KEYS,
    "offload": config_module.OFFLOAD_KEYS,
    "rate_control": config_peers.RATE_CONTROL_KEYS,
    "uplink": config_peers.UPLINK_KEYS,
    "peer": config_peers.PEER_KEYS,
}
_VALUES = st.recursive(
    st.one_of(
        *(st.text(), st.text("0123456789.:/[]%abfms ,"), st.integers(), st.floats()),
        *(st.booleans(), st.dates(), st.just(10**400)),
    ),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=3,
)


@settings(max_examples=300)
@given(st.sampled_from([(table, key) for table in _KEYS for key in _KEYS[table]]), _VALUES)
def test_any_value_of_any_key_starts_a_node_or_is_refused_by_name(place, value):
    document = tomllib.loads(CLEAN)
    table = document.setdefault(place[0], {})
    (table[0] if isinstance(table, list) else table)[place[1]] = value
    try:
        config = parse_config(document, Path("/home.toml"), lambda _: PRIVATE)
    except InputError as error:
        assert place[0] in str(error) and "\n" not in str(error)
    else:
        settings = config.node_settings()
        routing = load_routing(settings.policy, settings.estimator)
        assert Node(settings, routing, 0.0).snapshot(0.0).name == config.name


SECRETS = [keys.encode_key(bytes([number]) + PRIVATE[:0:-1][:31]) for number in (7, 0xFF)]
PLACES = [
    *(
        f"[node]\n{key} = VALUE\n"
        for key in ("private_key_file", "addresses", "port", "mtu", "relay")
    ),
    *(NODE + f"[routing]\n{key} = VALUE\n" for key in ("policy", "estimator", "tick")),
    *(NODE + PEER + f"{key} = VALUE\n" for key in ("networks", "via", "uplinks")),
    NODE + PEER + "VALUE = 1\n",
    NODE + UPLINK.replace('"20mbit"', "VALUE"),
]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("form", ['"{}"', '"{}="', '["{}"]', '"{}/24"', "{}"])
@pytest.mark.parametrize("secret", SECRETS)
def test_no_error_repeats_a_pasted_key(load, place, form, secret):
    with pytest.raises(InputError) as refusal:
        load(place.replace("VALUE", form.format(secret.rstrip("="))))
    parts = [secret[start : start + 8].lower() for start in range(36)]
    assert not any(part in str(refusal.value).lower() for part in parts)


@pytest.mark.parametrize(
    ("keys", "is_metered"),
    [
        ('role = "Overflow"', False),
        ('role = "backup"', True),
        ('role = "backup"\nmetered = false', False),
        ('monthly_limit = "20 GB"', True),
    ],
)
def test_a_backup_or_a_limit_implies_metered(load, keys, is_metered):
    assert load(NODE + UPLINK + keys).uplinks[0].is_metered is is_metered


@pytest.mark.parametrize(
    ("written", "dscp"), [('"AF41"', 34), ('"ef"', 46), (8, 8), ('"copy"', None)]
)
def test_a_class_is_named_or_numbered(load, written, dscp):
    assert load(f"{NODE}dscp = {written}").dscp == dscp


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (NODE + 'dscp = "af44"', "dscp: expected"),
        (NODE + UPLINK + 'role = "spare"', "choose primary, overflow or backup"),
        (NODE + UPLINK + "monthly_limit = 20", "monthly_limit: must be from 100kB"),
        (NODE + UPLINK + "billing_day = 32", "from 1 to 31"),
        (NODE + UPLINK + "receive_rate = 20", "receive_rate: "),
        (CLEAN + 'standby_networks = "10.77.0.2"', "in both networks and standby_networks"),
    ],
)
def test_bad_terms_are_refused_with_the_cause(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)
