"""The public names of a package as plain data.

`python tests/release/public_names.py orient_core`, in a checkout of a release, prints that release's fixture.
"""

import ast
import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
import sys


def list_names(package):
    found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    modules = map(importlib.import_module, [package, *(info.name for info in found)])
    return {
        module.__name__: {name: describe(getattr(module, name)) for name in _offered(module)}
        for module in modules
    }


def describe(value):
    """A function's parameters, a class's members, or None for anything else."""
    value = getattr(value, "py_func", value)
    if not str(getattr(value, "__module__", "")).startswith("orient_"):
        return None
    if not inspect.isclass(value):
        return _parameters(value) if inspect.isfunction(inspect.unwrap(value)) else None
    own = [base for base in value.__mro__ if base.__module__.startswith("orient_")]
    names = {name for base in own for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
    names |= {name for base in own for name in _assigned(base)}
    members = {}
    for name in sorted(names):
        if name in ("__init__", "__call__", "__len__", "__getitem__") or not name.startswith("_"):
            member = getattr(value, name, None)
            members[name] = (
                _parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
            )
    return members | ({"__new__": _parameters(value)} if hasattr(value, "_fields") else {})


def _offered(module):
    names = list(getattr(module, "__all__", ()))
    for node in ast.parse(inspect.getsource(module) if inspect.getsourcefile(module) else "").body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                names += [part.id for part in ast.walk(target) if isinstance(part, ast.Name)]
    return [name for name in dict.fromkeys(names) if not name.startswith("_") or name == "__version__"]


def _assigned(cls):
    """The attributes that methods set on `self`."""
    nodes = ast.walk(ast.parse(inspect.getsource(cls)))
    stored = [node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)]
    return {node.attr for node in stored if getattr(node.value, "id", "") == "self"}


def _parameters(function):
    """Each as text: `name`, `name=default`, `*name` or `**name`, and `:name` where only a keyword serves."""
    marks = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": ":"}
    return [
        marks.get(each.kind.name, "")
        + each.name
        + ("" if each.default is each.empty else f"={_text(each.default)}")
        for each in inspect.signature(function).parameters.values()
    ]


def _text(default):
    return re.sub(r"<.*>", "<object>", repr(default))


if __name__ == "__main__":
    sys.path.insert(0, "")
    lines = [f"{json.dumps(name)}: {json.dumps(names)}" for name, names in list_names(sys.argv[1]).items()]
    print("{\n" + ",\n".join(lines) + "\n}")
