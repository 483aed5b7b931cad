import optmodels as om


def problem(repair_cost=5):
    return om.MDP.from_rules(
        states={"wear": range(3)},
        actions=["run", "repair"],
        act=lambda s, a: {"wear": 0} if a == "repair" else {},
        drift=lambda s: [(0.5, {}), (0.5, {"wear": min(s.wear + 1, 2)})],
        cost=lambda s, a: 3 * s.wear + repair_cost * (a == "repair"),
        discount=0.9,
    )
