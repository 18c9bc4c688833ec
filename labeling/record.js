// The recording page: check the sensors, follow the cues, make a model.

import { Angles } from "./angles.js";
import { allowSound, drawCue } from "./cues.js";
import { showForecast } from "./forecast.js";
import { byId, downloadController, inWords, make, order, poll, setText, warn, work, working } from "./live.js";
import { showPlaces } from "./places.js";
import { Sensors } from "./sensors.js";

const SWITCHES = ["efforts", "pairs", "positions", "everyday", "ramps", "until_good"];
const NUMBERS = ["repetitions", "hold_s", "rest_s"];
const USUAL_MOTIONS = 6;
const FAULTS = {
  stalled: "No samples are coming. Check the sensors' base. The cues wait.",
  disconnected: "The source is lost, and is being connected again. The cues wait, and the gap stays in the recording.",
  lagging: "The samples come late. Close other programs.",
  ended: "The file has been played to its end. Start plays it from its beginning.",
};
let state, stateAt, sensors, angles, built;

function fillForm({ plan, last }) {
  setText(byId("last"), last ? `As in ${last}.${plan.repetitions === 1 ? " One round will do, if the sensors lie as they did." : ""}` : "");
  byId("left").checked = plan.side === "left";
  const chosen = plan.motions.length ? plan.motions : plan.known.slice(0, USUAL_MOTIONS);
  byId("choices").replaceChildren(...plan.known.map((motion) => make(
    "label", {}, make("input", { type: "checkbox", value: motion, checked: chosen.includes(motion) }), inWords(motion),
  )));
  byId("more").value = chosen.filter((motion) => !plan.known.includes(motion)).join(", ");
  for (const key of NUMBERS) byId(key).value = plan[key];
  byId("angles").value = Object.entries(plan.angles_deg)
    .flatMap(([motion, angles]) => angles.map((angle) => `${motion}=${angle}`))
    .join(", ");
  byId("person").value = plan.person ?? "";
  for (const key of SWITCHES) byId(key).checked = plan[key];
  document.querySelector("details").open = Boolean(document.querySelector("details :checked") || byId("angles").value);
}

function showCues({ paused, answered, total, missed, rounds }) {
  byId("progress").value = total ? answered / total : 0;
  setText(byId("pause"), paused ? "Go on" : "Pause");
  setText(byId("cue-note"), [
    total && `${answered} of ${total}.`, rounds && "Asking again for what the model is unsure of.", missed && `No response to ${missed}.`,
  ].filter(Boolean).join(" "));
  byId("redo").disabled = !total;
}

function showModel({ cued, can_train: canTrain, making, model, source }) {
  setText(byId("recorded"), `${cued.events} events in ${Math.round(cued.seconds)} s${cued.simulated ? ", simulated" : ""}`);
  setText(byId("recording"), cued.recording);
  const never = cued.never_answered.join(", ");
  setText(byId("unanswered"), never && `No muscle responded to: ${never}. Move a sensor onto its muscle, and record again.`);
  const notes = [...cued.angle_faults.map((text) => [text, "weak"]), ...Object.entries(cued.angles).map((pair) => [pair.join(": "), "quiet"])];
  if (byId("angle-notes").textContent !== notes.map(([text]) => text).join("")) {
    byId("angle-notes").replaceChildren(...notes.map(([text, className]) => make("li", { className }, text)));
  }
  byId("train").hidden = !canTrain || !cued.events;
  const words = making ? "Making the model…" : working();
  for (const id of ["train", "again", "leave-out"]) byId(id).disabled = Boolean(words);
  for (const id of ["practise", "export", "export-c"]) byId(id).disabled = Boolean(words || !model);
  setText(byId("working"), words);
  byId("work").hidden = !words;
  byId("verdict").hidden = !model;
  if (!model || byId("verdict").dataset.shown === JSON.stringify(model)) return;
  byId("verdict").dataset.shown = JSON.stringify(model);
  byId("verdict-title").className = model.problems.length ? "bad" : "good";
  setText(byId("verdict-title"), model.heading);
  byId("findings").replaceChildren(...[...model.problems, ...model.advice, ...model.position_lines, ...model.notes].map((text) => make("li", {}, text)));
  byId("leave-out").hidden = !model.leave_out.length;
  setText(byId("leave-out"), `Leave out ${model.leave_out.map(inWords).join(" and ")}, and use the others`);
  showForecast(byId("confusion"), model.forecast, model.motions ?? []);
  setText(byId("model-path"), `To use it later:\nemgvision practice --weights "${model.path}" --source ${source} --out "${model.folder}"`);
}

