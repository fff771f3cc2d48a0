"""Handing blocks to a Dask cluster. Dask is imported only when one is used.

The work, with its factor, travels as a worker plugin. The scheduler sends that once to each worker, also to one
that starts or restarts later, so a task is only a block's seed and any worker can take it. A tile of a large
region travels as a task of its own.
"""

import pickle
import secrets
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

import regionrisk
from regionrisk.core.errors import InputError, warn
from regionrisk.core.interrupts import on_interrupt
from regionrisk.parallel.memory import reuse_freed

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS = 4
PATIENCE_SECONDS = 10.0  # between looks for workers while a block is awaited: enough for one to restart


@contextmanager
def connected(scheduler: "str | Client") -> Iterator["Client"]:
    """A client for an address, closed afterwards. A client that is given stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask. Install the extra: pip install ".[cluster]".') from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(str(scheduler), timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler!r} ({error}). Start one with `dask scheduler`, and give the "
            "address that it prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield client


def threads(client: "Client") -> int:
    return sum(client.nthreads().values())


class _Pending:
    """A block on the cluster."""

    def __init__(self, client: "Client", future: "Future") -> None:
        self._client = client
        self._future = future

    def result(self) -> Any:
        """Wait for it, and say so if no worker is there to run it."""
        warned = False
        while not self._future.done():
            try:
                return self._future.result(timeout=PATIENCE_SECONDS)
            except TimeoutError:
                if not warned and not threads(self._client):
                    _warn_of_no_workers(self._client)
                    warned = True
        return self._future.result()


def _warn_of_no_workers(client: "Client") -> None:
    address = client.scheduler.address if client.scheduler else "ADDRESS"
    warn(
        "the Dask scheduler has no workers, so the run waits for one. "
        f"Start one with `dask worker {address}`, or stop the run and leave out the scheduler.",
        rank="live",
    )


@contextmanager
def shipped(client: "Client", work: Callable[[Any], Any]) -> Iterator[Callable[[Any], _Pending]]:
    """Put `work` on every worker, and give a function that submits a block to it."""
    from distributed import KilledWorker, WorkerPlugin
    from distributed.comm import CommClosedError

    class Cargo(WorkerPlugin):
        """Bytes alone, so that the scheduler need not load the science."""

        def __init__(self, pickled: bytes) -> None:
            self.pickled = pickled

        def setup(self, worker: Any) -> None:
            self.work = pickle.loads(self.pickled)
            self.pickled = b""

    name = f"regionrisk-{secrets.token_hex(8)}"
    version = regionrisk.__version__
    remedy = f"Install regionrisk {version}, and the same Python and Dask, on the scheduler and every worker."

    def submit(block: Any) -> _Pending:
        # The scheduler is meant to hold a tile, however large, so that it can run again if its worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = client.submit(_run, name, version, block, key=f"regionrisk-{secrets.token_hex(16)}")
        return _Pending(client, future)

    def unload() -> None:
        if client.status == "running":
            with suppress(OSError, ValueError, KeyError, CancelledError):  # the cluster, or the plugin, is gone
                client.unregister_worker_plugin(name)

    def unload_in_haste() -> None:
        thread = threading.Thread(target=unload, daemon=True)
        thread.start()
        thread.join(CONNECT_SECONDS)

    if not threads(client):
        _warn_of_no_workers(client)
    try:
        with on_interrupt(unload_in_haste):
            client.register_plugin(Cargo(pickle.dumps(work, pickle.HIGHEST_PROTOCOL)), name=name)
            yield submit
    except (ImportError, _OtherVersionError) as error:
        raise InputError(f"the cluster cannot run this job ({error}). {remedy}") from None
    except KilledWorker:
        raise OSError("one block killed several Dask workers. Give them more memory, or fewer threads") from None
    except (CancelledError, CommClosedError) as error:
        raise ConnectionError(f"the Dask scheduler was lost ({error})") from None
    finally:
        unload()


def packed(task: Callable[[], Any]) -> bytes:
    return pickle.dumps(task, pickle.HIGHEST_PROTOCOL)


def unpacked(task: bytes) -> Any:
    """On a worker: the result of a task that was `packed`."""
    return pickle.loads(task)()


class _OtherVersionError(Exception):
    pass


def _run(name: str, version: str, block: Any) -> Any:
    """On a worker: do one block of the work that was shipped as `name`."""
    from distributed import get_worker

    if regionrisk.__version__ != version:
        raise _OtherVersionError(f"a worker has regionrisk {regionrisk.__version__}")
    threadpool_limits(1, "blas")  # as on threads, so that sums run in the same order
    reuse_freed()
    cargo: Any = get_worker().plugins[name]
    return cargo.work(block)
