"""The `jamlink list` command."""

import inspect

import typer

from emulator.cli.summary_view import show_table

_LENGTHS = {"nothing": "any", "known": "any, known", "divisible": "divisible", "two": "two"}


def list_() -> None:
    """Show the policies, adversaries, sources and bundled scenarios."""
    from emulator.scenario import plugins
    from emulator.scenario.scenario import Scenario, bundled

    def describe(group: plugins.PluginGroup, name: str) -> list[str]:
        try:
            found = plugins.load(group, name)
            if group != "policies":
                return [name, _first_line(found)]
            policy = plugins.as_policy(found, name)
        except ValueError as error:  # one broken plug-in must not hide the rest
            problem = str(error).splitlines()[0]
            return [name, "?", problem] if group == "policies" else [name, problem]
        return [name, _LENGTHS[policy.lengths], _first_line(policy.choices)]

    headings: dict[plugins.PluginGroup, list[str]] = {
        "policies": ["policies", "lengths", ""],
        "adversaries": ["adversaries", ""],
        "arrivals": ["arrivals (kind)", ""],
        "jams": ["jams (kind)", ""],
    }
    for group, columns in headings.items():
        rows = [describe(group, name) for name in plugins.installed(group)]
        show_table(dict.fromkeys(columns, "<"), rows)
        typer.echo()
    scenarios = [
        [name, Scenario.load(path).tables["description"]] for name, path in bundled().items()
    ]
    show_table({"bundled scenarios": "<", "": "<"}, scenarios)


def _first_line(code: object) -> str:
    return (inspect.getdoc(code) or "").partition("\n")[0]
