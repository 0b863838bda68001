"""Copies of a sampler's random streams."""

import copy
import os
import pickle

import pytest

from qnm_plugins.support.seeds import Streams, seed_number


def draws(streams):
    return [seed_number(streams.next()) for _ in range(2)]


def family(seed):
    """The draws of an original, of its copies, and of a copy's copy."""
    original = Streams(seed)
    copies = [copy.deepcopy(original), pickle.loads(pickle.dumps(original))]
    members = [original, *copies, copy.deepcopy(copies[0])]
    return [number for member in members for number in draws(member)]


@pytest.mark.parametrize("seed", [None, 1])
def test_no_copy_replays_a_stream(seed):
    assert len(set(family(seed))) == 8


def test_a_seed_fixes_the_copies_too_and_copying_leaves_the_original_alone():
    assert family(1) == family(1) != family(2)
    assert family(1)[:2] == draws(Streams(1))


def test_one_unseeded_pickle_is_new_each_time_it_is_loaded():
    stored = pickle.dumps(Streams(None))
    assert draws(pickle.loads(stored)) != draws(pickle.loads(stored))


def test_only_unseeded_streams_start_afresh_in_a_forked_process(monkeypatch):
    unseeded, seeded = Streams(None), Streams(1)
    roots = unseeded.root, seeded.root
    monkeypatch.setattr(os, "getpid", lambda: -1)
    assert unseeded.root is unseeded.root
    assert unseeded.root.entropy != roots[0].entropy
    assert seeded.root is roots[1]
