"""Small OpenDSS models, and OpenDSS itself as the judge of their samples."""

import numpy as np
import pandas as pd
from dss import DSS

FEEDER = """
Clear
New Circuit.feeder basekv=33 pu=1.02 MVAsc3=400 MVAsc1=300
New Transformer.main buses=[sourcebus bar] conns=[delta wye] kvs=[33 11] kvas=[8000 8000] xhl=7
New Linecode.three nphases=3 units=km normamps=300
~ rmatrix=[.35 | .12 .36 | .11 .12 .34] xmatrix=[.62 | .3 .6 | .25 .28 .63] cmatrix=[10 | -2 9 | -1 -2 10]
New Linecode.one nphases=1 units=km normamps=120 rmatrix=[.8] xmatrix=[.8] cmatrix=[8]
New Line.feed bar a linecode=three length=3 units=km
New Transformer.r1 phases=1 buses=[a.1 b.1] kvs=[6.35 6.35] kvas=[2500 2500] xhl=.1 %loadloss=.01
New Transformer.r2 like=r1 buses=[a.2 b.2]
New Transformer.r3 like=r1 buses=[a.3 b.3]
New RegControl.r1 transformer=r1 winding=2 vreg=122 band=2 ptratio=52.9 ctprim=200 r=3 x=5
New RegControl.r2 transformer=r2 winding=2 vreg=121 band=2 ptratio=52.9 bus=d.2 delay=30
New RegControl.r3 transformer=r3 winding=2 vreg=122 band=2 ptratio=52.9 ctprim=200 ldc_z=6 vlimit=126
New Line.trunk b c linecode=three length=4 units=km
New Line.tail c d linecode=three length=2 units=km
New Line.spur c.2 e.2 phases=1 linecode=one length=2 units=km
New Line.tie d dark switch=yes normamps=200
New Load.dark bus1=dark kv=11 kw=50
Open Line.tie 1
New Capacitor.fixed bus1=e.2 phases=1 kv=6.35 kvar=50
New Capacitor.bank bus1=d kv=11 kvar=600 conn=delta
New CapControl.bank element=line.tail terminal=1 capacitor=bank type=kvar on=250 off=-420 delay=50 delayoff=50
New Reactor.choke bus1=a kv=11 kvar=100
New Transformer.pole phases=1 windings=3 buses=[e.2 home.1.0 home.0.2] kvs=[6.35 .12 .12] kvas=[50 50 50]
~ xhl=2 xht=2 xlt=1.4
New Transformer.works buses=[d works] conns=[delta delta] kvs=[11 .48] kvas=[500 500] xhl=4
New Load.power bus1=c kv=11 kw=700 kvar=250
New Load.impedance bus1=c.1 phases=1 kv=6.35 kw=300 kvar=100 model=2
New Load.motor bus1=d conn=delta kv=11 kw=500 kvar=300 model=3
New Load.exponent bus1=e.2 phases=1 kv=6.35 kw=200 kvar=60 model=4 cvrwatts=.8 cvrvars=3
New Load.current bus1=d.3.1 phases=1 conn=delta kv=11 kw=250 kvar=90 model=5
New Load.fixed_q bus1=a.3 phases=1 kv=6.35 kw=150 kvar=40 model=6
New Load.fixed_x bus1=a.1 phases=1 kv=6.35 kw=100 kvar=40 model=7
New Load.zip bus1=d.3 phases=1 kv=6.35 kw=200 kvar=80 model=8 zipv=[.3 .3 .4 .5 .2 .3 0]
New Load.leg bus1=home.1 phases=1 kv=.12 kw=8 kvar=2
New Load.across bus1=home.1.2 phases=1 kv=.24 kw=15 kvar=4
New Load.works bus1=works conn=delta kv=.48 kw=300 kvar=150
New Generator.mill bus1=d kv=11 kw=300 kvar=50
New Storage.battery bus1=c kv=11 kwrated=100 kva=100 kwhrated=400 state=discharging %discharge=60
Set LoadMult=0.9
Set VoltageBases=[33 11 .48 .208]
CalcVoltageBases
"""
HOMES = [f"h{number}" for number in range(6)]
STREET = """
Set DefaultBaseFrequency=50
New Circuit.street basekv=11 pu=1.02 MVAsc3=100 MVAsc1=100
New Transformer.main buses=[sourcebus p0.1.2.3.4] conns=[delta wye] kvs=[11 .4] kvas=[100 100] xhl=4
~ mintap=.95 maxtap=1.05 numtaps=4
New Reactor.earth bus1=p0.4 phases=1 r=1 x=0
New Linecode.cable nphases=4 units=km normamps=150 cmatrix=[0 | 0 0 | 0 0 0 | 0 0 0 0]
~ rmatrix=[.5 | .05 .5 | .05 .05 .5 | .05 .05 .05 .5] xmatrix=[.75 | .68 .75 | .66 .68 .75 | .68 .66 .68 .75]
"""
for _number, (_home, _phase) in enumerate(zip(HOMES, (1, 2, 3, 1, 2, 1), strict=True), 1):
    _at = f"bus1=p{_number}.{_phase}.4 phases=1 kv=.23"
    STREET += f"""
New Line.l{_number} p{_number - 1}.1.2.3.4 p{_number}.1.2.3.4 linecode=cable length=.06 units=km
New Load.{_home} {_at} kw=1 kvar=.3
New PVSystem.{_home} {_at} pmpp=8 kva=8.5 %cutin=0 %cutout=0
"""
STREET += "New Reactor.far bus1=p6.4 phases=1 r=20 x=0\nSet VoltageBases=[11 .4]\nCalcVoltageBases\n"


