import pytest
from hypothesis import given
from hypothesis import strategies as st

from overlayd.errors import InputError
from overlayd.network.imports.speeds import speed_in_label
from overlayd.network.limits import MAX_FILE_BYTES
from overlayd.network.scenario import Demand, Link
from tests.network.helpers import load_text, noted

GML = """\
graph [
  node [ id 0 label "Z&#252;rich &amp; co" Longitude 8.5 Latitude 47.4 ]
  node [ id 1 label "None" hyperedge 1 ]
  node [ id 2 label "" hyperedge 1 ]
  node [ id 3 label "Alone" ]
  edge [ source 0 target 1 LinkSpeedRaw 1e9 ]
  edge [ source 1 target 0 LinkLabel "STM-1" ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 2 LinkLabel "Dark Blue" ]
]
"""
GRAPHML = """\
<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="n" for="node" attr.name="label"/><key id="h" for="node" attr.name="hyperedge"/>
<key id="x" for="node" attr.name="Longitude"/><key id="y" for="node" attr.name="Latitude"/>
<key id="s" for="edge" attr.name="LinkSpeedRaw"/><key id="l" for="edge" attr.name="LinkLabel"/>
<graph edgedefault="undirected">
<node id="0"><data key="n">Zürich &amp; co</data>
  <data key="x">8.5</data><data key="y">47.4</data></node>
<node id="1"><data key="n">None</data><data key="h">1</data></node>
<node id="2"><data key="h">1</data></node>
<node id="3"><data key="n">Alone</data></node>
<edge source="0" target="1"><data key="s">1000000000.0</data></edge>
<edge source="1" target="0"><data key="l">STM-1</data></edge>
<edge source="1" target="1"/>
<edge source="1" target="2"><data key="l">Dark Blue</data></edge>
</graph></graphml>
"""
NATIVE = """\
?SNDlib native format; type: network; version: 1.0
NODES (
  a ( 1 2 )
  b ( 3 4 )  # a remark
  c ( 5 6 )
)
LINKS (
  L1 ( a b ) 100.00 0 0 0 ( 400 9 )
  L2 ( b c ) 0.00 0 0 0 ( 155 999 622 1 )
)
DEMANDS (
  D1 ( a c ) 1 7.5 UNLIMITED
  D2 ( c a ) 1 0 UNLIMITED
)
ADMISSIBLE_PATHS ( )
"""
SNDLIB_XML = """\
<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes>
<node id="a"><coordinates><x>1</x><y>2</y></coordinates></node>
<node id="b"><coordinates><x>3</x><y>4</y></coordinates></node>
<node id="c"><coordinates><x>5</x><y>6</y></coordinates></node></nodes><links>
<link id="L1"><source>a</source><target>b</target>
  <preInstalledModule><capacity>100</capacity></preInstalledModule></link>
<link id="L2"><source>b</source><target>c</target><additionalModules>
  <addModule><capacity>155</capacity></addModule><addModule><capacity>622</capacity></addModule>
</additionalModules></link></links></networkStructure><demands>
<demand id="D1"><source>a</source><target>c</target><demandValue> 7.5 </demandValue></demand>
</demands></network>
"""


def test_each_quirk_is_handled_and_reported_alike_in_both_formats(tmp_path):
    scenario = load_text(tmp_path, "n.gml", GML)
    assert scenario.source_counts == (4, 4)
    assert scenario.links == (
        Link("Zürich & co", "junction #1", pytest.approx(1155.52)),
        Link("junction #1", "junction #2", pytest.approx(155.52)),
    )
    for words in ("1 self-loop", "1 parallel link", "share labels", "median", "'STM-1' as 156"):
        assert noted(scenario, words)
    assert noted(scenario, "No link reaches 1 node: Alone")
    other = load_text(tmp_path, "n.graphml", GRAPHML)
    assert (other, other.notes) == (scenario, scenario.notes)


def test_sndlib_in_both_formats(tmp_path):
    scenario = load_text(tmp_path, "n.txt", NATIVE)
    assert scenario.links == (Link("a", "b", 100), Link("b", "c", 622))
    assert scenario.demands == (Demand("a", "c", 7.5),)
    assert noted(scenario, "1 link with no installed capacity")
    assert load_text(tmp_path, "n.xml", SNDLIB_XML) == scenario


@pytest.mark.parametrize(
    "content",
    [
        GRAPHML.encode("utf-16"),
        ("\n\n" + GRAPHML).encode("utf-8-sig"),
        GRAPHML.replace("utf-8", "macroman").encode("mac-roman"),
        GRAPHML.replace("utf-8", "ISO-8859-1").encode("latin-1"),
        GML.replace("\n", "\r\n").replace("&#252;", "ü").encode("cp1252"),
    ],
    ids=range(5),
)
def test_encodings_and_wrong_suffixes(tmp_path, content):
    assert load_text(tmp_path, "n.txt", content) == load_text(tmp_path, "n.gml", GML)


def test_directed_edges(tmp_path):
    head = "graph [ directed 1 node [id 1] node [id 2] node [id 3] "
    edges = "edge [source 1 target 2 capacity 5] edge [source 2 target 3 capacity 7] "
    assert len(load_text(tmp_path, "n.gml", f"{head}{edges}]").capacities) == 4
    scenario = load_text(tmp_path, "n.gml", f"{head}{edges}edge [source 2 target 1 capacity 1]]")
    assert scenario.capacities == {("1", "2"): 5, ("2", "1"): 1, ("2", "3"): 7}


