import os
import subprocess
import sys
import time

import psutil

from epaopt.support.errors import InputError
from epaopt.support.workers import Crash, Pool, await_standby, standing_by


def scaled(factor, number):
    print("noise on standard output")
    return factor * number


def die(_):
    os._exit(9)


def refuse(_):
    raise InputError("no", "good")


def assert_ends(process):
    for _ in range(600):
        try:
            if not process.is_running() or process.status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.05)
    process.kill()
    raise AssertionError("the process outlived its parent")


def test_failures_cost_their_own_task_and_the_rest_arrive_once():
    with Pool(2, int, "3") as pool:
        pool.submit("dies", die)
        pool.submit("refuses", refuse)
        for number in range(6):
            pool.submit(number, scaled, number)
        answers = list(iter(pool.next_done, None))
        pool.reset(int, "5")
        pool.submit("again", scaled, 2)
        assert pool.next_done() == ("again", 10)
        children = pool.process_ids
    assert len(answers) == 8
    answers = dict(answers)
    assert [answers[number] for number in range(6)] == [0, 3, 6, 9, 12, 15]
    assert answers["dies"] == Crash("its process ended with code 9")
    assert answers["refuses"].error.errors == ("no", "good")
    assert not any(map(psutil.pid_exists, children))


def test_a_busy_worker_leaves_when_its_parent_is_killed():
    script = """import time
from epaopt.support.workers import Pool
pool = Pool(1, int, "600")
pool.submit(0, time.sleep)
print(pool.process_ids[0], flush=True)
pool.next_done()"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    assert_ends(worker)


def start_a_solver(_):
    return subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"]).pid


def test_what_a_worker_has_started_ends_with_it():
    with Pool(1, dict) as pool:
        pool.submit(0, start_a_solver)
        solver = psutil.Process(pool.next_done()[1])
    assert_ends(solver)


def test_pools_share_the_children_that_stand_by():
    with standing_by(1, "json"):
        await_standby()
        used = []
        for factor in (2, 3):
            with Pool(1, int, factor) as pool:
                pool.submit(0, scaled, 7)
                assert pool.next_done() == (0, 7 * factor)
                used += pool.process_ids
    assert used[0] == used[1]
    assert not psutil.pid_exists(used[0])