def written(folder, text, name="Master.dss"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def street_samples(count, seed=0):
    rng = np.random.default_rng(seed)
    sun = rng.uniform(0.02, 1, count)
    columns = {f"load.{home}.p_mw": rng.gamma(2, 5e-4, count) for home in HOMES}
    return pd.DataFrame(columns | {f"pvsystem.{home}.p_mw": 8e-3 * sun for home in HOMES})


class OpenDSS:
    """It runs the files as the scripts that they are, with units that keep their model at every voltage."""

    def __init__(self, *paths):
        self.paths, self.dss = paths, DSS.NewContext()
        self.dss.AllowChangeDir = False
        self.circuit = self.dss.ActiveCircuit

    def run(self, *commands):
        for command in commands:
            self.dss.Text.Command = command

    def compile(self):
        self.run("clear", "set defaultbasefrequency=60", f'redirect "{self.paths[0]}"')
        self.peaks = {pv.Name: pv.Pmpp for pv in self.circuit.PVSystems}
        self.run(*(f'redirect "{path}"' for path in self.paths[1:]), "batchedit load..* vlowpu=.05")
        self.run(*(f"batchedit {kind}..* vminpu=.1 vmaxpu=9" for kind in ("load", "generator", "pvsystem")))
        self.run("set maxiterations=200 maxcontroliter=3000 tolerance=1e-8", "solve")

    def solve(self, sample):
        """From the base case. A PV system's power is set through its irradiance."""
        self.compile()
        for header, mw in sample.items():
            kind, name, quantity = header.split(".")
            if kind == "pvsystem":
                self.run(f"edit pvsystem.{name} irradiance={1e3 * mw / self.peaks[name]}")
            elif quantity == "q_mvar":
                self.run(f"edit {kind}.{name} kvar={1e3 * mw}")
            else:
                self.run(f"? {kind}.{name}.pf")
                self.run(f"edit {kind}.{name} kw={1e3 * mw} pf={self.dss.Text.Result}")
        self.run("solve")
        assert self.circuit.Solution.Converged

    def vm_pu(self, columns, floating=()):
        """Of these buses and phases: to the neutral, else to earth, or to the next phase if floating."""
        nodes = map(str.lower, self.circuit.YNodeOrder)
        volts = dict(zip(nodes, self.circuit.YNodeVarray.view(complex), strict=True))
        bases = {bus.Name: 1e3 * bus.kVBase for bus in self.circuit.Buses}
        return [
            abs(volts[f"{bus}.{phase}"] - volts[f"{bus}.{phase % 3 + 1}"]) / bases[bus] / 3**0.5
            if bus in floating
            else abs(volts[f"{bus}.{phase}"] - volts.get(f"{bus}.4", 0)) / bases[bus]
            for bus, phase in columns
        ]

    def table(self, samples, columns, floating=()):
        rows = []
        for _, sample in samples.iterrows():
            self.solve(sample)
            rows.append(self.vm_pu(columns, floating))
        return np.array(rows)
