// Each motion's activation as a bar, with sliders for its threshold and its gain.

import { byId, inWords, make, order, setText } from "./live.js";

const FULL_BAR = 2;
let rows = [], sent = Promise.resolve(), waiting = 0;

function slider(motion, key, title, most, step, unit) {
  const input = make("input", { type: "range", min: 0, max: most, step, ariaLabel: `${title} of ${inWords(motion)}` });
  const value = make("span");
  input.oninput = () => {
    const given = { motion, key, value: input.valueAsNumber };
    waiting += 1;
    sent = sent.then(() => order("tuning", given)).finally(() => setTimeout(() => { waiting -= 1; }, 100)); // in order
  };
  return { key, input, value, unit, node: make("div", { className: "slider" }, make("span", {}, title), input, value) };
}

export function buildTuning({ classes, joints, tuning }) {
  rows = classes.map((motion) => {
    const joint = joints.find((one) => Object.hasOwn(one.motions, motion)), own = joint && tuning[motion], sliders = [];
    if (joint) sliders.push(slider(motion, "threshold", "Threshold", Math.max(1, own.threshold), 0.01, ""));
    if (joint?.torque_limit_nm) {
      sliders.push(slider(motion, "gain_nm", "Gain", Math.min(200, Math.max(2 * joint.torque_limit_nm, own.gain_nm)), 0.05, " N·m"));
    }
    const [bar, mark] = [make("progress", { max: FULL_BAR, value: 0 }), make("i", { hidden: !joint })];
    const label = make("label", {}, inWords(motion), make("span", { className: "bar" }, bar, mark));
    return { motion, bar, mark, label, sliders };
  });
  byId("efforts").replaceChildren(...rows.flatMap(({ label, sliders }) => [label, ...sliders.map((one) => one.node)]));
}

export function showTuning({ decision, joints, tuning, joint_map: map, is_tuned: isTuned }) {
  const levels = decision.activation ?? {};
  for (const { motion, bar, mark, label, sliders } of rows) {
    const under = decision.motions.find((one) => one.motion === motion);
    bar.value = Object.hasOwn(levels, motion) ? levels[motion] : under?.effort ?? 0;
    label.classList.toggle("on", Boolean(under));
    if (sliders.length) mark.style.left = `${100 * Math.min(1, tuning[motion].threshold / FULL_BAR)}%`;
    for (const { key, input, value, unit } of sliders) {
      if (!waiting) input.value = tuning[motion][key];
      setText(value, `${tuning[motion][key].toFixed(2)}${unit}`);
    }
  }
  byId("save-tuning").disabled = !isTuned;
  const gains = joints.some((joint) => joint.torque_limit_nm) ? "" : ' Gains are for joints with mode = "assist".';
  setText(byId("joint-map"), `${isTuned ? "Not saved yet." : map ? `As in ${map}.` : ""}${gains}`);
}

byId("save-tuning").onclick = () => sent.then(() => order("joints"));
