"""The compiled population dynamics.

Each clone jumps at the tilted rates, in continuous time, and gains weight at the rate by which its
tilted escape rate exceeds its cost. At intervals the population is resampled by weight, at fixed size.
Nothing is discretised: the interval changes only the noise.

A clone keeps its patches sorted by their total rate, in a few classes, so that a jump is found and
made in a time independent of L (Bortz, Kalos and Lebowitz's n-fold way).
"""

import math

import numpy as np

from mpo_builders.tables import Array

from ..runtime.compiled import compiled
from .clones import (
    EMPTY,
    ESCAPE,
    HISTORY,
    INTEGRAND,
    LOG_GUIDE,
    NUMBER,
    SUMS,
    TILTED,
    Dynamics,
    GuidingFunction,
    Population,
    state_of,
)
from .events import Events
from .guided import run_guided_clones

# Resampling when the log weights have spread this far keeps both its noise and theirs low.
_SPREAD = 0.5


@compiled
def log_guide(events: Events, guide: GuidingFunction, entries: Array) -> float:
    """The guiding function's logarithm from the runs of background, for the clone whose patches have these entries."""
    run, counted = 0, 0
    for site in range(len(events.first_reader) - 1 if guide.per_site else 0):
        state = state_of(events, entries, site, guide.states, guide.background)
        run = run + 1 if state == guide.background else 0
        counted += run > guide.spared
    return guide.per_site * counted


@compiled
def _run_clones(
    events: Events,
    dynamics: Dynamics,
    population: Population,
    duration: float,
    random: np.random.Generator,
    logs: Array,
) -> int:
    """Run every clone for a while. Writes their log weights, and returns the number of jumps."""
    _, changed_sites, first_reader, readers, first_jump, rates, changes = events
    class_of, class_rates, values, increments, _, count_changes, h, is_complexity, power, guide, absorbed_up_to, _ = (
        dynamics
    )
    patches, bounds, sums, _ = population
    classes, jumps = len(class_rates), 0
    for clone in range(len(sums)):
        tilted, escape = sums[clone, TILTED], sums[clone, ESCAPE]
        integrand, number = sums[clone, INTEGRAND], sums[clone, NUMBER]
        left, log_weight, observed, escaped, occupied = duration, 0.0, 0.0, 0.0, 0.0
        while True:
            total = 0.0
            for kind in range(1, classes):
                total += class_rates[kind] * (bounds[clone, kind + 1] - bounds[clone, kind])
            speed = escape**power if is_complexity and total > 0 else 1.0
            wait = min(random.standard_exponential() / (speed * total), left) if total > 0 else left
            # A jump that would end the history is not made, and so its rate adds no weight.
            surviving = tilted
            for member in range(bounds[clone, 1], bounds[clone, classes] if number < absorbed_up_to else 0):
                entry = patches[clone, 0, patches[clone, 1, member]]
                for jump in range(first_jump[entry], first_jump[entry + 1]):
                    surviving -= rates[jump] * (number + count_changes[jump] < EMPTY)
            log_weight += (speed * surviving - escape - h * integrand) * wait
            escaped += escape * wait
            occupied += number * wait
            left -= wait
            if left <= 0:
                break

            # One uniform number picks the class, the patch within it and the patch's jump.
            target, kind = random.random() * total, classes - 1
            while kind > 0:
                share = class_rates[kind] * (bounds[clone, kind + 1] - bounds[clone, kind])
                if target < share:
                    break
                target -= share
                kind -= 1
            if kind == 0:
                continue
            member = min(int(target / class_rates[kind]), bounds[clone, kind + 1] - bounds[clone, kind] - 1)
            target -= member * class_rates[kind]
            chosen = patches[clone, 1, bounds[clone, kind] + member]
            jump, end = first_jump[patches[clone, 0, chosen]], first_jump[patches[clone, 0, chosen] + 1]
            while jump < end and target >= rates[jump]:
                target -= rates[jump]
                jump += 1
            if jump == end:
                # Only a model with more distinct rates than classes has rates below their class's.
                continue
            if number < absorbed_up_to and number + count_changes[jump] < EMPTY:
                continue
            jumps += 1
            observed += increments[jump] - (math.log(escape) if is_complexity else 0.0)
            number += count_changes[jump]

            for place in range(changes.shape[1]):
                change, site = changes[jump, place], changed_sites[chosen, place]
                if change == 0:
                    continue
                for row in range(first_reader[site], first_reader[site + 1]):
                    patch = readers[row, 0]
                    old = patches[clone, 0, patch]
                    new = old + change * readers[row, 1]
                    patches[clone, 0, patch] = new
                    tilted += values[new, TILTED] - values[old, TILTED]
                    escape += values[new, ESCAPE] - values[old, ESCAPE]
                    integrand += values[new, INTEGRAND] - values[old, INTEGRAND]
                    kind, goal = class_of[old], class_of[new]
                    # The patch changes class by swapping with the one on each boundary in between.
                    while kind != goal:
                        if kind < goal:
                            kind += 1
                            bounds[clone, kind] -= 1
                            edge = bounds[clone, kind]
                        else:
                            edge = bounds[clone, kind]
                            bounds[clone, kind] += 1
                            kind -= 1
                        other, here = patches[clone, 1, edge], patches[clone, 2, patch]
                        patches[clone, 1, here], patches[clone, 2, other] = other, here
                        patches[clone, 1, edge], patches[clone, 2, patch] = patch, edge
        sums[clone, TILTED], sums[clone, ESCAPE] = tilted, escape
        sums[clone, INTEGRAND], sums[clone, NUMBER] = integrand, number
        sums[clone, HISTORY] += observed
        sums[clone, HISTORY + 1] += escaped
        sums[clone, HISTORY + 2] += occupied
        log_guiding = log_guide(events, guide, patches[clone, 0]) if guide.per_site else 0.0
        log_guiding -= guide.per_rate * escape
        logs[clone] = log_weight + log_guiding - sums[clone, LOG_GUIDE]
        sums[clone, LOG_GUIDE] = log_guiding
    return jumps


