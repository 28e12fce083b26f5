"""The commands, options, classes and properties of OpenDSS, and what gridro does with each.

Only what is listed here as taken ever reaches OpenDSS. The lists are in OpenDSS's own order, since that
decides what an abbreviation means, and which property a value with no name sets.
"""

from collections.abc import Sequence
from functools import cache


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


COMMANDS = _words(
    """new edit more m ~ select save show solve enable disable plot reset compile set dump open close redirect
    help quit ? next panel sample clear about calcvoltagebases setkvbase buildy get init export fileedit
    voltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses allocateloads
    formedit totals capacity classes userclasses zsc zsc10 zscrefresh ysc puvoltages varvalues varnames
    buscoords makebuslist makeposseq reduce interpolate alignfile top rotate vdiff summary distribute di_plot
    comparecases yearlycurves cd visualize closedi doscmd estimate reconductor addbusmarker uuids
    setloadandgenkv cvrtloadshapes nodediff rephase setbusxy updatestorage obfuscate latlongcoords batchedit
    pstcalc variable reprocessbuses clearbusmarkers relcalc var cleanup finishtimestep nodelist connect
    disconnect remove calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads
    exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords clearall comhelp newactor wait
    solveall abort clone"""
)
# These rebuild the circuit from a solution or a meter's zone. All others that gridro has no use for are
# studies and outputs, and are skipped.
RESHAPING = _words(
    """allocateloads makeposseq reduce distribute estimate reconductor rephase obfuscate remove newactor
    clone"""
)

OPTIONS = _words(
    """type element hour sec year frequency stepsize mode random number time class object circuit editor
    tolerance maxiterations h loadmodel loadmult normvminpu normvmaxpu emergvminpu emergvmaxpu %mean %stddev
    ldcurve %growth genkw genpf capkvar addtype allowduplicates zonelock ueweight lossweight ueregs lossregs
    voltagebases algorithm trapezoidal autobuslist controlmode tracecontrol genmult defaultdaily defaultyearly
    allocationfactors cktmodel pricesignal pricecurve terminal basefrequency harmonics maxcontroliter bus
    datapath keeplist reduceoption demandinterval %normal diverbose casename markercode nodewidth log recorder
    overloadreport voltexceptionreport cfactors showexport numallociterations defaultbasefrequency
    markswitches switchmarkercode daisysize marktransformers transmarkercode transmarkersize loadshapeclass
    earthmodel querylog markcapacitors markregulators markpvsystems markstorage capmarkercode regmarkercode
    pvmarkercode storemarkercode capmarkersize regmarkersize pvmarkersize storemarkersize neglectloady
    markfuses fusemarkercode fusemarkersize markreclosers reclosermarkercode reclosermarkersize registryupdate
    markrelays relaymarkercode relaymarkersize processtime totaltime steptime sampleenergymeters miniterations
    dssvisualizationtool keepload zmag seasonrating seasonsignal linetypes eventlogdefault longlinecorrection
    showreports numcpus numcores numactors activeactor cpu actorprogress parallel concatenatereports"""
)
TAKEN_OPTIONS = _words(
    """frequency loadmult voltagebases genmult allocationfactors basefrequency %normal cfactors earthmodel
    longlinecorrection"""
)
# These change the answer in a way that gridro does not model, unless their value begins like this.
USUAL_OPTIONS = {
    "year": ("0",),
    "loadmodel": ("p",),
    "cktmodel": ("m",),
    "allowduplicates": ("n", "f"),
    "seasonrating": ("n", "f"),
}

