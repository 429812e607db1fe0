"""Whatever is done to a collection, and wherever a command is killed, its catalogues agree with a plain model."""

import pytest

from tests.simulation import at_storage_operations, simulated
from tests.stateful import World


class Killed(BaseException):
    pass


@pytest.mark.parametrize("seed", range(3))
def test_catalogues_follow_the_model(tmp_path, seed):
    def kill(command):
        """From some storage operation on, every one fails, as if the process were dead."""
        last = world.rng.randrange(world.operations())

        def before(number):
            if number >= last:
                raise Killed

        try:
            with at_storage_operations(before):
                command()
        except Killed:
            for lock in list(tmp_path.rglob("*.lock")):  # this process lives on, so they would be respected
                lock.unlink()
            return True
        return False

    with simulated(seed, commit_each=True):
        world = World(tmp_path, seed, kill, fault_share=0.5)
        for _ in range(60):
            world.step()
    assert "fault" in world.log
