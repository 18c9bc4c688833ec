// Shows the cues. The server gives each one's time on the signal's clock in advance, so it is shown on the dot.

import { POSES, drawArm } from "./arm.js";
import { byId, order, setText } from "./live.js";

const MOVE_S = 0.5, DEMONSTRATION_S = 1.2;
const LONG_WORDS = 20;
const PITCHES_HZ = { go: 880, rest: 440 };
let sound, shown;

/** Browsers allow sound only after a click. */
export function allowSound() {
  sound ??= new AudioContext();
}

function beep(pitchHz) {
  if (!sound || !pitchHz) return;
  const tone = new OscillatorNode(sound, { frequency: pitchHz });
  tone.connect(new GainNode(sound, { gain: 0.2 })).connect(sound.destination);
  tone.start();
  tone.stop(sound.currentTime + 0.15);
}

/** `cues` is the server's state as it was `ageS` ago. `fault` says why the source is not sending, if it is not. */
export function drawCue(cues, ageS, fault) {
  const cue = cues.cue, nowS = cues.now_s + (fault ? 0 : ageS);
  const idle = cues.judging ? "judging" : cues.has_cues ? "rest" : "free";
  const running = !cue ? idle : nowS < cue.start_s ? "next" : nowS < cue.end_s ? "go" : "rest";
  const phase = cues.paused || fault ? "paused" : running;
  if (shown !== `${phase} ${cue?.start_s}`) {
    shown = `${phase} ${cue?.start_s}`;
    beep(PITCHES_HZ[phase]);
    if (phase === "go") order("act", { action: "shown" });
  }
  byId("cue").dataset.phase = phase;
  const isRamp = Boolean(cue) && cue.efforts[1] > cue.efforts[0];
  byId("ramp").hidden = !isRamp || phase === "paused";
  if (isRamp) {
    const [first, last] = cue.efforts, done = Math.max(0, (nowS - cue.start_s) / (cue.end_s - cue.start_s));
    byId("ramp-asked").value = phase === "rest" ? 0 : first + (last - first) * done;
    byId("ramp-own").value = cues.effort ?? 0;
  }
  const move = phase === "next" && cue.move;
  setText(byId("cue-position"), move ? `${move}.` : cue?.position && phase !== "paused" ? `Arm ${cue.position}` : "");
  byId("cue-position").classList.toggle("new", Boolean(move));
  setText(byId("cue-lead"), { next: "Relax. Next:", go: isRamp ? "Now, and follow the bar:" : "Now, and hold:" }[phase] ?? "");
  setText(byId("cue-words"), { paused: "Paused", rest: "Relax", judging: "Relax", free: "Recording" }[phase] ?? cue.words);
  byId("cue-words").classList.toggle("long", byId("cue-words").textContent.length > LONG_WORDS);
  const seconds = { next: cue?.start_s - nowS, go: cue?.end_s - nowS, free: nowS }[phase];
  setText(byId("countdown"), seconds ? String(Math.ceil(seconds)) : "");

  const poses = phase === "paused" ? [] : (cue?.motions ?? []).filter((m) => Object.hasOwn(POSES, m)).map((m) => POSES[m]);
  const reason = fault || `${cues.pause_reason} Press Space to go on.`.trim();
  const hint = { rest: "", judging: "Checking what has been recorded…", paused: reason }[phase];
  setText(byId("cue-hint"), hint ?? poses.map((pose) => pose[2]).join(", and "));
  const share = {
    next: (nowS % DEMONSTRATION_S) / MOVE_S, go: (nowS - cue?.start_s) / MOVE_S, rest: 1 - (nowS - cue?.end_s) / MOVE_S,
  }[phase];
  const pose = Object.fromEntries(poses.map(([joint, degrees]) => [joint, degrees * Math.min(1, Math.max(0, share))]));
  drawArm(byId("arm"), Object.keys(pose), [[{}, "#30353f"], [pose, phase === "go" ? "#e8ecf1" : "#6e7a8a"]], cues.side);
}
