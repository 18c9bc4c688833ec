// In the sensor check: which inertial sensors lie on either side of each joint, and the angles that they give.

import { byId, cleared, make, order, setText } from "./live.js";

const JOINTS = ["elbow", "forearm", "wrist"];
const SHOWN_POINTS = 200, LEAST_SPAN_DEG = 40;

export class Angles {
  #choices;
  #rows = new Map();
  #sent = Promise.resolve();

  /** `chosen` has the sensors of each joint so far, the nearer one first. */
  constructor(sensors, chosen) {
    const menu = (label, none, value) => {
      const options = [make("option", { value: "" }, none), ...sensors.map((name) => make("option", { value: name }, name))];
      return Object.assign(make("select", { ariaLabel: label, onchange: () => this.#send() }, ...options), { value: value ?? "" });
    };
    this.#choices = [...new Set([...JOINTS, ...Object.keys(chosen)])].map((joint) => ({
      joint,
      near: menu(`The sensor before the ${joint}`, "still", chosen[joint]?.at(-2)),
      far: menu(`The sensor after the ${joint}`, "none", chosen[joint]?.at(-1)),
    }));
    byId("joint-sensors").hidden = !sensors.length;
    byId("joint-choices").replaceChildren(...this.#choices.flatMap(({ joint, near, far }) => [make("span", {}, joint), near, far]));
  }

  /** Whether the server has taken the choice, once it has answered. */
  get isTaken() { return this.#sent.then((taken) => taken !== false); }

  #send() {
    const used = this.#choices.filter(({ far }) => far.value);
    const joints = Object.fromEntries(used.map(({ joint, near, far }) => [joint, [near.value, far.value].filter(Boolean)]));
    this.#sent = this.#sent.then(() => order("angles", { joints }));
  }

  update(angles) {
    for (const [name, row] of this.#rows) if (!angles.some((one) => one.name === name)) this.#rows.delete(name) && row.node.remove();
    for (const { name, curve_deg: curve, note } of angles) {
      if (!this.#rows.has(name)) {
        const [canvas, value, verdict] = [make("canvas"), make("span"), make("span")];
        const node = make("div", { className: "sensor angle" }, make("span"), make("b", {}, name), canvas, value, verdict);
        byId("sensors").insertBefore(node, byId("sensors").querySelector(".sensor:not(.angle)"));
        this.#rows.set(name, { node, canvas, value, verdict });
      }
      const row = Object.assign(this.#rows.get(name), { curve }), known = curve.filter((one) => one !== null);
      setText(row.value, known.length ? `${Math.round(known.at(-1))}°` : "");
      setText(row.verdict, note || `${Math.round(Math.min(...known))}° to ${Math.round(Math.max(...known))}°. The cues settle its direction.`);
      Object.assign(row.verdict, { className: note ? "weak" : "good", title: note });
    }
  }

  draw() {
    for (const { canvas, curve } of this.#rows.values()) {
      const { context, width, height } = cleared(canvas);
      const [low, high] = [Math.min(-LEAST_SPAN_DEG / 2, ...curve), Math.max(LEAST_SPAN_DEG / 2, ...curve)];
      const y = (degrees) => 1 + (height - 2) * (high - degrees) / (high - low);
      Object.assign(context, { fillStyle: "#39414e", strokeStyle: "#fff", lineWidth: 1.5 });
      context.fillRect(0, y(0), width, 1);
      context.beginPath();
      curve.forEach((degrees, at) => {
        if (degrees !== null) context[curve[at - 1] === null ? "moveTo" : "lineTo"](width * (1 - (curve.length - 1 - at) / SHOWN_POINTS), y(degrees));
      });
      context.stroke();
    }
  }
}
