"""Failed bursts are named with their cause, by their stage and by `status`."""

import json

from grbsearch.campaign.config import Campaign
from grbsearch.campaign.status import status_lines
from grbsearch.campaign.workspace import open_workspace
from grbsearch.engine.failures import FailedWork, failure_lines
from grbsearch.engine.scheduler import Scheduler
from grbsearch.storage.codec import encode
from grbsearch.storage.steps import Failure, Step


def campaign(out, **keys):
    return Campaign(out=str(out), fit={"sampler": "slice"}, **keys)


def step(key, trigger):
    return Step("fits", key, "a fit", trigger, print, int)


def test_a_stage_and_status_name_failures_until_they_are_tried_again(tmp_path, capsys):
    with open_workspace(campaign(tmp_path)) as workspace:
        with workspace.stage("screen"):
            workspace.cache.put_failure("s", 105, "no background")
        with workspace.stage("fit"):
            for key, trigger, cause in (("a", 7, "slow"), ("b", 7, "dead"), ("c", 9, "slow")):
                workspace.cache.put(step(key, trigger), Failure(cause))
    saved = json.loads((tmp_path / "work/failures/a.json").read_text())
    assert saved == {"cause": "slow", "trigger": 7, "stage": "fit"}
    lines = ["fit failed on triggers 7, 9: slow", "screen failed on trigger 105: no background"]
    assert set(lines) < set(capsys.readouterr().err.splitlines())
    assert status_lines(campaign(tmp_path))[1:] == ["0 pulse fits saved, 4 failed tasks", *lines]

    # With other settings the steps have other keys, and the old causes no longer hold.
    with open_workspace(campaign(tmp_path, triggers=[7])) as workspace, workspace.stage("fit"):
        workspace.cache.put(step("d", 7), encode(1))
    assert status_lines(campaign(tmp_path))[2:] == ["fit failed on trigger 9: slow", lines[1]]


def test_an_error_between_steps_is_named(tmp_path, capsys):
    def plan():
        yield [step("a", 7)]
        raise ZeroDivisionError("no counts")

    with open_workspace(campaign(tmp_path)) as workspace, workspace.stage("fit"):
        workspace.cache.put(step("a", 7), encode(1))
        workspace.cache.flush()
        Scheduler(workspace.cache, int, print).run([plan()], print)
    assert "fit failed on trigger 7: ZeroDivisionError: no counts" in capsys.readouterr().err


def test_released_and_damaged_records_do_not_stop_status(tmp_path):
    with open_workspace(campaign(tmp_path)) as workspace, workspace.stage("fit"):
        for name, content in enumerate(('{"cause": "old"}', "", "[]", '{"trigger": 1}')):
            workspace.write(f"work/failures/{name}.json", content)
    assert status_lines(campaign(tmp_path))[2:] == ["a task failed: old"]


def test_thousands_of_failures_take_a_few_lines():
    common = [FailedWork("no memory", trigger, "fit") for trigger in range(100, 3100)]
    lines = failure_lines([*(FailedWork(f"odd {n}", n, "fit") for n in range(50)), *common])
    assert len(lines) == 6
    assert lines[0].endswith("108, 109 and 2990 more: no memory")
    assert lines[-1].startswith("46 more failed on triggers 4, 5")
