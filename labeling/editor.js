// Draws the boxes over a view, and lets the pointer draw, move and resize them.

import { clamp } from "./api.js";

const GRIP = 6;
const SNAP = 10;
const MIN_SIZE = 3;
const TIER = 38;
const MOST_MOVES = 3;
const NARROW = 30, WHOLE_NAME = 160;
const SHARED_S = 0.25;
const CURSORS = { x0: "ew", x1: "ew", y0: "ns", y1: "ns", x0y0: "nwse", x1y1: "nwse", x0y1: "nesw", x1y0: "nesw" };

/** A name that does not fit loses letters from each word, so that it stays readable and opposite motions stay apart. */
function shortened(pen, name, room) {
  const words = name.split(/[_ ]/);
  const choices = [name, ...[7, 5, 4, 3, 2].map((most) => words.map((word, at) => word.slice(0, at < words.length - 1 ? 1 : most)).join("·"))];
  return choices.find((choice) => pen.measureText(choice).width <= room) ?? choices.at(-1);
}

export class Editor {
  view = null;
  labels = null;
  selected = null;
  edges = [];
  #drag = null;
  #frame = 0;

  /** `page` gives the current motion, its colour and whether to snap, and hears of each new selection and each moved box. */
  constructor(canvas, page) {
    Object.assign(this, { canvas, page, pen: canvas.getContext("2d") });
    new ResizeObserver(this.redraw).observe(canvas);
    canvas.onpointerdown = (event) => this.view && this.#press(event);
    canvas.onpointermove = (event) => this.view && this.#move(event);
    canvas.onpointerup = () => this.#release();
    canvas.onpointercancel = () => this.cancel();
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.addEventListener("wheel", (event) => this.view && this.#wheel(event), { passive: false });
  }

  get axes() { return this.view.hasHeight ? ["x", "y"] : ["x"]; }

  redraw = () => {
    this.canvas.dataset.complete = false;
    this.#frame ||= requestAnimationFrame(() => this.#draw());
  };

  show(view, labels) {
    Object.assign(this, { view, labels, edges: [] });
    this.cancel();
  }

  select(box, reveal = false) {
    this.selected = box ?? null;
    if (box && reveal) this.view.reveal(box);
    this.page.onSelect();
    this.redraw();
  }

  cancel() {
    this.#drag = null;
    this.select(null);
  }

  /** Replace the selected box with a changed copy. */
  change(changes, kind = null) {
    const old = this.selected;
    if (!old || this.labels.state === "damaged") return;
    this.selected = { ...old, ...changes };
    this.labels.edit(this.labels.boxes.map((box) => (box === old ? this.selected : box)), kind);
    this.select(this.selected);
  }

  /** Move the given corners by a number of screen pixels. */
  nudge(corners, pixels) {
    const axis = corners[0][0];
    if (!this.selected || !this.axes.includes(axis)) return;
    const step = this.view.hasHeight ? pixels : pixels / this.view.scale;
    const moved = this.#shifted(this.selected, corners, { [axis]: step }, false);
    if (!this.#isLargeEnough(moved)) return;
    this.change(moved, `nudge ${this.labels.boxes.indexOf(this.selected)}`);
    this.page.onMove(this.selected);
  }

  #draw() {
    const { canvas, pen, view } = this;
    this.#frame = 0;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    if (!view) return;
    pen.scale(devicePixelRatio, devicePixelRatio);
    view.layout(canvas.clientWidth, canvas.clientHeight);
    view.drawUnder(pen);
    const dragged = this.#drag?.box;
    const boxes = [...this.labels.boxes.filter((box) => !dragged || box !== this.#drag.from), ...(dragged ? [dragged] : [])];
    const [first, last] = [view.toData(0, 0).x, view.toData(view.width, 0).x];
    const shown = boxes.filter((box) => box.x1 > first && box.x0 < last);
    const isChosen = (box) => box === (dragged ?? this.selected);
    const outlines = shown.sort((a, b) => isChosen(a) - isChosen(b)).map((box) => this.#outline(box, this.#tier(box, boxes)));
    shown.forEach((box, at) => this.#drawBox(box, isChosen(box), outlines[at]));
    const names = [];
    shown.forEach((box, at) => this.#drawName(box, isChosen(box), outlines[at], outlines, names));
    pen.setLineDash([]);
    pen.lineWidth = 1;
    view.drawOver(pen, boxes, this.page.colourOf);
    canvas.dataset.complete = view.complete;
  }

  /** Simultaneous motions would hide each other, so each stands lower than those that began before it. */
  #tier(box, boxes) {
    if (this.view.hasHeight) return 0;
    const isBefore = (other) => other.x0 < box.x0 || (other.x0 === box.x0 && boxes.indexOf(other) < boxes.indexOf(box));
    return boxes.filter((other) => Math.min(other.x1, box.x1) - Math.max(other.x0, box.x0) > SHARED_S && isBefore(other)).length;
  }

  #outline(box, tier) {
    const outline = this.view.rectangle(box);
    return { ...outline, top: Math.min(outline.top + TIER * tier, outline.bottom - 4) };
  }

  /** A proposal is dashed, with a dark label and a question mark. An accepted box is solid. */
  #drawBox(box, isChosen, { left, right, top, bottom, reach }) {
    const { pen } = this;
    const colour = this.page.colourOf(box.motion);
    pen.fillStyle = isChosen ? "#ffffff2e" : "#ffffff10";
    pen.fillRect(left, reach ? 0 : top, right - left, reach ?? bottom - top);
    pen.setLineDash(box.proposed ? [6, 5] : []);
    for (const [style, width] of [["#000", 5], [isChosen ? "#fff" : colour, 2.5]]) {
      Object.assign(pen, { strokeStyle: style, lineWidth: width });
      pen.strokeRect(left, top, right - left, bottom - top);
    }
  }

  /** A name has the room up to the next box of `outlines`. It moves down where one of the `names` so far is in its way. */
  #drawName(box, isChosen, { left, right, top }, outlines, names) {
    const { pen } = this, colour = this.page.colourOf(box.motion);
    // An onset's score says how clear the burst is, and nothing about its name. So it is not shown as if it did.
    const score = this.page.namesMotions() ? (box.score?.toFixed(2) ?? "") : "";
    const details = [box.angle === null ? "" : `${Math.round(box.angle)}°`, box.proposed ? `${score} ?` : ""];
    const name = box.motion || "unnamed";
    const next = outlines.reduce((least, other) => (other.left >= right ? Math.min(least, other.left) : least), Infinity);
    const room = isChosen ? Infinity : Math.max(next - left - 2, right - left > NARROW ? WHOLE_NAME : 24) - 6;
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "top" });
    const lines = [shortened(pen, name, room), details.join(" ").trim()].filter(Boolean);
    const wanted = Math.max(...lines.map((line) => pen.measureText(line).width)) + 6;
    const width = Math.min(wanted, room + 6), height = 15 * lines.length + 1;
    const x = Math.min(Math.max(left - 1, Math.min(this.view.left, right - width)), this.view.width - width);
    let y = Math.max(0, top - height - 2);
    for (let moves = 0; moves < MOST_MOVES; moves++) {
      const other = names.find((one) => one.x < x + width && x < one.x + one.width && one.y < y + height && y < one.y + one.height);
      if (other) y = other.y + other.height + 1;
    }
    names.push({ x, y, width, height });
    pen.fillStyle = box.proposed ? "#000c" : colour;
    pen.fillRect(x, y, width, height);
    pen.fillStyle = box.proposed ? colour : "#000";
    lines.forEach((line, index) => pen.fillText(line, x + 3, y + 2 + 15 * index, width - 6));
  }

