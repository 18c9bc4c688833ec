// The check of the sensors: a row for each, with its name, its live trace and its verdict.

import { cleared, make, setText } from "./live.js";

const SHOWN_BINS = 500;

export class Sensors {
  count = 0;
  #bins = [];
  #rows;

  /** `lastNames` are the muscles of the sensors that the last sitting used, by their rows. */
  constructor(parent, sensors, lastNames) {
    this.#rows = sensors.map(([row, name]) => ({
      row,
      used: make("input", { type: "checkbox", checked: !lastNames || row in lastNames, ariaLabel: `Use ${name}` }),
      name: make("input", { value: lastNames?.[row] ?? name, title: name, maxLength: 60, ariaLabel: `The muscle under ${name}` }),
      canvas: make("canvas"),
      scale: make("span", { className: "quiet" }),
      verdict: make("span"),
    }));
    const lines = this.#rows.map((one) => [one.used, one.name, one.canvas, one.scale, one.verdict]);
    parent.replaceChildren(...lines.map((parts) => make("div", { className: "sensor" }, ...parts)));
  }

  /** The name of each sensor that is ticked, by its row in the source. */
  get names() {
    return Object.fromEntries(this.#rows.filter((one) => one.used.checked).map((one) => [one.row, one.name.value]));
  }

  update({ traces, verdicts, unit }) {
    if (traces.count < this.count) this.#bins = [];
    this.count = traces.count;
    this.unit = unit ?? "";
    this.#bins = this.#bins.concat(traces.bins).slice(-SHOWN_BINS);
    verdicts.forEach(({ verdict, advice, ratio }, place) => {
      const node = this.#rows[place].verdict, times = `${ratio.toFixed(1)} times its rest`;
      node.className = ["good", "weak"].includes(verdict) ? verdict : "bad";
      node.title = advice;
      setText(node, { good: `good: ${times}`, weak: `weak so far: ${times}` }[verdict] ?? `${verdict}: ${advice}`);
    });
  }

  draw() {
    const views = this.#rows.map((one) => cleared(one.canvas));
    this.#rows.forEach((one, place) => {
      const { context, width, height } = views[place], step = width / SHOWN_BINS;
      const most = this.#bins.reduce((top, bin) => Math.max(top, -bin[2 * place], bin[2 * place + 1]), 1e-9);
      const decade = 10 ** Math.floor(Math.log10(most)), top = decade * [2, 5, 10].find((n) => n * decade >= most);
      const [left, perUnit] = [width - this.#bins.length * step, (height / 2 - 1) / top];
      context.fillStyle = "#58a6ff";
      this.#bins.forEach((bin, index) => {
        const [low, high] = [bin[2 * place], bin[2 * place + 1]];
        context.fillRect(left + index * step, height / 2 - high * perUnit, step, Math.max(1, (high - low) * perUnit));
      });
      one.top = most > 1e-9 ? top : 0;
    });
    for (const { scale, top } of this.#rows) {
      const [factor, unit] = this.unit === "V" ? [1000, "mV"] : [1, this.unit];
      setText(scale, `±${Number((top * factor).toPrecision(1))} ${unit}`);
    }
  }
}
