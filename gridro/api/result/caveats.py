"""What a method assumes and leaves open, as notes on a result."""

from gridro.api.options import Options
from gridro.api.result.batteries import battery_notes
from gridro.certify.dispatch import CERTIFIABLE
from gridro.documents import Evidence, Rates
from gridro.evaluation.certificate import percent_down
from gridro.evaluation.energy import YEARLY_NOTE
from gridro.evaluation.rates import promised_rate
from gridro.grid.case import Case
from gridro.grid.flows import Point, base_state
from gridro.grid.powerflow import loop_gain
from gridro.grid.scenarios.times import Blocks
from gridro.io.opendss.setpoints import unwritten_notes
from gridro.notes import warning
from gridro.opf.goal import NOMINAL, Goal
from gridro.opf.outcome import Outcome

_CURTAILS = 1e-5  # of the available energy: less is only rounding


def caveats(
    case: Case,
    goal: Goal,
    options: Options,
    outcome: Outcome,
    found: Evidence,
    blocks: Blocks | None,
) -> list[str]:
    """`found` is the result's evidence, and `blocks` are the training samples'."""
    if outcome.point is None or blocks is None:
        return []
    notes = [*battery_notes(case, outcome.point), *_on_rules(case, outcome.point, options, found)]
    notes += unwritten_notes(case)
    if goal.is_nominal:
        return [
            *notes,
            "The nominal method keeps the limits at the mean alone, and promises nothing for the samples.",
        ]
    notes += goal.criterion.caveats()
    notes += _on_the_promise(options, found, blocks)
    if options.model == "dispatch":
        notes.append("The setpoints are a local optimum, with no bound on the least possible cost.")
    return notes


def missed_notes(rates: Rates, options: Options) -> list[str]:
    """Warnings on what setpoints with these held-out rates promise and do not keep."""
    notes, asked = [], options.asked_reliability
    subject, rate, upper = promised_rate(rates, at_once=options.method == "joint")
    if options.method != NOMINAL and rate < asked:
        cause = "That may be chance."
        if upper < asked:
            cause = "That is more than chance: the training samples may be too few, or unlike these."
        notes.append(
            warning(
                f"Warning: in the held-out samples, {subject} at a rate of {percent_down(rate)}, which "
                f"misses the {100 * asked:.4g}% asked for. {cause}"
            )
        )
    if broken := round((1 - rates.get("hard_limit_rate", 1.0)) * rates["samples"]):
        notes.append(warning(f"Warning: a hard limit breaks in {broken} of the held-out samples."))
    return notes


def _on_the_promise(options: Options, found: Evidence, blocks: Blocks) -> list[str]:
    """What the reliability rests on."""
    notes, certificate = list(blocks.notes), found["certificate"]
    if options.certify:
        notes += blocks.length_notes
    if certificate is not None:
        units = certificate["block"] or "samples"
        notes.append(f"The certificate assumes that the {units} are independent, and like those to come.")
    if options.certify or (certificate is not None and certificate["certified"]):
        return notes
    can_certify = options.model == "dispatch" and options.method in CERTIFIABLE
    remedy = "Use --certify" if can_certify else "Use --holdout"
    if not blocks.independent:
        notes.append(
            warning(
                "Warning: the samples are a time series, but the fit counts every row as independent, so the "
                f"reliability may be far lower than asked. {remedy} to test it in whole {blocks.description}."
            )
        )
    elif options.model == "dispatch":
        guide = "The setpoints are fitted to these samples, so the reliability is a guide and no guarantee."
        notes.append(f"{guide} {remedy} for one." if can_certify or certificate is None else guide)
    return notes


def _on_rules(case: Case, point: Point, options: Options, found: Evidence) -> list[str]:
    notes = []
    if found["energy"] is not None and found["energy"]["curtailed_fraction"] > _CURTAILS:
        if options.controls is None:
            notes.append(
                warning(
                    "A share curtails a plant in every sample, also where no limit is near. "
                    "A feed-in cap usually loses far less: try --controls cap."
                )
            )
        notes.append(YEARLY_NOTE)
    solved = base_state(case, point)
    if case.controls.follows_voltage and solved.schedule.dependent is not None:
        gain = loop_gain(solved.equations, point.voltage, solved.schedule.dependent)
        if gain > 1:
            notes.append(
                warning(
                    f"Warning: together the curves have a loop gain of {gain:.2f}. Above 1, inverters that "
                    "react at once would hunt, so they need a slow response."
                )
            )
        else:
            notes.append(f"Together the curves have a loop gain of {gain:.2f}. Below 1, inverters settle.")
        if gain > 1 and solved.schedule.dependent.feeds_itself:
            notes.append(
                warning(
                    "Warning: a higher voltage makes these plants absorb less Q, so a sample may have a "
                    "second state, with less power and a higher voltage. The rates leave that state out."
                )
            )
    return notes
