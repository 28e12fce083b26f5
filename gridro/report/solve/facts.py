"""What a planner asks of a result, as labelled lines: what to do, what it costs, and what it achieves."""

from typing import Literal, cast

from gridro.documents import BindingLimit, Extreme, Extremes, Obstacle, Rates, ResultDocument, Row, obstacles
from gridro.errors import some
from gridro.grid.controls.description import curtailed_mw, is_plant
from gridro.grid.network.outages import in_words
from gridro.report.common.words import Fact, asked_fact, in_unit, limit_named, listed, rate_text, with_phase
from gridro.report.solve.breaches import breach_facts, tested_rates
from gridro.report.solve.decisions import decision_facts
from gridro.wording import PowerUnit, counted, label, percent, rounded

_BINDING_LINES, _OBSTACLE_LINES = 2, 5
_SAME_COST = 1e-6  # costs that differ by a smaller fraction are equal, to the solvers' tolerance
_VOLTAGE_STEP = 0.01  # p.u.: a whole p.u. is far beyond where a shadow price holds
INTACT = ", with no outage"  # the worst values seen are those of the whole network
_COST_UNITS = "in the network's cost units"


def solve_facts(document: ResultDocument) -> list[Fact]:
    """The lines of a solve's summary and of the head of its page, in order."""
    tested, target = document["holdout"] or document["training"], document["reliability"]
    asked = asked_facts(document, tested, outages_text(document["outages"]))
    if document["objective"] is None:
        lines = [_obstacle(limit, target) for limit in obstacles(document)]
        return [*listed("In the way", lines, _OBSTACLE_LINES, "result.json"), *asked, *_method(document)]
    facts = [*decision_facts(document), ("Cost", _cost(document)), *_curtailed(document), *_prices(document)]
    binding = [_binding(row) for row in document["binding"]] or ["no limit"]
    facts += [*listed("Binding", binding, _BINDING_LINES, "result.json"), *asked]
    scope = INTACT if document["outages"] else ""
    if tested:
        held_out = document["holdout"] is not None
        facts.append(rate_fact("Held out" if held_out else "Training", tested, target, intervals=held_out))
        facts += [
            *breach_facts(document, document["breaches"], tested_rates(document)),
            *seen_facts(tested, scope),
        ]
    elif seen := _extremes(_base_case_extremes(document), with_places=True):
        facts.append(("Worst seen", seen + scope))
    if free := document["no_control"]:
        text = "worst limit {}, all at once {}".format(*rate_texts(free, target, intervals=False))
        seen = _extremes(free.get("worst_seen"), with_places=False)
        facts.append(("No control", f"{text}; {seen}{scope}" if seen else text))
    return [*facts, *_method(document)]


def asked_facts(document: ResultDocument, rates: Rates | None, outages: str) -> list[Fact]:
    """What had to hold. `rates` say whether the hard limits did, and `outages` are in words."""
    facts = [] if document["reliability"] is None else [asked_fact(document)]
    if outages:
        facts.append(("Outages", outages))
    options, hard = document["provenance"].get("options", {}), []
    if options.get("hard_voltage") is not None:
        hard.append("voltage {:g} to {:g} p.u.".format(*options["hard_voltage"]))
    if options.get("hard_loading") is not None:
        hard.append(f"loading {options['hard_loading']:g}%")
    if hard:
        facts.append(("Hard limits", ", ".join(hard) + _hard_outcome(rates)))
    return facts


def outages_text(names: list[str]) -> str:
    return f"{len(names)}, one at a time: {some(map(in_words, names), 4)}" if names else ""


def rate_texts(rates: Rates, target: float | None, intervals: bool) -> list[str]:
    """The rate of the worst limit, and that of all limits at once."""
    pairs = (
        (rates["worst_limit_rate"], rates["worst_limit_interval"]),
        (rates["joint_rate"], rates["joint_interval"]),
    )
    if not intervals:
        return [rate_text(rate, target) for rate, _ in pairs]
    return [
        f"{rate_text(rate, target)} ({rate_text(low, target)} to {rate_text(high, target)})"
        for rate, (low, high) in pairs
    ]


def rate_fact(label: str, rates: Rates, target: float | None, intervals: bool = True) -> Fact:
    worst, joint = rate_texts(rates, target, intervals)
    return label, f"worst limit {worst}, all at once {joint}, {rates['samples']} samples"


