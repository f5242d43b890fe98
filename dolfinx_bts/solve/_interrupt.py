"""Ctrl-C, held back until all ranks can stop together."""

import contextlib
import signal
import threading
from collections.abc import Iterator

from mpi4py import MPI


class Interrupt:
    """Remembers a Ctrl-C. A second one stops the rank at once."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._pressed = comm, False

    def _handle(self, *_: object) -> None:
        if self._pressed:
            raise KeyboardInterrupt
        self._pressed = True

    @contextlib.contextmanager
    def deferred(self) -> Iterator[None]:
        """Hold Ctrl-C back, unless the program handles it in its own way."""
        ours = threading.current_thread() is threading.main_thread()
        before = signal.getsignal(signal.SIGINT)
        # gmsh.initialize() leaves SIG_DFL behind, which would kill the rank on the spot.
        if not ours or before not in (signal.default_int_handler, signal.SIG_DFL):
            yield
            return
        signal.signal(signal.SIGINT, self._handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before)

    def requested(self) -> bool:
        """Whether any rank has seen a Ctrl-C. Collective."""
        return self._comm.allreduce(self._pressed, op=MPI.LOR)

    def check(self) -> None:
        """Raise KeyboardInterrupt on all ranks if any has seen a Ctrl-C."""
        if self.requested():
            self._pressed = False
            raise KeyboardInterrupt
