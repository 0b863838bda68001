"""Atomic files, bounded caches and seeds."""

import warnings

import numpy as np
import pytest

from qnm_plugins import InputError
from qnm_plugins.support.cache import BoundedCache
from qnm_plugins.support.errors import accuracy_is_ignored
from qnm_plugins.support.files import replacing, write_text
from qnm_plugins.support.seeds import child_seed, root_seed


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "result.txt"
    write_text(path, "old")

    def fail():
        with replacing(path) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert [(p, p.read_text()) for p in tmp_path.iterdir()] == [(path, "old")]


def test_a_link_and_its_files_mode_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_text(link, "new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)


@pytest.mark.parametrize(("name", "remedy"), [(".", "file name"), ("none/a", "Create it")])
def test_a_path_that_cannot_be_written(tmp_path, name, remedy):
    with pytest.raises(InputError, match=remedy):
        write_text(tmp_path / name, "")


def test_the_cache_drops_what_was_used_longest_ago():
    cache, built = BoundedCache(4, len), []
    for key in ("aa", "bb", "aa", "cc", "aa", "bb"):
        assert cache.get(key, lambda key=key: built.append(key) or key) == key
    assert built == ["aa", "bb", "cc", "bb"]


def test_child_seeds_are_numpys_and_leave_the_root_unchanged():
    root = root_seed(5)
    expected = np.random.SeedSequence(5).spawn(3)[2]
    assert child_seed(root, 2).generate_state(4).tolist() == expected.generate_state(4).tolist()
    assert root.n_children_spawned == 0


def test_a_check_is_left_out_only_if_its_warning_would_be_dropped():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert accuracy_is_ignored()
        warnings.filterwarnings("error", "The noise", UserWarning)
        assert not accuracy_is_ignored()
        warnings.resetwarnings()
        warnings.filterwarnings("ignore", "Second order")
        assert not accuracy_is_ignored()