  /** The box under the pointer, and which of its corners a drag from there would move. */
  #hit(x, y) {
    // The selected box comes first only at its own edges. Elsewhere it must not hide the smaller ones over it.
    const isGripped = (box) => box === this.selected && this.#grips(box, x, y).length > 0;
    const boxes = this.labels.boxes.toSorted(
      (a, b) => isGripped(b) - isGripped(a) || a.x1 - a.x0 - (b.x1 - b.x0) || (b === this.selected) - (a === this.selected),
    );
    const at = this.view.toData(x, y);
    const under = boxes.filter((box) => Math.max(box.x0 - at.x, at.x - box.x1) * this.view.scale <= GRIP);
    // Above the top of a lower tier, the pointer is on the box that it lies over.
    const isAbove = (box) => ((tier) => tier > 0 && y < this.#outline(box, tier).top - TIER + GRIP)(this.#tier(box, this.labels.boxes));
    const isCovered = (box) => !isAbove(box) && !isGripped(box) && under.some((other) => !isAbove(other) && this.#tier(other, this.labels.boxes) > this.#tier(box, this.labels.boxes));
    for (const box of under.sort((a, b) => (isAbove(a) || isCovered(a)) - (isAbove(b) || isCovered(b)))) {
      const { top, bottom } = this.view.rectangle(box);
      if (this.view.hasHeight && (y < top - GRIP || y > bottom + GRIP)) continue;
      const corners = this.#grips(box, x, y);
      return { box, corners: corners.length ? corners : this.axes.flatMap((axis) => [`${axis}0`, `${axis}1`]) };
    }
    return null;
  }

  /** The corners of `box` whose edges are within reach of the pointer. */
  #grips(box, x, y) {
    const { left, right, top, bottom } = this.view.rectangle(box);
    const near = (low, high, position, axis) =>
      Math.min(Math.abs(position - low), Math.abs(position - high)) > GRIP ? [] : [axis + +(position > (low + high) / 2)];
    return [...near(left, right, x, "x"), ...(this.view.hasHeight ? near(top, bottom, y, "y") : [])];
  }

