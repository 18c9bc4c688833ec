// The practice page: a virtual arm that the live controller drives, and the target test.

import { POSES, drawArm } from "./arm.js";
import { byId, downloadController, inWords, make, order, poll, setText, warn, work, working } from "./live.js";
import { buildTuning, showTuning } from "./tuning.js";

const FIGURES = {
  completion_rate: ["Completed", (share) => `${Math.round(100 * share)} %`],
  time_s: ["Time to a target", (seconds) => `${seconds.toFixed(1)} s`],
  overshoots: ["Overshoots for each", (count) => count.toFixed(2)],
  path_efficiency: ["Path efficiency", (share) => `${Math.round(100 * share)} %`],
  throughput_bits_s: ["Throughput", (rate) => `${rate.toFixed(2)} bit/s`],
  stops: ["Cut short by a stop", String],
};
let gauges, cells, built, latest;

function build({ joints }) {
  for (const id of ["joints", "results"]) byId(id).replaceChildren();
  gauges = joints.map((joint) => {
    const [band, marker, value] = [make("div", { className: "band" }), make("div", { className: "marker" }), make("span")];
    const track = make("div", { className: "track" }, band, marker);
    byId("joints").append(make("div", { className: "gauge" }, make("span", {}, joint.name), track, value));
    // The drawing knows a joint by its motions, whatever the joint map calls it and whichever way that counts.
    const motion = Object.keys(joint.motions).find((name) => Object.hasOwn(POSES, name));
    const drawn = motion && [POSES[motion][0], Math.sign(POSES[motion][1]) * joint.motions[motion]];
    return { ...joint, band, marker, value, drawn };
  });
  cells = Object.entries(FIGURES).map(([key, [title, format]]) => {
    const cell = make("td", { id: key });
    byId("results").append(make("tr", {}, make("td", {}, title), cell));
    return { key, format, cell };
  });
}

function status({ state, motions, unknown, unmapped = [], torques_nm: torques }) {
  if (state !== "ok") return [`STOP: ${inWords(state)}`, "bad"];
  if (unknown) return [torques ? "Unknown movement: only assisting" : "Unknown movement: holding still", "weak"];
  const names = [...motions.map((one) => inWords(one.motion)), ...unmapped.map((one) => `${inWords(one)} (no joint)`)];
  return names.length ? [names.join(" + "), motions.length ? "good" : "weak"] : ["Rest", ""];
}

function showJoints(angles, torques, test, side) {
  const target = test?.target_deg ?? {};
  for (const { name, low, high, band, marker, value } of gauges) {
    const percent = (degrees) => `${100 * degrees / (high - low)}%`;
    marker.style.left = percent((angles[name] ?? 0) - low);
    setText(value, `${Math.round(angles[name] ?? 0)}°${Object.hasOwn(torques, name) ? `, ${torques[name].toFixed(1)} N·m` : ""}`);
    band.hidden = !Object.hasOwn(target, name);
    if (band.hidden) continue;
    band.style.left = percent(target[name] - test.tolerance_deg - low);
    band.style.width = percent(2 * test.tolerance_deg);
    band.style.background = test.held ? "#3fb950" : "";
  }
  const drawn = gauges.filter((gauge) => gauge.drawn);
  const pose = (of) => Object.fromEntries(drawn.map(({ name, drawn: [joint, sign] }) => [joint, sign * (of[name] ?? 0)]));
  const layers = [[pose({ ...angles, ...target }), "#8a6d1f"], [pose(angles), "#58a6ff"]];
  drawArm(byId("arm"), drawn.map((gauge) => gauge.drawn[0]), layers.slice(test?.target_deg ? 0 : 1), side);
}

function showTest(test, simulated) {
  const done = test?.results.trials.length;
  const doing = test?.held ? "hold" : test?.target_deg ? `reach ${Object.keys(test.target_deg).join(" and ")}` : "relax";
  const ended = test?.cut_short
    ? "The test ends here: no motion leads to a further target. Give each joint a motion in both directions."
    : `The test is done${simulated ? ", by a simulated wearer" : ""}.`;
  setText(byId("task"), !test ? "" : done === test.count ? ended : `Target ${done + 1} of ${test.count}: ${doing}`);
  for (const { key, format, cell } of cells) setText(cell, test?.results[key] == null ? "–" : format(test.results[key]));
  setText(byId("saved"), test?.saved ? `Saved as ${test.saved}` : "");
  byId("end").disabled = !test;
}

function show(state) {
  if (!state) return setText(byId("status"), "Not running");
  const layout = JSON.stringify([state.joints, state.classes]); // The server may have been started again with others.
  if (layout !== built) [build, buildTuning].forEach((part) => part(state));
  [built, latest] = [layout, state];
  const [text, look] = status(state.decision);
  setText(byId("status"), text);
  byId("status").className = look;
  setText(byId("reason"), state.reason);
  warn("drift", state.warning);
  warn("failure", state.failure);
  byId("simulated").hidden = !state.simulated;
  showTuning(state);
  showJoints(state.decision.joints ?? {}, state.decision.torques_nm ?? {}, state.test, state.side);
  showTest(state.test, state.simulated);
  setText(byId("model-name"), state.model);
  setText(byId("verdict"), state.verdict.heading);
  byId("verdict").className = { good: "good", unchecked: "weak" }[state.verdict.grade] ?? "bad";
  setText(byId("problems"), state.verdict.problems.join(" "));
  showWork(state);
}

function showWork({ refit, refitted_share: share, can_refit: canRefit }) {
  const words = working() || (share === null ? "" : "Refitting…"), bar = byId("work");
  setText(byId("refitted"), words || refit);
  bar.hidden = !words;
  if (share === null) bar.removeAttribute("value");
  else bar.value = share;
  byId("refit").disabled = Boolean(words) || !canRefit;
  for (const id of ["export", "export-c", "one"]) byId(id).disabled = Boolean(words);
  byId("two").disabled = Boolean(words) || gauges.length < 2;
}

function mayEndTest() {
  const done = latest.test?.results.trials.length;
  return !latest.test || done === latest.test.count || confirm(`The test is at target ${done + 1} of ${latest.test.count}. End it, and lose its results?`);
}

["end", "one", "two"].forEach((id, joints) => { byId(id).onclick = () => mayEndTest() && order("test", {}, { joints }); });
byId("take-rest").onclick = () => order("rest");
byId("refit").onclick = () => mayEndTest() && work("Refitting…", () => order("refit"));
byId("export").onclick = () => work("Checking the controller…", () => downloadController(false, latest.verdict));
byId("export-c").onclick = () => work("Checking the controller…", () => downloadController(true, latest.verdict));
poll("practice", () => ({}), show);
