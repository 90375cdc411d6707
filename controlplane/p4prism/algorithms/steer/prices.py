"""Prices for table space and bandwidth, and the bound that they prove, at any scale.

At any prices, no selection is worth more than what each flow gains by its best option after
paying, plus the price of all the capacity. Subgradient steps bring that towards the linear
program's value. Flows that could share an entry split its price, and learn whose share it is.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from p4prism.algorithms.steer.problem import Slot, SteeringProblem

_STEPS = 80


class Prices(NamedTuple):
    switches: dict[int, float]
    links: dict[int, float]
    bound: float


def find_prices(problem: SteeringProblem, reached: float) -> Prices:
    """`reached` is the value of a known selection; the steps aim at it."""
    flows = problem.flows
    switch_row = {switch: row for row, switch in enumerate(problem.capacities)}
    link_row = {link: row for row, link in enumerate(problem.bandwidths)}
    starts = np.cumsum([0, *(len(flow.options) for flow in flows)])
    owner = np.repeat(np.arange(len(flows)), np.diff(starts))
    rates = np.array([flow.rate for flow in flows])[owner]
    values = rates * np.array([option.weight for flow in flows for option in flow.options])
    # A claim is one flow's use of one entry.
    slots: dict[Slot, int] = {}
    claim_slots: list[int] = []
    claim_options, claims, link_options, links = [], [], [], []
    for flow, start in zip(flows, starts.tolist(), strict=False):
        own: dict[int, int] = {}
        for number, option in enumerate(flow.options, start):
            for switch, action in option.entries:
                if switch in switch_row:
                    slot = slots.setdefault((flow.pattern, switch, action), len(slots))
                    if slot not in own:
                        own[slot] = len(claim_slots)
                        claim_slots.append(slot)
                    claim_options.append(number)
                    claims.append(own[slot])
            for link in option.links:
                if link in link_row:
                    link_options.append(number)
                    links.append(link_row[link])
    needs = sparse.csr_array(
        (np.ones(len(claims)), (claim_options, claims)), (len(values), len(claim_slots))
    )
    loads = sparse.csr_array(
        (rates[link_options], (link_options, links)), (len(values), len(link_row))
    )
    slot_of = np.array(claim_slots, np.int64)
    switch_of = np.array([switch_row[switch] for _, switch, _ in slots], np.int64)
    room = np.array(list(problem.capacities.values()), np.float64)
    bandwidth = np.array(list(problem.bandwidths.values()), np.float64)
    shares = np.maximum(needs.T @ values, 1e-12)
    shared = len(slots) < len(claim_slots)
    # A unit of bandwidth counts as the entries that it would fill with flows of the mean rate.
    per_entry = float(rates.mean()) or 1.0

    switch_prices, link_prices = np.zeros(len(room)), np.zeros(len(bandwidth))
    best, boldness = (np.inf, switch_prices, link_prices), 1.0
    for _ in range(_STEPS):
        shares /= np.bincount(slot_of, shares)[slot_of]
        gains = values - needs @ (shares * switch_prices[switch_of[slot_of]]) - loads @ link_prices
        top = np.maximum.reduceat(gains, starts[:-1])
        bound = float(top.sum() + room @ switch_prices + bandwidth @ link_prices)
        boldness *= 1.1 if bound < best[0] else 0.7
        if bound < best[0]:
            best = (bound, switch_prices, link_prices)
        taken = (gains >= top[owner]).astype(np.float64)
        taken /= np.add.reduceat(taken, starts[:-1])[owner]
        claimed = needs.T @ taken
        over = np.bincount(switch_of[slot_of], claimed * shares, len(room)) - room
        excess = (loads.T @ taken - bandwidth) / per_entry
        over[(switch_prices == 0) & (over < 0)] = excess[(link_prices == 0) & (excess < 0)] = 0
        if not (steepness := over @ over + excess @ excess) or bound <= reached * (1 + 1e-6):
            break
        step = min(boldness, 2) * (bound - reached) / steepness
        switch_prices = np.maximum(switch_prices + step * over, 0)
        link_prices = np.maximum(link_prices + step * excess / per_entry, 0)
        if shared:
            shares = np.maximum(shares * (1 + 0.3 * min(boldness, 1) * claimed), 1e-12)
    return Prices(
        defaultdict(float, zip(switch_row, best[1].tolist(), strict=True)),
        defaultdict(float, zip(link_row, best[2].tolist(), strict=True)),
        best[0],
    )