def seen_facts(rates: Rates, scope: str) -> list[Fact]:
    """The worst values in some samples, which `scope` follows, and the samples that gave none."""
    facts = []
    if seen := _extremes(rates.get("worst_seen"), with_places=True):
        facts.append(("Worst seen", seen + scope))
    if rates["not_converged"]:
        samples = counted(rates["not_converged"], "sample")
        facts.append(("No power flow", f"in {samples}, where every limit counts as broken"))
    return facts


def _hard_outcome(rates: Rates | None) -> str:
    if rates is None or "hard_limit_rate" not in rates:
        return ""
    broken = round((1 - rates["hard_limit_rate"]) * rates["samples"])
    if broken:
        return f": broken in {broken} of the {rates['samples']} samples"
    return f": kept in all {rates['samples']} samples"


def _cost(document: ResultDocument) -> str:
    """Both costs are means over the training samples, or else both are those at the samples' mean."""
    key: Literal["objective", "expected_cost"] = (
        "objective" if document["expected_cost"] is None else "expected_cost"
    )
    cost, free = document[key], document["no_control"].get(key) if document["no_control"] else None
    assert cost is not None
    total = f"{rounded(cost, 7)} per hour" if cost >= 0 else f"a net income of {rounded(-cost, 7)} per hour"
    if free is None or document["training"] is None:
        bound = document["lower_bound"]
        if bound is None or document["objective"] != cost:
            return f"{total}, {_COST_UNITS}"
        return f"{total}, {_COST_UNITS}; lower bound {rounded(bound, 7)}"
    if abs(cost - free) <= _SAME_COST * abs(free):
        return f"the same as no control: {total}, {_COST_UNITS}"
    text = f"{rounded(abs(cost - free), 4)} per hour {'more' if cost > free else 'less'} than no control"
    text += " at the mean" if key == "objective" else " on average"
    return f"{text}, {_COST_UNITS}" + (f"; {rounded(cost, 6)} in all" if min(cost, free) > 0 else "")


def _curtailed(document: ResultDocument) -> list[Fact]:
    plants = [row for row in document["setpoints"] if is_plant(row)]
    if not plants:
        return []
    unit, energy = PowerUnit.of(document["setpoints"]), document["energy"]
    available = energy["available_mw"] if energy else sum(row["available_mw"] for row in plants)
    lost = sum(map(curtailed_mw, plants))
    if lost == 0:
        return [("Curtailed", f"nothing, of {unit.watts(available)} on average")]
    lost = energy["curtailed_mw"] if energy else lost
    text = f"{percent(lost / available)} of the available energy: "
    if energy:
        text += f"{rounded(energy['curtailed_mwh_per_year'])} MWh a year, or "
    return [("Curtailed", f"{text}{unit.watts(lost)} on average")]


def priced_buses(document: ResultDocument) -> list[Row]:
    """The buses with a nodal price, the costliest first."""
    priced = [row for row in document["buses"] if row.get("price_per_mw") is not None]
    return sorted(priced, key=lambda row: -row["price_per_mw"])


def _prices(document: ResultDocument) -> list[Fact]:
    priced = priced_buses(document)
    if not priced:
        return []
    low, high = (rounded(row["price_per_mw"], 4) for row in (priced[-1], priced[0]))
    if low == high:
        return [("Prices", f"{low} per MWh at every bus")]
    return [("Prices", f"{low} per MWh at bus {priced[-1]['index']} to {high} at bus {priced[0]['index']}")]


def shadow_price_text(row: BindingLimit) -> str:
    """What an hour would cost less if the limit were eased by a step, with that step."""
    price, unit = row.get("shadow_price"), row["unit"]
    if not price or rounded(price) == "0":
        return ""
    if unit == "p.u.":
        return f"{rounded(_VOLTAGE_STEP * price)} per {_VOLTAGE_STEP} p.u."
    return f"{rounded(price)} per {unit}"


def _binding(row: BindingLimit) -> str:
    text, price = f"{limit_named(row)}, {in_unit(row['bound'], row['unit'])}", shadow_price_text(row)
    return f"{text}, shadow price {price}" if price else text


