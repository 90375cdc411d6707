"""Prices for table space and bandwidth, and the bound that they prove, at any scale.

At any prices, no selection is worth more than what each flow gains by its best option after
paying, plus the price of all the capacity. Subgradient steps bring that towards the linear
program's value. Flows that could share an entry split its price, and learn whose share it is.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from p4prism.algorithms.solver import Deadline
from p4prism.algorithms.steer.problem import Slot, SteeringProblem

_STEPS = 80
_BOLDER = 1.1  # the step grows by this when the bound improves,
_SHYER = 0.7  # and shrinks by this when it does not
_BOLDEST = 2
_SHARE_GROWTH = 0.3  # of a flow's share of an entry's price, in a step in which it claims the entry
_TINY = 1e-12
_TIGHT = 1 + 1e-6  # a bound within this factor of a known value cannot improve


class Prices(NamedTuple):
    """The dual price of an entry on each switch and of a unit of rate on each link."""

    switches: dict[int, float]
    links: dict[int, float]
    bound: float


class _Uses:
    """The problem as arrays over all options. A claim is one flow's use of one entry."""

    def __init__(self, problem: SteeringProblem) -> None:
        from scipy import sparse

        flows = problem.flows
        switch_row = {switch: row for row, switch in enumerate(problem.capacities)}
        link_row = {link: row for row, link in enumerate(problem.bandwidths)}
        counts = [len(flow.options) for flow in flows]
        self.first_options = np.cumsum([0, *counts])[:-1]
        self.flow_of = np.repeat(np.arange(len(flows)), counts)
        self.rates = np.array([flow.rate for flow in flows])[self.flow_of]
        self.values = self.rates * np.array([o.weight for flow in flows for o in flow.options])
        slots: dict[Slot, int] = {}
        claim_slots: list[int] = []
        # The rows and columns of the two sparse matrices.
        claim_options = []
        claims = []
        link_options = []
        links = []
        for flow, first in zip(flows, self.first_options.tolist(), strict=True):
            claim_on: dict[int, int] = {}
            for number, option in enumerate(flow.options, first):
                for switch, action in option.entries:
                    if switch in switch_row:
                        slot = slots.setdefault((flow.pattern, switch, action), len(slots))
                        if slot not in claim_on:
                            claim_on[slot] = len(claim_slots)
                            claim_slots.append(slot)
                        claim_options.append(number)
                        claims.append(claim_on[slot])
                for link in option.links:
                    if link in link_row:
                        link_options.append(number)
                        links.append(link_row[link])
        options = len(self.values)
        self.claims = sparse.csr_array(
            (np.ones(len(claims)), (claim_options, claims)), (options, len(claim_slots))
        )
        self.loads = sparse.csr_array(
            (self.rates[link_options], (link_options, links)), (options, len(link_row))
        )
        self.slot_of = np.array(claim_slots, np.int64)  # for each claim
        slot_switches = np.array([switch_row[switch] for _, switch, _ in slots], np.int64)
        self.switch_of = slot_switches[self.slot_of]  # likewise
        self.has_shared_entries = len(slots) < len(claim_slots)


def find_prices(
    problem: SteeringProblem, reached: float, deadline: Deadline | None = None
) -> Prices:
    """Prices that prove a bound, which holds however few steps the deadline allows.

    `reached` is the value of a known selection; the steps aim at it. Each of the at most 80 steps
    is linear in the number of options.
    """
    uses = _Uses(problem)
    room = np.array(list(problem.capacities.values()), np.float64)
    bandwidth = np.array(list(problem.bandwidths.values()), np.float64)
    shares = np.maximum(uses.claims.T @ uses.values, _TINY)
    # A unit of bandwidth counts as the entries that it would fill with flows of the mean rate.
    per_entry = float(uses.rates.mean()) or 1.0

    switch_prices = best_switch_prices = np.zeros(len(room))
    link_prices = best_link_prices = np.zeros(len(bandwidth))
    best_bound = math.inf
    boldness = 1.0
    for _ in range(_STEPS):
        shares /= np.bincount(uses.slot_of, shares)[uses.slot_of]
        claim_prices = shares * switch_prices[uses.switch_of]
        gains = uses.values - uses.claims @ claim_prices - uses.loads @ link_prices
        top = np.maximum.reduceat(gains, uses.first_options)
        bound = float(top.sum() + room @ switch_prices + bandwidth @ link_prices)
        boldness *= _BOLDER if bound < best_bound else _SHYER
        if bound < best_bound:
            best_bound = bound
            best_switch_prices = switch_prices
            best_link_prices = link_prices
        # Each flow is split evenly over its best options.
        taken = np.where(gains >= top[uses.flow_of], 1.0, 0.0)
        taken /= np.add.reduceat(taken, uses.first_options)[uses.flow_of]
        claimed = uses.claims.T @ taken
        overflow = np.bincount(uses.switch_of, claimed * shares, len(room)) - room
        overload = (uses.loads.T @ taken - bandwidth) / per_entry
        overflow[(switch_prices == 0) & (overflow < 0)] = 0
        overload[(link_prices == 0) & (overload < 0)] = 0
        steepness = overflow @ overflow + overload @ overload
        if not steepness or bound <= reached * _TIGHT or (deadline and deadline.has_passed):
            break
        step = min(boldness, _BOLDEST) * (bound - reached) / steepness
        switch_prices = np.maximum(switch_prices + step * overflow, 0)
        link_prices = np.maximum(link_prices + step * overload / per_entry, 0)
        if uses.has_shared_entries:
            shares = np.maximum(shares * (1 + _SHARE_GROWTH * min(boldness, 1) * claimed), _TINY)
    return Prices(
        defaultdict(float, zip(problem.capacities, best_switch_prices.tolist(), strict=True)),
        defaultdict(float, zip(problem.bandwidths, best_link_prices.tolist(), strict=True)),
        best_bound,
    )
