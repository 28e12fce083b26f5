import pytest

import gridro
from gridro.errors import InputError
from gridro.io.findings import Findings
from gridro.io.opendss import compiled
from gridro.io.opendss.script import read_script
from tests.io.opendss.models import STREET, written

SMALL = (
    "New Circuit.small basekv=11\nNew Line.one sourcebus end length=1\nNew Load.one bus1=end kv=11 kw=500\n"
)


def commands(folder, text):
    return [command for command, _ in read_script(written(folder, text), Findings()).commands]


def test_a_model_writes_no_file_and_its_studies_are_skipped(tmp_path, monkeypatch):
    (folder := tmp_path / "model").mkdir()
    monkeypatch.chdir(folder)
    text = SMALL + "New Loadshape.day npts=2 mult=[1 2] action=sngsave\nNew Monitor.m line.one\n"
    text += (
        "New Generator.g bus1=end kv=11 kw=10 debugtrace=yes\nSet DemandInterval=yes Recorder=yes Log=yes\n"
    )
    text += "Solve\nExport Voltages out.csv\nSave Circuit dir=saved\nShow Voltages\nDOScmd echo made > made\n"
    path = written(folder, text + "Solve mode=yearly\nPlot profile\n")
    flows = gridro.power_flow(path)
    assert list(tmp_path.rglob("*")) == [folder, path]
    assert any("skipped" in note and "export, save, show, doscmd" in note for note in flows.notes)
    assert 0.99 < flows.vm_pu["end", 1].item() < 1


def test_only_whole_names_and_copied_files_reach_opendss(tmp_path):
    (tmp_path / "Data").mkdir()
    (tmp_path / "Data" / "Day.CSV").write_text("1\n2\n")
    written(tmp_path / "Data", "New Loadshape.day npts=2 mult=(file=day.csv) ! a remark\n", "Shapes.DSS")
    text = (
        "/* Export\nall */\nVar @kw=5\nNew Circuit.small\nRedirect data\\shapes\nNew Load.One 1 End kw=@kw\n"
    )
    assert commands(
        tmp_path, text + "~ mod=2 // a remark\nLoad.one.pf=(1 .1 -)\nSet DefaultBaseFrequency=50\n"
    ) == [
        "set defaultbasefrequency=50",
        'new "circuit.small"',
        'edit "vsource.source"',
        'new "loadshape.day" npts=2 mult=(file=data0)',
        'new "load.one" phases=1 bus1=End kw=5',
        'edit "load.one" model=2',
        'edit "load.one" pf=(1 .1 -)',
    ]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("New Generator.g bus1=end userm=model.dll", "loads no library"),
        ("New Storage.s bus1=end DynaDLL=model", "loads no library"),
        ("New UPFC.u bus1=end", "this class is not modelled"),
        ("Redirect Master.dss", "redirects to itself"),
        ("Redirect lost.dss", "there is no file lost.dss"),
        ("Reduce", "rebuilds the circuit"),
        ("Frobnicate", "knows no command"),
        ("New Load.two colour=red", "has no property 'colour'"),
        ("Set LoadModel=Admittance", "is not modelled"),
        ("New Fuse.f monitoredobj=line.one action=open", "is open"),
    ],
)
def test_a_line_that_cannot_be_used_is_named(tmp_path, line, cause):
    with pytest.raises(InputError, match=f"Master.dss, line 4: .*{cause}"):
        commands(tmp_path, SMALL + line)


def test_what_opendss_rejects_or_gridro_does_not_model_is_named(tmp_path):
    with pytest.raises(InputError, match=r"line 4: OpenDSS says: .*lost"):
        gridro.power_flow(written(tmp_path, SMALL + "New Line.two end far linecode=lost"))
    text = (
        STREET
        + "New XYcurve.c npts=2 xarray=[0 2] yarray=[0 0]\nNew InvControl.all mode=voltvar vvc_curve1=c\n"
    )
    with pytest.raises(InputError, match=r"invcontrol.all reads the voltage of pvsystem.h0 to earth"):
        gridro.power_flow(written(tmp_path, text))


def test_without_the_extra_the_error_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"gridro\[opendss\]"):
        gridro.power_flow(written(tmp_path, SMALL))
