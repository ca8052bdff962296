"""Describe the public surface. Run as a script on a release, it prints that release's file for surfaces/."""

import dataclasses
import inspect
import json
from importlib import import_module

import typer

import mcp_clearing
from mcp_clearing.cli.app import app

DOCUMENTED = ("mpec.path.prepare_for_path", "mpec.emit.model_size", "pyomo_solver.ComplementaritySolver")
RETURNED = {
    "Audit": "audit.findings",
    "Change": "studies.change",
    "Comparison": "studies.compare",
    "Plotter": "reports.plotter",
    "Reproduction": "studies.paper.reproduction",
    "Score": "studies.score",
    "Sweep": "studies.sweep",
}
"""The module of each class that users get but never import. The class is public, and its module may change."""
PUBLIC = (*mcp_clearing.__all__, *DOCUMENTED, *RETURNED)


def find(name):
    if name in RETURNED:
        name = f"{RETURNED[name]}.{name}"
    module, _, attribute = f"mcp_clearing.{name}".rpartition(".")
    return getattr(import_module(module), attribute)


def parameters(function):
    """The name, kind and default of each. A required parameter has the default None, and any other its repr."""
    return [
        [each.name, each.kind.name.lower(), None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def attributes(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return sorted({name for name in (*dir(cls), *cls.__annotations__, *fields) if not name.startswith("_")})


def methods(cls):
    members = {name: getattr(cls, name, None) for name in attributes(cls)}
    return {name: member for name, member in members.items() if inspect.isfunction(member)}


def is_exception(thing):
    return inspect.isclass(thing) and issubclass(thing, Exception)


def commands(command=None, path="mcp-clearing"):
    """For each command: the spellings of each flag, or the place of each argument, and what it takes."""
    command = command or typer.main.get_command(app)
    found = {path: {}}
    place = 0
    for each in command.params:
        if each.param_type_name == "argument":
            place += 1
            spellings = [f"argument {place}"]
        else:
            spellings = each.opts + each.secondary_opts
        default = getattr(each.default, "value", each.default)
        for spelling in spellings:
            found[path][spelling] = {"takes": _takes(each), "required": each.required, "default": default}
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found


def _takes(parameter):
    if getattr(parameter, "is_flag", False):
        return "nothing"
    return "many" if parameter.nargs == -1 else "one"


def describe():
    surface = {"exceptions": {}, "signatures": {}, "attributes": {}, "commands": commands()}
    for name in PUBLIC:
        thing = find(name)
        if is_exception(thing):
            surface["exceptions"][name] = thing.__base__.__name__
            continue
        if name not in RETURNED:
            surface["signatures"][name] = parameters(thing)
        if inspect.isclass(thing):
            surface["attributes"][name] = attributes(thing)
            for method_name, method in methods(thing).items():
                surface["signatures"][f"{name}.{method_name}"] = parameters(method)
    return {"all": {"names": list(mcp_clearing.__all__)}, **surface}


def as_json(surface):
    """One line for each name, so that two releases' files compare well."""
    parts = []
    for part, entries in surface.items():
        lines = ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in entries.items())
        parts.append(f' "{part}": {{\n{lines}\n }}')
    return "{\n" + ",\n".join(parts) + "\n}"


if __name__ == "__main__":
    print(as_json(describe()))
