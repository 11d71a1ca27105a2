"""The components that a config chooses, and the keys that it therefore may and must give."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from ihpjax.errors import InputError
from ihpjax.jobs.components import SELECTORS
from ihpjax.jobs.components.component import Component
from ihpjax.jobs.components.models import ARC_KEYS
from ihpjax.jobs.components.user_code import UserCode
from ihpjax.jobs.config.axes import distinct
from ihpjax.jobs.config.config_files import Layer, known_key
from ihpjax.jobs.config.schema import COMMON, KEYS
from ihpjax.settings.keys import Key, attempt, in_evaluation, in_training, table_of
from ihpjax.settings.values import from_python

Components = dict[str, dict[str, Component]]
"""By the key that chose them, and by their names there."""
Requests = dict[str, tuple[list, Path]]
"""What was written for each key that chooses components, and the folder that its paths start from."""

EVALUATED_KIND = in_evaluation("bath.kind")
_ORDER = (*SELECTORS, EVALUATED_KIND)


def requested_components(layers: Iterable[Layer]) -> Requests:
    requests = {key: ([KEYS[key].default], Path()) for key in SELECTORS}
    for entries, base in layers:
        for name, value in entries:
            if key := known_key(name, _ORDER):
                listed = raw if isinstance(raw := from_python(value), list) else [raw]
                requests[key] = ([listed] if KEYS[in_training(key)].is_list else listed), base
    return requests


def classes_in(value: Any) -> list:
    """What one requested value names: a single component, or a list of them."""
    return value if isinstance(value, list) else [value]


def load_components(requests: Requests, known: dict[Any, tuple[str, Component]]) -> Components:
    """Find the requested components. This runs any code that they name, unless `known` has it from another case."""
    components = {}
    for key, (values, base) in requests.items():
        select, found = partial(SELECTORS[in_training(key)].select, base=base), []
        for value in values:
            source = in_training(key), base, *(it if isinstance(it, type) else str(it) for it in classes_in(value))
            if source not in known:
                known[source] = attempt(key, KEYS[in_training(key)], value, select)
            found.append(known[source])
        distinct(key, tuple(name for name, _ in found))
        components[key] = dict(found)
    return components


def merge_components(choices: list[Components]) -> Components:
    """Join the components of all cases. Two different classes may not have the same name."""
    components: Components = defaultdict(dict)
    digests: dict[tuple[str, str], list[str]] = {}
    for key, named in (item for each in choices for item in each.items()):
        for name, each in named.items():
            own = [code.digest for code in each.codes]
            if digests.setdefault((in_training(key), name), own) != own:
                raise InputError(f"{key} names two different classes that are both called {name}")
            components[key].setdefault(name, each)
    return dict(components)


def refuse_mistaken_imports(codes: list[UserCode]) -> None:
    """Refuse a class that imports a module only when it runs, if that name could then mean another study's."""
    for code, other in itertools.permutations(codes, 2):
        for name in code.imported_late:
            if other.helpers.get(name, code.helpers[name]) != code.helpers[name]:
                raise InputError(
                    f"{code.label} imports {code.helpers[name]} within a function, and {other.label} has a {name} "
                    "of its own. Rename one, or import it at the top of the file"
                )


def declared_keys(*choices: Components) -> dict[str, list[Key]]:
    """Each key that belongs to these components, as every one of its owners declares it."""
    declared = defaultdict(list)
    for each in dict.fromkeys(each for it in choices for key in it.keys() & SELECTORS for each in it[key].values()):
        for name, key in each.keys.items():
            declared[name].append(key)
    for each in dict.fromkeys(each for it in choices for each in it.get(EVALUATED_KIND, it["bath.kind"]).values()):
        for name, key in each.keys.items():
            if table_of(name) == "bath":
                declared[in_evaluation(name)].append(key._replace(default=None))
    return dict(declared)


def require_needed(given: Collection[str], components: Components) -> None:
    """Refuse a config that lacks a key which one of its components requires."""
    for selector, named in components.items():
        for name, component in named.items():
            for key, spec in component.keys.items():
                own = in_evaluation(key) if selector == EVALUATED_KIND else key
                if spec.required and key not in given and own not in given:
                    raise InputError(f'{selector} = "{name}" needs {own}. {spec.meaning}'.strip())


def refuse_unused(given: Collection[str], components: Components, declared: Collection[str]) -> None:
    """Refuse a key that no point can use. Those of a hitchhiker may wait for a later evaluation."""
    for key in (key for key in given if "." in key and key not in COMMON and key not in declared):
        for selector, ours in SELECTORS.items():
            names = [name for name, component in ours.built_in.items() if in_training(key) in component.keys]
            if selector == "bath.kind" and (names or table_of(in_training(key)) == "bath"):
                raise InputError(_why_the_bath_lacks(key, names, components, declared))
            if names and table_of(key) != "hitchhiker" and key not in ARC_KEYS:
                raise InputError(f'{key} applies only if {selector} is "{names[0]}"')


def _why_the_bath_lacks(key: str, built_in: list[str], components: Components, declared: Collection[str]) -> str:
    """Say which baths have a key that the chosen ones lack. `built_in` names those of ours that have it."""
    is_of_evaluation = key != in_training(key) and EVALUATED_KIND in components
    selector = EVALUATED_KIND if is_of_evaluation else "bath.kind"
    owners = [" or ".join(built_in)] if built_in else []
    if not built_in or any(each.code for each in components[selector].values()):
        field = "particles" if key.endswith(".density") else key.rpartition(".")[2]
        owners.append(f"a class with the field {field}")
    message = f"{key} applies only if {selector} is {', or '.join(owners)}"
    if EVALUATED_KIND in components and in_evaluation(key) in declared:
        message += f". For the evaluation's bath, write {in_evaluation(key)}"
    return message


def check_policy_table(given: Collection[str], components: Components, declared: Collection[str]) -> None:
    """Refuse a [policy] that gives no arc, or two, or one that no model can use."""
    arc = ARC_KEYS.keys() & given
    if "policy.results" in arc and len(arc) > 1:
        raise InputError("[policy] takes either results or the angles, not both")
    if arc and "table" in components.get("evaluation.model", {}) and not any(key in declared for key in arc):
        raise InputError(f'{min(arc)} gives an arc, but evaluation.model = "table" needs a training of its own job')
    others = [key for key in declared if table_of(key) == "policy" and key not in ARC_KEYS]
    if arc == {"policy.anticipation_angle"} or ("policy" in given and not arc and not others):
        raise InputError("[policy] needs policy.go_angle, or policy.results to name an earlier result folder")