function show(answer, at) {
  if (!answer) return void (state &&= { ...state, fault: "stalled" });
  const layout = JSON.stringify([answer.sensors, answer.inertial]); // The server may have been started again with others.
  if (layout !== built) {
    built = layout;
    sensors = new Sensors(byId("sensors"), answer.sensors, answer.last_names);
    angles = new Angles(answer.inertial, answer.joints);
    fillForm(answer);
  }
  [state, stateAt] = [answer, at];
  sensors.update(state);
  angles.update(state.angles);
  setText(byId("source"), `${state.source}: ${state.sensors.length} sensors at ${Number(state.rate_hz.toFixed(1))} Hz`);
  byId("simulated").hidden = !state.simulated;
  warn("source", state.error ?? (state.step === "model" ? "" : FAULTS[state.fault]));
  for (const step of ["check", "cues", "model"]) {
    byId(step).hidden = step !== state.step;
    document.querySelector(`[data-step="${step}"]`).classList.toggle("current", step === state.step);
  }
  if (state.cues) showCues(state.cues);
  if (state.cued) showModel(state);
}

function draw() {
  requestAnimationFrame(draw);
  if (state?.step === "check") [sensors, angles].forEach((part) => part.draw());
  if (state?.cues) drawCue(state.cues, (performance.now() - stateAt) / 1000, state.fault !== "lagging" && FAULTS[state.fault]);
}

const tickedMotions = () => [...byId("choices").querySelectorAll(":checked")].map((box) => box.value);
const act = (action) => order("act", { action });
const togglePause = () => act(state.cues.paused ? "resume" : "pause");

byId("check").onsubmit = (event) => event.preventDefault();
byId("begin").onclick = async () => {
  if (!byId("check").reportValidity()) return;
  allowSound();
  if (!await angles.isTaken) return;
  order("begin", {
    names: sensors.names,
    motions: [...tickedMotions(), ...byId("more").value.split(",").filter((name) => name.trim())],
    angles: byId("angles").value,
    person: byId("person").value,
    side: byId("left").checked ? "left" : "right",
    ...Object.fromEntries(NUMBERS.map((key) => [key, byId(key).valueAsNumber])),
    ...Object.fromEntries(SWITCHES.map((key) => [key, byId(key).checked])),
  });
};
byId("show-places").onclick = () => {
  byId("places").showModal();
  showPlaces(byId("places-arm"), byId("places-list"), tickedMotions(), state.plan.muscles, byId("left").checked);
};
byId("pause").onclick = () => { allowSound(); togglePause(); };
byId("redo").onclick = () => act("redo");
byId("finish").onclick = () => act("finish");
byId("train").onclick = () => work("Training, for about two minutes…", () => order("model", { train: true }));
byId("leave-out").onclick = () => work("Making the model…", () => order("leave-out"));
byId("again").onclick = () => work("Connecting…", () => order("again"));
byId("export").onclick = () => work("Checking the controller…", () => downloadController(false, state.model));
byId("export-c").onclick = () => work("Checking the controller…", () => downloadController(true, state.model));
byId("practise").onclick = async () => { if (await work("Connecting…", () => order("practise"))) location.assign("practice.html"); };
addEventListener("keydown", (event) => {
  const action = { " ": togglePause, r: () => act("redo") }[event.key];
  if (!state?.cues || !action || event.ctrlKey || event.metaKey || event.repeat) return;
  event.preventDefault();
  document.activeElement.blur();
  action();
});
// A hidden tab draws nothing, so its cues would go unseen.
document.addEventListener("visibilitychange", () => { if (document.hidden && state?.cues?.cue) act("hidden"); });

poll("sitting", () => ({ since: sensors?.count ?? 0 }), show);
draw();
