"""Feeding from asyncio, and plugins."""

import asyncio
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest

import weft

from .harness import ROOT, Server, refused, serve, wait_until
from .test_docs import blocks

PLUGINS = """
import time, weft

def note(*words):
    with open("heard", "a") as file:
        print(*words, file=file)

class Plain:
    def on_job_succeeded(self, event):
        print("printing does no harm")
        note(type(self).__name__, event["job"]["name"])

class Early(Plain):
    priority = -1

class Dormant(Plain):
    enabled = False

class Gate:
    async def on_job_submitting(self, event):
        return {"barred": weft.Veto("not today"), "mute": False, "favoured": True}.get(event["job"]["name"])

    def on_wrapper_init(self, event):
        return f"export WHO={event['job']['name']}"

class Strict:
    def on_job_submitting(self, event):
        return event["job"]["name"] != "favoured"

    def on_wrapper_end(self, event):
        return 'echo "ended with $rc"'

class Raises:
    def on_job_succeeded(self, event):
        raise KeyError("oops")

class Hangs:
    def on_job_submitting(self, event):
        time.sleep(600)

class Misspelt:
    def on_job_succeded(self, event): ...
"""


@pytest.fixture
def client(server: Server) -> Iterator[weft.Client]:
    with weft.Client(server.url, token=server.api.token) as connected:
        yield connected


@pytest.fixture
def hosting(tmp_path: Path) -> Iterator[weft.Client]:
    """A server whose Python has three plugins installed."""
    site = tmp_path / "site"
    (site / "sample-1.dist-info").mkdir(parents=True)
    (site / "sample.py").write_text(PLUGINS)
    (site / "sample-1.dist-info/METADATA").write_text("Name: sample\nVersion: 1\n")
    points = "".join(f"{name.lower()} = sample:{name}\n" for name in ["Plain", "Early", "Dormant"])
    (site / "sample-1.dist-info/entry_points.txt").write_text(f"[weft.plugins]\n{points}")
    path = os.pathsep.join(map(str, [site, ROOT / "clients/python"]))
    with (
        serve(tmp_path / "server", PYTHONPATH=path) as server,
        weft.Client(server.url, token=server.api.token) as it,
    ):
        yield it


def with_plugins(client: weft.Client, selection: list[str], jobs: list[str], **fields: str) -> weft.Workflow:
    spec = weft.Spec("plugged")
    spec.plugins(*selection, **fields)
    spec.hook("workflow_ended", command="touch ended-$WEFT_WORKFLOW_ID")
    for name in jobs:
        spec.job(name, 'echo "I am $WHO"')
    workflow = client.create(spec)
    workflow.run(check=False)
    wait_until(Path(f"ended-{workflow.id}").exists)
    return workflow


def reports(workflow: weft.Workflow) -> str:
    events = workflow.api.items("/events", workflow_id=workflow.id, category="hook_failed")
    return "\n".join(event["data"]["message"] for event in events)


def test_jobs_are_fed_while_others_run_and_slots_free_up(client: weft.Client) -> None:
    spec = weft.Spec("fed")
    spec.failure_handler("twice", {"match_all_exit_codes": True, "max_retries": 2})
    workflow = client.create(spec)

    async def main() -> weft.Status:
        async with workflow.feeding(check=False, max_parallel_jobs=2) as feeder:
            waiter = await feeder.feed("until [ -e go ]; do sleep 0.05; done")
            words = await feeder.feed(["printf", "%s|", "a b", "$HOME"], name="words")
            failing = await feeder.feed("exit $CODE", env={"CODE": "4"}, failure_handler="twice")
            never = await feeder.feed("true", depends_on=[failing])
            results = await asyncio.gather(*map(feeder.result, [words, failing, never]))
            assert [result["status"] for result in results] == ["completed", "failed", "canceled"]
            assert (results[1]["return_code"], results[1]["attempt_id"]) == (4, 2)
            await feeder.feed("touch go")
            assert (await feeder.result(waiter))["job_name"] == "job1"
            assert not workflow.status().is_done
        return feeder.status

    assert asyncio.run(main()).state == "failed"
    assert workflow.log("words") == "a b|$HOME|"
    with refused(422, "is closed"):
        workflow.feed("true")


def test_an_exception_stops_the_jobs_and_closes_the_workflow(client: weft.Client) -> None:
    workflow = client.create(weft.Spec("broken off"))

    async def main() -> None:
        async with workflow.feeding() as feeder:
            await feeder.feed("[ -e started ] || { touch started; exec sleep 600; }")
            await asyncio.to_thread(wait_until, Path("started").exists)
            await feeder.feed("true", resource_requirements="absent")

    with refused(422, 'no requirement set named "absent"'):
        asyncio.run(main())
    assert workflow.run().state == "completed"


def test_plugins_are_found_ordered_and_switched_by_name(hosting: weft.Client) -> None:
    for selection, heard in [
        ([], ["Early", "Plain"]),
        (["+dormant", "-plain"], ["Early", "Dormant"]),
        (["plain", "dormant"], ["Plain", "Dormant"]),
    ]:
        assert reports(with_plugins(hosting, selection, ["a"])) == ""
        assert Path("heard").read_text().splitlines() == [f"{name} a" for name in heard]
        Path("heard").unlink()


def test_the_first_plugin_to_answer_decides_and_all_add_wrapper_text(hosting: weft.Client) -> None:
    workflow = with_plugins(hosting, ["sample:Gate", "sample:Strict"], ["barred", "mute", "favoured"])
    assert {
        result["job_name"]: (result["status"], result.get("message")) for result in workflow.results()
    } == {
        "barred": ("canceled", "vetoed by hook 1: sample:Gate: not today"),
        "mute": ("canceled", "vetoed by hook 1: sample:Gate"),
        "favoured": ("completed", None),
    }
    assert workflow.log("favoured") == "I am favoured\nended with 0\n"


def test_a_plugin_that_fails_is_reported_and_holds_nothing_up(hosting: weft.Client) -> None:
    for selection, fields, complaint in [
        (["sample:Raises", "plain"], {}, "the plugin sample:Raises raised KeyError('oops')"),
        (["sample:Hangs"], {"timeout": "2s"}, "timed out"),
        (["sample:Misspelt"], {}, "has on_job_succeded"),
        (["plian"], {}, "one of these: dormant, early, plain"),
        (["absent:Class"], {}, "cannot be loaded"),
        (["plain"], {"python": "false"}, "install the package weft-client"),
    ]:
        workflow = with_plugins(hosting, selection, ["a"], **fields)
        assert workflow.status().state == "completed"
        assert complaint in reports(workflow)
    assert Path("heard").read_text() == "Plain a\n"


def test_the_plugin_in_the_docs(hosting: weft.Client) -> None:
    Path("budget.py").write_text(blocks("how-to/hooks.md", "python")[0])
    workflow = with_plugins(hosting, ["budget:Budget"], ["cheap", "costly"], python=sys.executable)
    assert {job["name"]: job["status"] for job in workflow.jobs()} == {
        "cheap": "completed",
        "costly": "canceled",
    }
    assert reports(workflow) == ""
