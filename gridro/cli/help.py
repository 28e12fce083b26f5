"""A command's --help, with its options in groups."""

from typing import Any

from typer.core import TyperCommand

# An option that no group names is listed first, under Options.
_GROUPS = {
    "What must hold": ("reliability", "confidence", "certify", "block", "method", "k", "order"),
    "Security": (
        *("voltage_limits", "loading_limit", "unbalance_limit", "hard_loading", "hard_voltage"),
        *("enforce_q_lims", "outages", "outage_loading"),
    ),
    "Solvers": ("model", "master", "separation", "solver", "time_limit", "seed", "jobs", "scheduler"),
}
_FEW = 12  # options that read well as one list


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = [
            (param, record) for param in self.get_params(ctx) if (record := param.get_help_record(ctx))
        ]
        sections: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Arguments", "Options", *_GROUPS)
        }
        for param, record in records:
            title = "Arguments" if param.param_type_name == "argument" else "Options"
            if len(records) > _FEW:
                title = next((group for group, names in _GROUPS.items() if param.name in names), title)
            sections[title].append(record)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
