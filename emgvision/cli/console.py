"""The terminal of `emgvision stream`: the muscles' levels, the decision, the delay, and the emergency-stop key."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from emgvision.cli.output import printable

if TYPE_CHECKING:
    from emgvision.decision import Motion
    from emgvision.live.session import Session

_BAR = 30
# Modes of a Windows console. With line input, Ctrl-S pauses the output and never reaches us; with quick edit, a click
# does that, and takes the next key too. Quick edit can be changed only together with the extended flags.
_LINE_INPUT, _ECHO_INPUT, _QUICK_EDIT, _EXTENDED_FLAGS = 0x02, 0x04, 0x40, 0x80


@contextlib.contextmanager
def watching_keys(session: "Session") -> Iterator[None]:
    """Let any key but q and r be the emergency stop of `session`. In a hurry, any key is the one that gets hit.

    So those two stop the joints at once as well.
    """
    if not sys.stdin or not sys.stdin.isatty():
        yield
        return
    done = threading.Event()

    def watch(next_key: Callable[[], str]) -> None:
        while not done.is_set():
            if (key := next_key()).casefold() == "q":
                session.request = "quit"
            elif key.casefold() == "r":
                session.wants_rest = True
            elif key:
                session.emergency = True

    with _keyboard(done) as next_key:
        thread = threading.Thread(target=watch, args=(next_key,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join(0.2)


@contextlib.contextmanager
def _keyboard(done: threading.Event) -> Iterator[Callable[[], str]]:
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        kernel, mode = ctypes.windll.kernel32, ctypes.c_ulong()
        console = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno()))
        kernel.GetConsoleMode(console, ctypes.byref(mode))
        kernel.SetConsoleMode(console, mode.value & ~(_LINE_INPUT | _ECHO_INPUT | _QUICK_EDIT) | _EXTENDED_FLAGS)
        try:
            yield lambda: msvcrt.getwch() if not done.wait(0.01) and msvcrt.kbhit() else ""
        finally:
            kernel.SetConsoleMode(console, mode.value | _EXTENDED_FLAGS)
    else:
        import select
        import termios
        import tty

        terminal = sys.stdin.fileno()
        before = termios.tcgetattr(terminal)
        tty.setcbreak(terminal)
        # The terminal would keep Ctrl-S and Ctrl-Q for flow control, and on some systems Ctrl-V and Ctrl-O.
        modes = termios.tcgetattr(terminal)
        modes[tty.IFLAG] &= ~termios.IXON
        modes[tty.LFLAG] &= ~termios.IEXTEN
        termios.tcsetattr(terminal, termios.TCSANOW, modes)
        try:
            # A terminal that has gone reads as empty, and that is a stop too.
            yield (
                lambda: (
                    os.read(terminal, 1).decode("latin-1") or " " if select.select([terminal], [], [], 0.05)[0] else ""
                )
            )
        finally:
            with contextlib.suppress(termios.error):
                termios.tcsetattr(terminal, termios.TCSADRAIN, before)


def view(session: "Session", shown: bool) -> contextlib.AbstractContextManager[object]:
    """A context that draws `session` in the terminal, if it is to be `shown`."""
    console = Console(stderr=True)
    if not shown or not console.is_terminal:
        return contextlib.nullcontext()
    return Live(console=console, get_renderable=lambda: _draw(session), refresh_per_second=8, redirect_stdout=False)


def _described(motion: "Motion") -> str:
    angle = "" if motion.angle_deg is None else f"  {motion.angle_deg:.0f}°"
    return f"{motion.motion}{angle}  score {motion.score:.2f}  effort {motion.effort:.1f}"


def _draw(session: "Session") -> RenderableType:
    if session.controller is None:
        return Text("Connecting…")
    names, decision = session.model.painter.encoding.channels, session.latest
    width = max(map(len, names))
    bars = [
        Text.assemble(
            f"{printable(name):<{width}} ",
            ("█" * (filled := min(_BAR, round(level * _BAR / 2.5))), "cyan"),
            ("·" * (_BAR - filled), "dim"),
        )
        for name, level in zip(names, session.controller.levels.tolist(), strict=True)
    ]
    if decision.state != "ok":
        reason = session.advisor and session.advisor.reason(decision.state)
        verdict = Text(printable(f"STOP ({decision.state})" + f": {reason}" * bool(reason)), "bold white on red")
    elif decision.motions:
        verdict = Text(printable("  +  ".join(map(_described, decision.motions))), "bold green")
    elif decision.unmapped:
        verdict = Text(printable(f"{', '.join(decision.unmapped)}: no joint of the map has it"), "yellow")
    else:
        verdict = Text("an unknown movement", "yellow") if decision.unknown else Text("rest")
    angles = "".join(f"   {printable(name)} {degrees:.0f}°" for name, degrees in (decision.angles_deg or {}).items())
    angles += "".join(f"   {printable(name)} {nm:+.1f} N·m" for name, nm in (decision.torques_nm or {}).items())
    status = f"t {decision.t:.1f} s   delay {1000 * session.delay_s:.1f} ms{angles}" + "   ARMED" * session.setup.armed
    keys = "Space, or any other key: emergency stop.  r: take the rest anew.  q: quit."
    return Group(*bars, verdict, Text(status), Text(keys, "dim"))
