"""A Dask cluster as the executor for slots or trials."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

from ..errors import InputError
from ..modem.pipeline import usable_cores

_CONNECT_S, _WORKERS_S = 10, 60


@contextlib.contextmanager
def executor(address: str | None, workers: int = 0) -> Iterator[tuple[Executor, int] | None]:
    """The cluster's executor and its number of threads, or None without an address.

    The address is a Dask scheduler's, or "local" to start `workers` processes here.
    """
    if not address:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            f"--cluster needs Dask; run {sys.executable} -m pip install 'dask[distributed]'"
        ) from None
    with contextlib.ExitStack() as stack:
        target: Any = address
        if target == "local":
            target = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers or usable_cores(),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            client = stack.enter_context(distributed.Client(target, timeout=_CONNECT_S))
            client.wait_for_workers(1, _WORKERS_S)
        except (OSError, ValueError, TimeoutError) as error:
            raise InputError(
                f"cannot use the cluster at {address} ({error}); start `dask scheduler` and a "
                "`dask worker` that has gr-cpscm, or give --cluster local"
            ) from None
        # Not "pure": hashing a slot to name its task would cost as much as sending it.
        yield client.get_executor(pure=False), max(1, sum(client.nthreads().values()))


@contextlib.contextmanager
def receiver_options(address: str | None, workers: int = 0) -> Iterator[dict]:
    """`workers` and `executor`, as a Receiver takes them."""
    with executor(address, workers) as found:
        yield {"executor": found[0], "workers": found[1]} if found else {"workers": workers}