@compiled
def _resample(population: Population, logs: Array, offset: float) -> tuple[float, float]:
    """Systematic resampling, in place. Returns the logarithm of the mean weight and the spread of the log weights."""
    patches, bounds, sums, ancestors = population
    count, top = len(logs), logs.max()
    total = mean = square = 0.0
    for clone in range(count):
        mean += (logs[clone] - top) / count
        square += (logs[clone] - top) ** 2 / count
        logs[clone] = math.exp(logs[clone] - top)
        total += logs[clone]
    copies, reached, given = np.empty(count, np.int64), offset, 0
    for clone in range(count):
        reached += logs[clone] * count / total
        copies[clone] = (count if clone == count - 1 else min(int(reached), count)) - given
        given += copies[clone]
    parent = 0
    for child in range(count):
        if copies[child] == 0:
            while copies[parent] < 2:
                parent += 1
            copies[parent] -= 1
            for row in range(3):
                for patch in range(patches.shape[2]):
                    patches[child, row, patch] = patches[parent, row, patch]
            for kind in range(bounds.shape[1]):
                bounds[child, kind] = bounds[parent, kind]
            for slot in range(SUMS):
                sums[child, slot] = sums[parent, slot]
            ancestors[child] = ancestors[parent]
    return top + math.log(total / count), math.sqrt(max(0.0, square - mean**2))


@compiled
def advance(
    events: Events,
    dynamics: Dynamics,
    population: Population,
    duration: float,
    interval: float,
    adapt: bool,
    most_jumps: int,
    random: np.random.Generator,
) -> tuple[float, float, float, int]:
    """Run for `duration`, or until about `most_jumps` have been made.

    Returns (time left, growth of ln Z, interval, jumps). With `adapt`, the interval is tuned on the way.
    """
    logs = np.empty(len(population.sums))
    growth, jumps, work = 0.0, 0, 0
    while duration > 0 and work < most_jumps:
        step = duration if duration < 1.5 * interval else interval
        if len(dynamics.left_vector.bonds):
            made = run_guided_clones(events, dynamics, population, step, random, logs)
        else:
            made = _run_clones(events, dynamics, population, step, random, logs)
        gain, spread = _resample(population, logs, random.random())
        growth, jumps, work, duration = growth + gain, jumps + made, work + made + len(logs), duration - step
        if adapt and step >= interval:
            interval *= min(1.2, (_SPREAD / max(spread, 1e-9)) ** 0.3)
    return duration, growth, interval, jumps
