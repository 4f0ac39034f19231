"""The way to a server: one that is given, one that runs, or one that is started."""

import os
import ssl
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Self, TypeVar

from . import binary, mapping
from .api import Api, Json, Record, to_json
from .errors import WeftError
from .spec import Spec
from .status import Progress
from .workflow import Workflow

T = TypeVar("T")

URL_VARIABLES = ("WEFT_URL", "WEFT_API_URL", "TORC_API_URL")
USUAL_DATABASE = Path("weft_output/weft.db")


class Client:
    """Without a `url`, it uses the server that a `weft` command would, and starts one if there is none.

    A server that it starts keeps its workflows in `db`, and ends soon after its last client has left.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        db: str | os.PathLike[str] | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        if url and db:
            raise ValueError("`url` and `db` each choose a server; give one of them")
        database = Path(db).absolute() if db else None
        token = token or os.environ.get("WEFT_TOKEN")
        named = None if db else next(filter(None, map(os.environ.get, URL_VARIABLES)), None)
        # The command also knows the token of this user's own server.
        found = url or (named if token or not binary.find() else binary.running_server(database) or named)
        found = found or binary.running_server(database) or binary.start_server(database or USUAL_DATABASE)
        self.api = Api(found, token, tls)
        # An on-demand server stays for as long as a connection that has asked for /ping is open.
        self._presence = self.api.connection()
        try:
            self.api.send(self._presence, "GET", "/ping").read()
        except WeftError:
            self.close()
            raise

    def close(self) -> None:
        self._presence.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def create(self, spec: Spec | Record | str | os.PathLike[str]) -> Workflow:
        """Stores a spec that was built in code, or the one in a YAML, JSON, JSON5 or KDL file."""
        path = None if isinstance(spec, Spec | dict) else Path(spec).absolute()
        text = "" if path else to_json(spec.fields if isinstance(spec, Spec) else spec)
        # The command also sends the tables that a spec reads, and explains errors best.
        if binary.find():
            created = binary.Command(self.api, ["create", str(path or "-")], stdin=text).result()
            return Workflow(self.api, created["workflow_id"])
        file = {"name": path.name, "text": path.read_text()} if path else {"name": "spec.json", "text": text}
        created = self.api.post("/specs", {"spec": file, "submission_directory": os.getcwd()})
        return Workflow(self.api, created["workflow"]["id"])

    def workflow(self, which: int | str) -> Workflow:
        """The workflow with this id, or the newest with this name."""
        if isinstance(which, int):
            return Workflow(self.api, self.api.get(f"/workflows/{which}")["id"])
        for found in self.workflows(name=which, reverse_sort=True, limit=1):
            return Workflow(self.api, found["id"])
        raise KeyError(f"there is no workflow named {which!r}")

    def workflows(self, **filters: Json) -> Iterator[Record]:
        return self.api.items("/workflow_summaries", **filters)

    def map(
        self,
        function: Callable[..., T],
        items: Iterable[Json],
        *,
        name: str | None = None,
        requirements: Record | None = None,
        slurm: Record | None = None,
        progress: Progress = None,
        **options: Json,
    ) -> list[T]:
        """Calls the function once for each item, each in a job, and gives what it returns.

        An item that is a dict is passed as keywords. Items and results must be fit for JSON. The jobs run
        here with the `options` of `run`, or on Slurm with `slurm` as the options of `submit`.
        """
        if slurm is not None and options:
            raise ValueError(
                f"{', '.join(options)} cannot go with `slurm`; put the options of submit into that"
            )
        if not (items := list(items)):
            return []
        workflow = mapping.create(self.api, function, items, name, requirements)
        if slurm is None:
            workflow.run(progress=progress, **options)
        else:
            workflow.submit(**slurm)
            workflow.wait(progress=progress)
        return self.collect(workflow)

    def collect(self, workflow: Workflow) -> list[Json]:
        """What the calls of a `map` have returned so far, with None for those that have not."""
        return list(mapping.collect(workflow))
