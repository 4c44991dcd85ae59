"""The shared searches, against exhaustive search and their definitions."""

import itertools

import numpy as np
import pytest
from support import PANEL_RX, example

import rfsoc_star as rs
from rfsoc_star.algorithms.optimise.kbest import k_best
from rfsoc_star.algorithms.optimise.metric import Metric
from rfsoc_star.algorithms.optimise.search import search_codes
from rfsoc_star.algorithms.optimise.tree import decision_order
from rfsoc_star.algorithms.star.link import Link


class Sums:
    """Each option has a cost of its own, so the K best paths lead to the K best answers."""

    def __init__(self, costs):
        self.costs, self.so_far = costs, np.zeros(1)

    def branch(self, level, element):
        self.totals = self.costs[element][:, None] + self.so_far
        return np.arange(self.costs.shape[1])[:, None], self.totals

    def advance(self, level, element, children, parents):
        self.so_far = self.totals[children, parents]


@pytest.mark.parametrize("width", [1, 30, 2000])
def test_k_best_gives_the_best_answers_in_order(width):
    costs = np.random.default_rng(0).random((5, 8))
    found = k_best(Sums(costs), [3, 0, 4, 1, 2], width, wide_levels=5)
    every = np.sort([sum(each) for each in itertools.product(*costs)])
    assert len(found) == pytest.approx(width, rel=0.2)
    assert costs[range(5), found].sum(axis=1) == pytest.approx(every[: len(found)])


def test_each_place_in_the_order_goes_to_the_step_that_disturbs_least():
    rng = np.random.default_rng(1)
    rows, own, spacing = rng.normal(size=(3, 7, 2)) @ [1, 1j], *rng.uniform(0.01, 0.1, (2, 7))
    order, price = decision_order(Metric(np.ones(7, complex), rows, rows[:0], own, own), spacing)
    form = rows.conj().T @ rows + np.diag(own)
    for level, element in enumerate(order):
        left = order[level:]
        assert element == left[np.argmin((form.diagonal().real * spacing**2)[left])]
        assert price[element] == pytest.approx(form[element, element].real)
        form = form - np.outer(form[:, element], form[element]) / form[element, element]


def test_a_search_keeps_the_phase_it_is_given_and_never_loses_its_start():
    link = Link(*example("panel-5x8"), rs.StarSpec(rx=PANEL_RX))
    problem, table, rng = link.tx_problem(), link.tx_table(), np.random.default_rng(0)
    first = search_codes(problem, table, rng)
    assert search_codes(problem, table, rng, effort=0.01, start=first.states).cost <= first.cost
    near = 1j * table.values(first.states)
    turned = table.values(search_codes(problem, table, rng, near=near).states)
    assert abs(np.angle(np.vdot(near, turned))) < 0.1
