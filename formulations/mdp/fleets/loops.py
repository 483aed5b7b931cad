"""The three steps of an epoch in a fleet's runs: allot the actions, fit them to the caps, and draw what comes of them.

Units of one type and size are counted in *slots*. In each run, a slot holds `count` units in one `state`, and `doing`
says how many of them take the state's first action, its second, and so on.
"""

import numpy as np

from formulations.mdp.compiling import Kernel
from solvers.program import Floats, Integers


@Kernel
def allot(state: Integers, count: Integers, chances: Floats, generator: np.random.Generator, doing: Integers) -> None:
    """Each unit draws its action. `chances` is states by actions: each one's, if no earlier one has been drawn."""
    for run in range(len(state)):
        for slot in range(state.shape[1]):
            units = int(count[run, slot])
            action = 0
            while units:
                chance = chances[state[run, slot], action]
                if chance > 0:
                    sent = units
                    if chance < 1:
                        sent = int(generator.random() < chance) if units == 1 else generator.binomial(units, chance)
                    doing[run, slot, action] = sent
                    units -= sent
                action += 1


@Kernel
def fit(
    state: Integers,
    size: Floats,
    pairs: tuple[Integers, Integers],
    use: Floats,
    cuts: tuple[Integers, Integers],
    fills: Integers,
    allowed: Floats,
    doing: Integers,
) -> None:
    """Cut until each cap is kept, and then fill. `use` is pairs by caps, and `allowed` is runs by caps.

    A cut for one cap may not break a cap that was seen to before it. If some cap is still exceeded, each other one
    gets a turn at going first. If no order keeps them all, the order of their importance stands.
    """
    first, owner = pairs
    switches, cut_starts = cuts
    caps = use.shape[1]
    slots = state.shape[1]
    lined_up = np.empty(slots, dtype=np.int32)  # the slots in order of their states
    line_starts = np.empty(len(first) + 1, dtype=np.int32)
    on_pair = np.empty(len(owner), dtype=np.int32)
    room = np.empty(caps)
    guarded = np.empty(caps, dtype=np.bool_)

    def line_up(run: int) -> None:
        line_starts[:] = 0
        for slot in range(slots):
            line_starts[state[run, slot] + 2] += 1
        for place in range(2, len(line_starts)):
            line_starts[place] += line_starts[place - 1]
        for slot in range(slots):
            lined_up[line_starts[state[run, slot] + 1]] = slot
            line_starts[state[run, slot] + 1] += 1

    def take_stock(run: int, trial: Integers) -> None:
        on_pair[:] = 0
        for cap in range(caps):
            room[cap] = allowed[run, cap]
        for slot in range(slots):
            for action in range(trial.shape[1]):
                units = trial[slot, action]
                if units:
                    pair = first[state[run, slot]] + action
                    on_pair[pair] += units
                    for cap in range(caps):
                        room[cap] -= units * size[slot] * use[pair, cap]

    def switch(trial: Integers, away: int, to: int, exceeded: int) -> bool:
        """Move as many units as fit; for a cut, only until the cap `exceeded` is kept. Says whether any moved."""
        own = first[owner[away]]
        moved = False
        for place in range(line_starts[owner[away]], line_starts[owner[away] + 1]):
            slot = lined_up[place]
            units = float(trial[slot, away - own])
            if units == 0:
                continue
            if exceeded >= 0:
                units = min(units, np.ceil(room[exceeded] / (size[slot] * (use[to, exceeded] - use[away, exceeded]))))
            for cap in range(caps):
                if guarded[cap] and use[to, cap] > use[away, cap]:
                    units = min(units, room[cap] / (size[slot] * (use[to, cap] - use[away, cap])))
            if units < 1:  # the later slots hold larger units
                break
            whole = int(units)
            trial[slot, away - own] -= whole
            trial[slot, to - own] += whole
            on_pair[away] -= whole
            on_pair[to] += whole
            for cap in range(caps):
                room[cap] -= whole * size[slot] * (use[to, cap] - use[away, cap])
            moved = True
        return moved

    def cut(trial: Integers, cap: int) -> None:
        moved = True
        while moved:
            moved = False
            k = cut_starts[cap]
            while room[cap] < 0 and k < cut_starts[cap + 1]:
                if on_pair[switches[0, k]]:
                    moved |= switch(trial, switches[0, k], switches[1, k], cap)
                k += 1
        guarded[cap] = True

    def copy(source: Integers, target: Integers) -> None:
        for slot in range(slots):
            for action in range(source.shape[1]):
                target[slot, action] = source[slot, action]

    allotted = np.empty((slots, doing.shape[2]), dtype=np.int32)
    for run in range(len(state)):
        trial = doing[run]
        line_up(run)
        if caps > 1:
            copy(trial, allotted)
        for attempt in range(caps + 1 if caps > 1 else 1):
            if attempt:
                copy(allotted, trial)
            take_stock(run, trial)
            guarded[:] = False
            for turn in range(caps):
                leader = attempt % caps
                cut(trial, leader if turn == 0 else turn - (turn <= leader))
            if not (room < 0).any():
                break
        for k in range(fills.shape[1]):
            if on_pair[fills[0, k]]:
                switch(trial, fills[0, k], fills[1, k], -1)


@Kernel
def advance(
    state: Integers,
    doing: Integers,
    slots: tuple[Floats, Integers, Integers],
    first: Integers,
    means: Floats,
    lotteries: tuple[Integers, Floats, Integers, Floats],
    generator: np.random.Generator,
    sums: tuple[Floats, Floats, Floats],
    onward: tuple[Integers, Integers],
) -> None:
    """Each unit draws an outcome of its action, and moves to a slot of its own kind that holds its next state.

    `sums` are each run's total of the pairs' `means`, its total of the outcomes' excess, and the size on each pair.
    """
    size, kind_start, kind_slots = slots
    starts, chances, targets, excess = lotteries
    planned, surprise, on_pair = sums
    next_state, next_count = onward
    for run in range(len(state)):
        for slot in range(state.shape[1]):
            for action in range(doing.shape[2]):
                units = int(doing[run, slot, action])
                if not units:
                    continue
                pair = first[state[run, slot]] + action
                on_pair[pair] += units * size[slot]
                for column in range(means.shape[1]):
                    planned[run, column] += units * size[slot] * means[pair, column]

                k = starts[pair]
                unspent = 1.0
                while units:
                    sent = units
                    if units == 1:
                        point = unspent * generator.random()
                        while k + 1 < starts[pair + 1] and point >= chances[k]:
                            point -= chances[k]
                            k += 1
                    elif k + 1 < starts[pair + 1] and chances[k] < unspent:
                        sent = generator.binomial(units, chances[k] / unspent)
                    if sent:
                        for column in range(excess.shape[1]):
                            surprise[run, column] += sent * size[slot] * excess[k, column]
                        home = slot
                        if kind_slots[slot] > 1:
                            place = targets[k] % kind_slots[slot]
                            home = kind_start[slot] + place
                            while next_count[run, home] and next_state[run, home] != targets[k]:
                                place = (place + 1) % kind_slots[slot]
                                home = kind_start[slot] + place
                        next_state[run, home] = targets[k]
                        next_count[run, home] += sent
                    units -= sent
                    unspent -= chances[k]
                    k += 1