@pytest.mark.parametrize(
    ("label", "mbit"),
    [
        *(("OC-192c", 9953.28), ("oc3", 155.52), ("STM-16", 2488.32), ("T1", 1.544)),
        *(("DS-3", 44.736), ("2xE1", 4.096), ("2 x 10GE", 20000), ("1GE Primary Link", 1000)),
        *(("34-155 Mbps", 34), ("<10 Mbit/s", 10), ("2,5 Gb/s", 2500), ("1,000 Mbps", 1000)),
        *(("56 kbps", 0.056), ("Gigabit Ethernet", 1000), ("10 GigE", 10000), ("100M", 100)),
        *(("Dark Blue", None), ("400 km", None), ("Phase 3", None), ("Route1", None)),
        *(("3 main links", None), ("2010", None)),
    ],
)
def test_speeds_in_labels(label, mbit):
    assert speed_in_label(label) == (mbit and pytest.approx(mbit * 1e6))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("n.gml", GML[:-3], "line 9: the file ends inside the graph that starts at line 1"),
        ("n.gml", GML.replace("target 2", "target 9"), "line 9: there is no node '9'"),
        ("n.gml", GML.replace("id 3", "id 2"), "line 5: a second node has the id '2'"),
        ("n.gml", GML.replace("source 0 ", ""), "line 6: the edge has no source"),
        ("n.gml", GML.replace("1e9", "-5"), "line 6: a capacity must be from"),
        ("n.gml", GML.replace("1e9", "NaN"), "line 6: LinkSpeedRaw is 'NaN'"),
        ("n.gml", GML.replace('Blue"', "Blue"), "line 9: a quotation mark is never closed"),
        ("n.gml", "graph [" + "a [" * 10_000, "line 1: nested deeper"),
        ("n.gml", "graph [" + "node [ id 1 ]" * 5001 + "]", "more nodes than the limit of 5,000"),
        ("n.gml", "graph [ node [ id 1 ] ]", "no links"),
        ("n.gml", " \n", "empty"),
        ("n.gml", b"\x1f\x8b\x08", "gunzip"),
        ("n.gml", b" " * (MAX_FILE_BYTES + 1), "limit of 16 MiB"),
        ("n.xml", GRAPHML[:-20], "line 1[56], column .* ends too soon"),
        ("n.xml", GRAPHML.replace("&amp;", "&"), "line 7, column .*not valid XML"),
        ("n.xml", GRAPHML.replace(' target="2"', ""), "line 15: <edge> has no target"),
        ("n.xml", "<graphml>" * 10_000, "nested deeper"),
        ("n.gml", "<!DOCTYPE html>\n<html></html>", "line 2: expected <graphml>"),
        ("n.xml", SNDLIB_XML.replace("622", "lots"), "line 7: expected a number, not 'lots'"),
        ("n.txt", NATIVE.replace("( b c )", "( b )"), "line 9: a line of LINKS has the form"),
        ("n.txt", NATIVE[: NATIVE.index("  D2")], "line 11: the file ends before"),
        ("n.xlsx", b"PK\x03\x04", "save the sheet as CSV"),
    ],
    ids=lambda value: repr(value[-24:]),
)
def test_a_broken_file_gets_its_name_the_place_and_the_cause(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load_text(tmp_path, name, content)


@pytest.mark.parametrize("definition", ['"ha"', 'SYSTEM "file://{secret}"'])
def test_entities_are_neither_expanded_nor_fetched(tmp_path, definition):
    (secret := tmp_path / "secret").write_text("hidden")
    doctype = f"<!DOCTYPE graphml [<!ENTITY e {definition.format(secret=secret)}>]>\n<graphml "
    with pytest.raises(InputError, match="line 2: the file declares XML entities"):
        load_text(tmp_path, "n.xml", GRAPHML.replace("<graphml ", doctype).replace("Alone", "&e;"))


def test_a_doctype_that_only_names_a_dtd_is_passed_over(tmp_path):
    (dtd := tmp_path / "graphml.dtd").write_text("broken, if it were read")
    text = GRAPHML.replace("<graphml ", f'<!DOCTYPE graphml SYSTEM "file://{dtd}"><graphml ')
    assert load_text(tmp_path, "n.xml", text) == load_text(tmp_path, "n.gml", GML)


@given(
    text=st.sampled_from([GML, GRAPHML, NATIVE, SNDLIB_XML, "from,to,bw\na,b,10\nb,c,2.5\n"]),
    at=st.integers(0, 900),
    cut=st.integers(0, 12),
    insert=st.text('[]()<>"&;,-.019eaf \n', max_size=3),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, text, at, cut, insert):
    at %= len(text)
    damaged = text[:at] + insert + text[at + cut :]
    try:
        scenario = load_text(tmp_path_factory.getbasetemp(), "damaged.txt", damaged)
    except InputError as error:
        assert "damaged.txt: " in str(error)
    else:
        assert all(0 < units < float("inf") for units in scenario.capacities.values())


def test_an_edges_metric_is_used_and_its_weight_is_only_reported(tmp_path):
    def loaded(attributes):
        nodes = 'node [ id 0 label "a" ] node [ id 1 label "" hyperedge 1 ]'
        return load_text(
            tmp_path, "n.gml", f"graph [ {nodes} edge [ source 0 target 1 {attributes} ] ]"
        )

    link = loaded("metric 7 latency 5").link("a", "junction")
    assert (link.cost, link.delay_s) == (7, 0.005)
    weighted = loaded("weight 7")
    assert weighted.links[0].cost == 1 and noted(weighted, "'weight' is not used")
    with pytest.raises(InputError, match="line 1: metric: expected a number"):
        loaded('metric "high"')
