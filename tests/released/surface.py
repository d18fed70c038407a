"""Describe the public interface, in the form in which releases are recorded."""

import inspect

import mne_beamspace as mb


def public_members():
    """Yield the dotted name and the object of all that users may call or read."""
    for prefix, module in (("", mb), ("datasets.", mb.datasets), ("viz.", mb.viz)):
        for name in module.__all__:
            member = getattr(module, name)
            if inspect.ismodule(member):
                continue
            yield prefix + name, member
            if inspect.isclass(member):
                names = {*dir(member), *getattr(member, "__annotations__", ())}
                for own in sorted(n for n in names if n[0] != "_"):
                    yield f"{prefix}{name}.{own}", getattr(member, own, None)


def describe(member):
    """List a callable's public parameters as name, kind and default."""
    if not callable(member):
        return None
    return [
        f"{p.name} {p.kind.name.lower()}"
        + ("" if p.default is p.empty else f" = {p.default!r}")
        for p in inspect.signature(member).parameters.values()
        if p.name[0] != "_"
    ]
