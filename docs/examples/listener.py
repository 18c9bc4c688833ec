"""A controller's side of `emgvision stream --to "tcp://127.0.0.1:PORT?ack=1"`: python listener.py PORT

It obeys only the newest decision, and only while that is fresh. It prints each change where a real one drives motors.
"""

import json
import socket
import sys
import time

MAX_AGE_S = 0.1  # on another computer, keep the two clocks within a few milliseconds of each other


def robot_state() -> dict:
    """Your encoders and your switch go here, as in {"joints": {"elbow": 61.2}, "enabled": True}."""
    return {}


def follow(link: socket.socket) -> None:
    link.settimeout(MAX_AGE_S)
    unread, newest, obeyed = b"", (0.0, -1), None
    while True:
        try:
            if not (received := link.recv(1 << 20)):
                return
        except TimeoutError:
            command = "stop: no decision"
        else:
            *lines, unread = (unread + received).split(b"\n")
            if not lines:
                continue
            decision = json.loads(lines[-1])  # all the earlier lines are out of date
            place = decision.get("started_s", 0.0), decision["seq"]  # a stream that has started later counts anew
            if place <= newest or time.time() - decision["sent_s"] > MAX_AGE_S:
                command = "stop: old decision"
            elif decision["state"] != "ok":
                command = f"stop: {decision['state']}"
            else:
                command = decision["motion"] or "hold"
            newest = max(newest, place)
            link.sendall(json.dumps({"seq": newest[1], **robot_state()}).encode() + b"\n")
        if command != obeyed:
            print(obeyed := command, flush=True)


with socket.create_server(("127.0.0.1", int(sys.argv[1]))) as server:
    print("listening on port", server.getsockname()[1], flush=True)
    while True:
        with server.accept()[0] as connection:
            try:
                follow(connection)
            except ConnectionError:
                print("stop: connection lost", flush=True)
            else:
                print("stop: connection closed", flush=True)
