"""Runs the workloads in two processes, since Numba compiles one function at a time in each."""

import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection, wait
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from ...errors import InputError
from . import record

NO_CACHE = "no folder can keep compiled kernels; set NUMBA_CACHE_DIR to a writable one"


def compile_missing() -> None:
    """Fill the kernel cache, with progress on stderr. Silent and quick if it is complete."""
    folder = record.cache_folder()
    if folder is None:
        raise InputError(NO_CACHE)
    if record.is_complete(folder):
        return
    from .workloads import AFTER_THE_SLOT, FIRST

    note, total, started = record.note_path(folder), len(FIRST) + len(AFTER_THE_SLOT), time.monotonic()
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    console.print(f"Compiling the kernels into {folder}. This takes a few minutes, once.")
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Compiling", total=total)
        for done, name in enumerate(share_out(list(FIRST), list(AFTER_THE_SLOT)), 1):
            bar.advance(task)
            if not console.is_terminal:
                console.print(f"  {done}/{total} {name}, at {time.monotonic() - started:.0f} s")
    note.write_text("\n".join(record.entries(folder)), encoding="utf-8")
    console.print(f"Compiled in {time.monotonic() - started:.0f} s.")


def share_out(first: list[str], later: list[str]) -> Iterator[str]:
    """Yields each workload's name as it ends. The `later` ones wait for the head of `first`."""
    context = multiprocessing.get_context("spawn")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ready, processes, idle, busy = list(first), [], list[Any](), dict[Any, str]()
    try:
        for _ in range(min(cores, 2)):
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
            theirs.close()
            processes.append(process)
            idle.append(ours)
        while ready or busy:
            while ready and idle:
                pipe = idle.pop()
                busy[pipe] = ready.pop(0)
                pipe.send(busy[pipe])
            answered: list[Any] = wait(list(busy))
            for pipe in answered:
                name = busy.pop(pipe)
                try:
                    failure = pipe.recv()
                except (EOFError, OSError):
                    failure = "its process died, perhaps for lack of memory"
                if failure:
                    raise OSError(f"could not compile the kernels for '{name}': {failure}")
                idle.append(pipe)
                if name == first[0]:
                    ready += later
                yield name
    finally:
        for process in processes:
            process.kill()  # safe: the cache writes each entry in one step
            process.join()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    while True:
        name = pipe.recv()
        try:
            from .workloads import AFTER_THE_SLOT, FIRST

            (FIRST | AFTER_THE_SLOT)[name]()
        except Exception as error:
            pipe.send(f"{type(error).__name__}: {error}")
        else:
            pipe.send(None)
