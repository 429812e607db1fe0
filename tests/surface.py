"""The public surface as lines of text. A later release may add lines, and must keep every one."""

import dataclasses
import inspect

from typer.main import get_command

from coverdex.cli.main import app


def arguments(name, function):
    yield name
    for at, one in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name} takes {one.name}" + ("" if one.kind == one.KEYWORD_ONLY else f" at {at}")
        yield (
            f"{name} needs {one.name}" if one.default is one.empty else f"{name} defaults to {one.name}={one.default!r}"
        )


def commands(name, command):
    yield name
    for at, one in enumerate(one for one in command.params if one.param_type_name == "argument"):
        yield f"{name} takes argument {at}" + (", several" if one.nargs < 0 else "")
    for one in command.params:
        yield from (f"{name} takes {flag}" for flag in one.opts + one.secondary_opts if flag.startswith("-"))
        if one.required:
            yield f"{name} needs {one.name}"
    for child, below in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {child}", below)


def surface(package, service, results):
    lines = {*package.__all__, *commands("coverdex", get_command(app))}
    for name in package.__all__:
        value = getattr(package, name)
        if inspect.isfunction(value):
            lines |= {*arguments(name, value)}
        elif issubclass(value, Exception):
            lines |= {f"{name} is a {base.__name__}" for base in value.__mro__}
    for name, method in inspect.getmembers(package.Catalog, inspect.isfunction):
        if not name.startswith("_") or name == "__init__":
            lines |= {*arguments(f"Catalog.{name}", method)}
    lines |= {f"{kind.__name__}.{field.name}" for kind in results for field in dataclasses.fields(kind)}
    for path, methods in service.openapi()["paths"].items():
        for method, route in methods.items():
            name = f"{method.upper()} {path}"
            lines |= {name, *(f"{name} takes {one['name']}" for one in route.get("parameters", ()))}
    return lines
