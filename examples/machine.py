"""A machine with a condition, spares in stock and an order on the way. Its numbers are synthetic."""

import optmodels as om


def problem(repair_cost=8, breakdown_cost=40):
    return om.MDP.from_rules(
        states={"wear": range(5), "stock": range(3), "on_order": range(2)},
        actions={"repair": [False, True], "order": [False, True]},
        valid=lambda s: s.stock + s.on_order <= 2,
        allowed=lambda s, a: a.repair <= s.stock and s.stock - a.repair + s.on_order + a.order <= 2,
        act=lambda s, a: {
            "wear": 0 if a.repair else s.wear,
            "stock": s.stock - a.repair + s.on_order,
            "on_order": a.order,
        },
        drift=lambda s: [(0.7, {}), (0.3, {"wear": min(s.wear + 1, 4)})],
        cost=lambda s, a: s.wear + breakdown_cost * (s.wear == 4) + repair_cost * a.repair + 2 * a.order + s.stock,
        quantities={"down": lambda s, a: s.wear == 4},
        criterion="average",
    )
