"""Describe the public surface. Run as a script on a release, it prints that release's surface.json."""

import dataclasses
import inspect
import json
from importlib import import_module

import typer

import mcp_clearing
from mcp_clearing.cli.app import app

DOCUMENTED = ("mpec.path.prepare_for_path", "mpec.emit.model_size")
RETURNED = (
    "audit.findings.Audit",
    "studies.compare.Comparison",
    "studies.sweep.Sweep",
    "studies.paper.reproduction.Reproduction",
)


def find(name):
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


def commands(command=None, path="mcp-clearing"):
    """For each command: the spellings of each flag, or the place of each argument, and what it takes."""
    command = command or typer.main.get_command(app)
    found, place = {path: {}}, 0
    for each in command.params:
        place += each.param_type_name == "argument"
        spellings = [f"argument {place}"] if each.param_type_name == "argument" else each.opts + each.secondary_opts
        takes = "nothing" if getattr(each, "is_flag", False) else "many" if each.nargs == -1 else "one"
        default = getattr(each.default, "value", each.default)
        for spelling in spellings:
            found[path][spelling] = {"takes": takes, "required": each.required, "default": default}
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found


def describe():
    surface = {"exceptions": {}, "signatures": {}, "attributes": {}, "commands": commands()}
    for name in (*mcp_clearing.__all__, *DOCUMENTED, *RETURNED):
        thing = find(name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            surface["exceptions"][name] = thing.__base__.__name__
            continue
        if name not in RETURNED:
            surface["signatures"][name] = parameters(thing)
        if inspect.isclass(thing):
            surface["attributes"][name] = attributes(thing)
            for method in filter(inspect.isfunction, (getattr(thing, each, None) for each in attributes(thing))):
                surface["signatures"][f"{name}.{method.__name__}"] = parameters(method)
    return {"all": {"names": list(mcp_clearing.__all__)}, **surface}


if __name__ == "__main__":
    parts = [
        f' "{part}": {{\n' + ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in entries.items()) + "\n }"
        for part, entries in describe().items()
    ]
    print("{\n" + ",\n".join(parts) + "\n}")