  #press(event) {
    const { offsetX: x, offsetY: y } = event;
    document.activeElement.blur();
    this.canvas.setPointerCapture(event.pointerId);
    const start = this.view.toData(x, y);
    if (event.button !== 0 || event.shiftKey) this.#drag = { pans: true };
    else if (this.view.jump(x, y)) this.#drag = { jumps: true };
    else if (x >= this.view.left && this.labels.state !== "damaged") {
      const hit = event.ctrlKey || event.metaKey ? null : this.#hit(x, y);
      const fresh = { motion: this.page.motion(), angle: null, score: null, proposed: false, extra: {} };
      for (const axis of this.axes) fresh[`${axis}0`] = fresh[`${axis}1`] = this.#placed(axis, start[axis], !event.altKey);
      this.#drag = { x, y, start, from: hit?.box ?? fresh, corners: hit?.corners ?? this.axes.map((axis) => `${axis}1`) };
      if (!hit) this.#drag.start = { x: fresh.x0, y: fresh.y0 };
      this.select(hit?.box);
    }
    this.redraw();
  }

  #move(event) {
    const { offsetX: x, offsetY: y } = event;
    const drag = this.#drag;
    if (!drag) {
      const corners = this.#hit(x, y)?.corners.join("");
      this.canvas.style.cursor = !corners ? "" : corners in CURSORS ? `${CURSORS[corners]}-resize` : "move";
      return;
    }
    if (drag.pans) this.view.pan(-event.movementX, -event.movementY);
    else if (drag.jumps) this.view.jump(x, Infinity);
    else if (drag.box || Math.hypot(x - drag.x, y - drag.y) >= MIN_SIZE) {
      const now = this.view.toData(x, y);
      drag.box = this.#shifted(drag.from, drag.corners, { x: now.x - drag.start.x, y: now.y - drag.start.y }, !event.altKey);
    }
    this.redraw();
  }

  #release() {
    const { box, from } = this.#drag ?? {};
    this.#drag = null;
    if (box && !this.#isLargeEnough(box)) this.page.showHint("A box needs some area, so that change was not made.");
    else if (box && from === this.selected) this.change(box);
    else if (box) {
      this.labels.edit([...this.labels.boxes, box]);
      this.select(box);
    }
    if (box && this.#isLargeEnough(box)) this.page.onMove(this.selected);
    this.redraw();
  }

  #wheel(event) {
    event.preventDefault();
    const unit = event.deltaMode ? 30 : 1;
    if (event.ctrlKey || event.metaKey) this.view.zoom(2 ** (-clamp(event.deltaY * unit, -40, 40) / 100), event.offsetX, event.offsetY);
    else if (this.view.hasHeight) this.view.pan(event.deltaX * unit, event.deltaY * unit);
    else this.view.pan((event.deltaX + event.deltaY) * unit);
    this.redraw();
  }

  /** A copy with some corners moved, inside the file, and with reversed corners put right. */
  #shifted(box, corners, by, snaps) {
    const moved = { ...box };
    for (const axis of this.axes) {
      const own = corners.filter((corner) => corner[0] === axis);
      const [low, high] = [`${axis}0`, `${axis}1`];
      const step = own.length === 2 ? clamp(by[axis], -box[low], this.view.limits[axis] - box[high]) : by[axis];
      for (const corner of own) moved[corner] = this.#placed(axis, box[corner] + step, snaps && own.length === 1);
      if (moved[low] > moved[high]) [moved[low], moved[high]] = [moved[high], moved[low]];
    }
    return moved;
  }

  #placed(axis, value, snaps) {
    const nearest = this.edges.reduce((best, edge) => (Math.abs(edge - value) < Math.abs(best - value) ? edge : best), Infinity);
    const snapped = snaps && this.page.snaps() && Math.abs(nearest - value) * this.view.scale < SNAP ? nearest : value;
    const digits = this.view.hasHeight ? 10 : 1000;
    return clamp(Math.round(snapped * digits), 0, Math.floor(this.view.limits[axis] * digits)) / digits;
  }

  #isLargeEnough(box) {
    return this.axes.every((axis) => (box[`${axis}1`] - box[`${axis}0`]) * this.view.scale >= MIN_SIZE);
  }
}