def _obstacle(limit: Obstacle, target: float | None) -> str:
    text = f"{limit_named(limit)}: {limit['value']:.5g} against {in_unit(limit['bound'], limit['unit'])}"
    text += f", over by {limit['excess']:.3g}"
    return f"{text}; holds in {rate_text(limit['rate'], target)}" if "rate" in limit else text


def _base_case_extremes(document: ResultDocument) -> Extremes:
    """As `worst_seen`, for a result with no samples."""

    def known(rows: list[Row], key: str) -> list[Extreme]:
        return [
            cast(Extreme, {"element": "bus", **row, "value": row[key]})
            for row in rows
            if row[key] is not None
        ]

    buses, rated = known(document["buses"], "vm_pu"), known(document["branches"], "loading_percent")
    return {
        "min_vm_pu": min(buses, key=lambda row: row["value"], default=None),
        "max_vm_pu": max(buses, key=lambda row: row["value"], default=None),
        "max_loading_percent": max(rated, key=lambda row: row["value"], default=None),
    }


def _extremes(seen: Extremes | None, with_places: bool) -> str:
    def text(extreme: Extreme, form: str) -> str:
        place = f" ({with_phase(label(extreme), extreme)})" if with_places else ""
        return form.format(extreme["value"]) + place

    if seen is None:
        return ""
    parts = []
    if seen["min_vm_pu"] and seen["max_vm_pu"]:
        parts.append(f"{text(seen['min_vm_pu'], '{:.3f}')} to {text(seen['max_vm_pu'], '{:.3f} p.u.')}")
    if seen["max_loading_percent"]:
        parts.append(f"loading {text(seen['max_loading_percent'], '{:.1f}%')}")
    return ", ".join(parts)


def _method(document: ResultDocument) -> list[Fact]:
    """The one line for a specialist."""
    parts = []
    if _chose_by_k(document):
        parts.append(f"{document['method']}, k = {document['k']}, p* = {document['paper_bound']:.3f}")
    elif document["samples"]:
        parts.append(f"{document['method']}, {document['samples']} samples")
    parts += _algorithm(document)
    if document["relaxation"]["exact"] is not None:
        return [("Relaxation", "; ".join([_relaxation(document), *parts]))]
    if document["algorithm"] and document["algorithm"].get("sdp_steps"):
        parts.append("the relaxation was exact in each SDP step, but gives no bound on these setpoints")
    elif document["objective"] is not None:
        # The SDP master may have solved many, with none of them exact.
        asked = document["provenance"].get("options", {}).get("master") == "sdp"
        parts.append("no relaxation gave a point or a bound" if asked else "no relaxation was solved")
    return [("Method", "; ".join(parts))] if parts else []


def _chose_by_k(document: ResultDocument) -> bool:
    """With --certify the test chooses, and where no limit is in the way, the cost alone does."""
    if document["k"] is None or document["provenance"].get("options", {}).get("certify"):
        return False
    if not document["binding"] and not document["taps"]:
        return False
    return document["algorithm"] is None or document["algorithm"]["termination"] != "nothing_to_decide"


def _algorithm(document: ResultDocument) -> list[str]:
    options, tally = document["provenance"].get("options", {}), document["algorithm"]
    master, separation = options.get("master", "auto"), options.get("separation", "tuned")
    if tally is None or ((master, separation) == ("auto", "tuned") and not tally.get("failed_lps")):
        return []
    nouns = {"rounds": "round", "cuts": "cut", "sdp_steps": "SDP step", "ipopt_steps": "IPOPT step"}
    nouns |= {"lp_steps": "LP step", "failed_lps": "failed LP", "mip_solves": "MIP solve"}
    work = [counted(n, noun) for key, noun in nouns.items() if isinstance(n := tally.get(key), int) and n]
    ending = tally["termination"].replace("_", " ")
    return [f"master {master}, separation {separation}: {', '.join([*work, ending])}"]


def _relaxation(document: ResultDocument) -> str:
    relaxation = document["relaxation"]
    of = "" if document["method"] == "nominal" else " of the last QCQP"
    if relaxation["exact"]:
        return f"exact: a checked point meets the bound{of}"
    kind = f"{relaxation['kind'].upper()} " if relaxation["kind"] else ""
    gap = "" if relaxation["gap"] is None else f"{100 * relaxation['gap']:.3g}% "
    return f"not exact: {kind}bound{of} {gap}lower"
