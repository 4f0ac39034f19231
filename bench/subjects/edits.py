"""Whether one job costs more to look up, edit, add, spawn or delete in a larger workflow."""

import http.client
import json
import time
from collections import defaultdict
from statistics import median
from typing import Any

from .. import specs
from ..frame import Bench
from ..sandbox import Server, check

ROUNDS_PER_REPEAT = 8


class Workflow:
    """The standard workflow at one size, with one job claimed so that it can spawn."""

    def __init__(self, server: Server, jobs: int) -> None:
        self.connection = http.client.HTTPConnection(server.authority)
        self.token = server.token_file.read_text().strip()
        self.stage = jobs // len(specs.STAGES)
        self.times: dict[str, list[float]] = defaultdict(list)
        self.call("start", "POST", "/workflows/1/initialize_jobs")
        self.parent = self.call("start", "POST", "/workflows/1/claim_next_jobs?limit=1")["jobs"][0]["id"]
        del self.times["start"]

    def call(self, what: str, method: str, path: str, body: object = None) -> Any:  # noqa: ANN401
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        start = time.perf_counter()
        self.connection.request(method, f"/api/v1{path}", json.dumps(body) if body else None, headers)
        reply = self.connection.getresponse()
        text = reply.read()
        self.times[what].append(time.perf_counter() - start)
        check(reply.status == 200, f"{method} {path} gave {text[:300]!r}")
        return json.loads(text)

    def do_each_once(self, turn: int, turns: int) -> None:
        """The turns are spread over the stages. A job of the second has files and links both ways."""
        number = 2 + turn * (self.stage - 2) // turns
        job, new = self.stage + number, {"name": f"new_{turn}", "command": "true"}
        self.call("look up by id", "GET", f"/jobs/{job}")
        found = self.call("look up by name", "GET", f"/jobs?workflow_id=1&exact_name=clean_{number}")
        check([item["id"] for item in found["items"]] == [job], f"clean_{number} is not job {job}")
        self.call("edit", "PUT", f"/jobs/{number}", {"priority": turn + 1})
        self.call("add", "POST", "/jobs", new | {"workflow_id": 1, "depends_on_job_ids": [job]})
        self.call(
            "spawn", "POST", f"/jobs/{self.parent}/spawn_jobs", {"jobs": [new | {"name": f"kid_{turn}"}]}
        )
        self.call("delete", "DELETE", f"/jobs/{job}")
        self.call("delete from a join", "DELETE", f"/jobs/{job + self.stage}")


def run(bench: Bench) -> None:
    sizes, turns = [1000, bench.scaled(1_000_000)], min(200, bench.repeats * ROUNDS_PER_REPEAT)
    with bench.sandbox() as one, bench.sandbox() as other, one.server() as first, other.server() as second:
        for sandbox, jobs in zip([one, other], sizes, strict=True):
            sandbox.weft("create", sandbox.write_spec(specs.standard_million(jobs)))
        large = Workflow(second, sizes[1])
        small = Workflow(first, sizes[0])
        for turn in range(turns):
            small.do_each_once(turn, turns)
            large.do_each_once(turn, turns)
    print(f"\nOne job among {sizes[0]:,} and among {sizes[1]:,}, as the median of {turns} requests")
    for what in small.times:
        few, many = (1000 * median(workflow.times[what]) for workflow in (small, large))
        bench.target(f"{what}: {few:.2f} and {many:.2f} ms, so the ratio is", many / few, at_most=2)