_ELEMENT = " basefreq enabled like"
_RATED = " normamps emergamps faultrate pctperm repair" + _ELEMENT
_WIRE = "rdc rac runits gmrac gmrunits radius radunits normamps emergamps diam seasons ratings capradius like"
_CABLE = " epsr inslayer diains diacable " + _WIRE
_HEAT = " xscarray thermal n m flrise hsrise %loadloss %noloadloss normhkva emerghkva"
_DYNAMICS = " kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode amplimit amplimitgain spectrum"
_PROPERTIES = {
    "linecode": """nphases r1 x1 r0 x0 c1 c0 units rmatrix xmatrix cmatrix basefreq normamps emergamps
        faultrate pctperm repair kron rg xg rho neutral b1 b0 seasons ratings linetype like""",
    "loadshape": """npts interval mult hour mean stddev csvfile sngfile dblfile action qmult useactual pmax
        qmax sinterval minterval pbase qbase pmult pqcsvfile memorymapping interpolation like""",
    "xycurve": "npts points yarray xarray csvfile sngfile dblfile x y xshift yshift xscale yscale like",
    "wiredata": _WIRE,
    "cndata": "k diastrand gmrstrand rstrand" + _CABLE,
    "tsdata": "diashield tapelayer tapelap" + _CABLE,
    "linespacing": "nconds nphases x h units like",
    "linegeometry": """nconds nphases cond wire x h units normamps emergamps reduce spacing wires cncable
        tscable cncables tscables seasons ratings linetype like""",
    "xfmrcode": f"""phases windings wdg conn kv kva tap %r rneut xneut conns kvs kvas taps xhl xht xlt {_HEAT}
        maxtap mintap numtaps %imag ppm_antifloat %rs x12 x13 x23 rdcohms seasons ratings like""",
    "line": f"""bus1 bus2 linecode length phases r1 x1 r0 x0 c1 c0 rmatrix xmatrix cmatrix switch rg xg rho
        geometry units spacing wires earthmodel cncables tscables b1 b0 seasons ratings linetype {_RATED}""",
    "vsource": f"""bus1 basekv pu angle frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0
        scantype sequence bus2 z1 z0 z2 puz1 puz0 puz2 basemva yearly daily duty model puzideal spectrum
        {_ELEMENT}""",
    "load": f"""phases bus1 kv kw pf model yearly daily duty growth conn kvar rneut xneut status class vminpu
        vmaxpu vminnorm vminemerg xfkva allocationfactor kva %mean %stddev cvrwatts cvrvars kwh kwhdays
        cfactor cvrcurve numcust zipv %seriesrl relweight vlowpu puxharm xrharm spectrum {_ELEMENT}""",
    "transformer": f"""phases windings wdg bus conn kv kva tap %r rneut xneut buses conns kvs kvas taps xhl
        xht xlt {_HEAT} sub maxtap mintap numtaps subname %imag ppm_antifloat %rs bank xfmrcode xrconst x12
        x13 x23 leadlag wdgcurrents core rdcohms seasons ratings {_RATED}""",
    "autotrans": f"""phases windings wdg bus conn kv kva tap %r rdcohms core buses conns kvs kvas taps xhx xht
        xxt {_HEAT} sub maxtap mintap numtaps subname %imag ppm_antifloat %rs bank xrconst leadlag wdgcurrents
        {_RATED}""",
    "regcontrol": f"""transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband
        revr revx tapdelay debugtrace maxtapchange inversetime tapwinding vlimit ptphase revthreshold revdelay
        revneutral eventlog remoteptratio tapnum reset ldc_z rev_z cogen {_ELEMENT}""",
    "capacitor": "bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states" + _RATED,
    "reactor": "bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve lcurve lmh"
    + _RATED,
    "capcontrol": f"""element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride
        vmax vmin delayoff deadtime ctphase ptphase vbus eventlog usermodel userdata pctminkvar reset
        controlsignal {_ELEMENT}""",
    "swtcontrol": "switchedobj switchedterm action lock delay normal state reset" + _ELEMENT,
    "generator": f"""phases bus1 kv kw pf kvar model vminpu vmaxpu yearly daily duty dispmode dispvalue conn
        status class vpu maxkvar minkvar pvfactor forceon kva mva xd xdp xdpp h d usermodel userdata
        shaftmodel shaftdata dutystart debugtrace balanced xrdp usefuel fuelkwh %fuel %reserve refuel
        dynamiceq dynout spectrum {_ELEMENT}""",
    "storage": f"""phases bus1 kv conn kw kvar pf kva %cutin %cutout effcurve varfollowinverter kvarmax
        kvarmaxabs wattpriority pfpriority %pminnovars %pminkvarmax kwrated %kwrated kwhrated kwhstored
        %stored %reserve state %discharge %charge %effcharge %effdischarge %idlingkw %idlingkvar %r %x model
        vminpu vmaxpu balanced limitcurrent yearly daily duty dispmode dischargetrigger chargetrigger
        timechargetrig class dynadll dynadata usermodel userdata debugtrace {_DYNAMICS} {_ELEMENT}""",
    "pvsystem": f"""phases bus1 kv irradiance pmpp %pmpp temperature pf conn kvar kva %cutin %cutout effcurve
        p-tcurve %r %x model vminpu vmaxpu balanced limitcurrent yearly daily duty tyearly tdaily tduty class
        usermodel userdata debugtrace varfollowinverter dutystart wattpriority pfpriority %pminnovars
        %pminkvarmax kvarmax kvarmaxabs {_DYNAMICS} {_ELEMENT}""",
    "invcontrol": f"""derlist mode combimode vvc_curve1 hysteresis_offset voltage_curvex_ref avgwindowlen
        voltwatt_curve dbvmin dbvmax argralowv argrahiv dynreacavgwindowlen deltaq_factor
        voltagechangetolerance varchangetolerance voltwattyaxis rateofchangemode lpftau risefalllimit
        deltap_factor eventlog refreactivepower activepchangetolerance monvoltagecalc monbus monbusesvbase
        voltwattch_curve wattpf_curve wattvar_curve vv_refreactivepower pvsystemlist vsetpoint controlmodel
        {_ELEMENT}""",
}
PROPERTIES = {kind: _words(names) for kind, names in _PROPERTIES.items()}

LIBRARIES = frozenset(["usermodel", "shaftmodel", "dynadll"])  # refused, since they load code
TEXT_FILES, BINARY_FILES = ("file", "csvfile", "pqcsvfile"), ("sngfile", "dblfile")
# These write logs, or serve harmonics, dynamics and growth alone.
IDLE_PROPERTIES = _words(
    """debugtrace eventlog spectrum growth userdata shaftdata dynadata dynamiceq dynout memorymapping
    wdgcurrents rcurve lcurve"""
)
UNSENT = LIBRARIES.union(IDLE_PROPERTIES)
UNUSED_SHAPES = frozenset(["cvrcurve", "tyearly", "tdaily", "tduty"])

# Classes that are left out. The first change no power flow.
IDLE_CLASSES = _words(
    "monitor energymeter sensor tcc_curve spectrum priceshape growthshape tshape dynamicexp fmonitor"
)
PROTECTION = frozenset(["fuse", "relay", "recloser"])
CONTROLLERS = frozenset(["storagecontroller", "gendispatcher", "expcontrol", "espvlcontrol"])
CLASSES = CONTROLLERS.union(PROPERTIES, IDLE_CLASSES, PROTECTION)


@cache
def spelled_out(word: str, names: Sequence[str]) -> str | None:
    """The name itself, or else the first that begins with it."""
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)
