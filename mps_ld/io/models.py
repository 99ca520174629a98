"""Models in files. A shipped one is stored by name; any other as its tables, so that no code is ever stored."""

import hashlib
import json
import math
from typing import Any

import numpy as np

from mpo_builders.sectors import SECTORS
from mpo_builders.statement import SHIPPED, Model, is_infinite, is_shipped, name_of, parameters_of
from mpo_builders.tables import Patch, Rule, Tables
from mpo_builders.tables.bulk import rates_of
from mpo_builders.tables.source import StoredModel

from .hdf5 import Tree


def model_to_tree(model: Model) -> Tree:
    """A model as plain data."""
    tree: Tree = {"name": name_of(model), "parameters": json.dumps(parameters_of(model))}
    if is_shipped(model):
        return tree
    return tree | {"tables": _tables_to_tree(rates_of(model)), "repeats": is_infinite(model) or None}


def model_from_tree(tree: Tree) -> Model:
    """The inverse of `model_to_tree`."""
    parameters = json.loads(tree["parameters"])
    if "tables" not in tree:
        if tree["name"] not in SHIPPED:
            raise ValueError(f"The file holds a {tree['name']} model, which this mps-ld does not know. Upgrade mps-ld.")
        return SHIPPED[tree["name"]](**parameters)
    tables = _tables_from_tree(tree["tables"])
    L: Any = math.inf if tree.get("repeats") else tables.L
    return StoredModel(L, tree["name"], tuple(parameters.items()), _digest(tree["tables"]), tables)


def fingerprint(model: Model) -> str:
    """Tells apart two models of a user's that share a name and parameters but not their rates."""
    return "" if is_shipped(model) else _digest(_tables_to_tree(rates_of(model)))


def is_same_model(first: Model, second: Model) -> bool:
    """Whether two models are equal, also when one of them came from a file."""
    return len({(name_of(each), json.dumps(parameters_of(each)), fingerprint(each)) for each in (first, second)}) == 1


def _digest(tree: Tree) -> str:
    digest = hashlib.sha256()
    for _, value in sorted(tree.items()):
        # Single precision, since exp and log can differ in the last bit between machines.
        digest.update(value.astype("<f4").tobytes() if isinstance(value, np.ndarray) else str(value).encode())
    return digest.hexdigest()[:16]


def _tables_to_tree(tables: Tables) -> Tree:
    rules = tables.rules
    # Older files have no such key, and a model's fingerprint must stay what it was.
    sector = {name: value for name, value in vars(tables.sector).items() if name != "absorbing" or value}
    return {
        "L": tables.L,
        "states": tables.states,
        "sector": json.dumps({"name": type(tables.sector).__name__, **sector}),
        "entropy_field": rules[0].entropy_field if rules else 0.0,
        "complexity": tables.is_complexity,
        "rule_shapes": np.array([(rule.changed, *rule.layers.shape) for rule in rules], np.int64).reshape(-1, 5),
        "rule_values": np.concatenate(
            [np.zeros(0), *(part.ravel() for rule in rules for part in (rule.weights, rule.layers, rule.integrand))]
        ),
        "patch_rules": np.array([patch.rule for patch in tables.patches], np.int64),
        "patch_sizes": np.array([len(patch.sites) for patch in tables.patches], np.int64),
        "patch_sites": np.array([site for patch in tables.patches for site in patch.sites], np.int64),
    }


def _tables_from_tree(tree: Tree) -> Tables:
    rules, values = [], tree["rule_values"]
    for changed, *shape in tree["rule_shapes"].tolist():
        weights, layers, integrand, values = np.split(values, np.cumsum([shape[0], np.prod(shape), np.prod(shape[2:])]))
        rules.append(
            Rule(
                changed,
                weights,
                layers.reshape(shape),
                integrand.reshape(shape[2:]),
                tree["entropy_field"],
                tree["complexity"],
            )
        )
    sites = np.split(tree["patch_sites"], tree["patch_sizes"].cumsum())
    patches = [Patch(tuple(own.tolist()), rule) for own, rule in zip(sites, tree["patch_rules"].tolist(), strict=False)]
    sector = json.loads(tree["sector"])
    return Tables(tree["L"], tree["states"], SECTORS[sector.pop("name")](**sector), tuple(rules), tuple(patches))
