// Draws the boxes over a view, and lets the pointer draw, move and resize them.

import { clamp } from "./api.js";

const GRIP = 6;
const SNAP = 10;
const MIN_SIZE = 3;
const CURSORS = { x0: "ew", x1: "ew", y0: "ns", y1: "ns", x0y0: "nwse", x1y1: "nwse", x0y1: "nesw", x1y0: "nesw" };

export class Editor {
  view = null;
  labels = null;
  selected = null;
  edges = [];
  #drag = null;
  #frame = 0;

  /** `page` gives the current motion, its colour and whether to snap, and hears of each new selection. */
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
    if (this.#isLargeEnough(moved)) this.change(moved, `nudge ${this.labels.boxes.indexOf(this.selected)}`);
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
    for (const box of shown.sort((a, b) => isChosen(a) - isChosen(b))) this.#drawBox(box, isChosen(box));
    pen.setLineDash([]);
    pen.lineWidth = 1;
    view.drawOver(pen, boxes, this.page.colourOf);
    canvas.dataset.complete = view.complete;
  }

  /** A proposal is dashed, with a dark label and a question mark. An accepted box is solid. */
  #drawBox(box, isChosen) {
    const { pen } = this;
    const { left, right, top, bottom, reach } = this.view.rectangle(box);
    const colour = this.page.colourOf(box.motion);
    pen.fillStyle = isChosen ? "#ffffff2e" : "#ffffff10";
    pen.fillRect(left, reach ? 0 : top, right - left, reach ?? bottom - top);
    pen.setLineDash(box.proposed ? [6, 5] : []);
    for (const [style, width] of [["#000", 5], [isChosen ? "#fff" : colour, 2.5]]) {
      Object.assign(pen, { strokeStyle: style, lineWidth: width });
      pen.strokeRect(left, top, right - left, bottom - top);
    }
    const details = [box.angle === null ? "" : `${Math.round(box.angle)}°`, box.proposed ? `${box.score?.toFixed(2) ?? ""} ?` : ""];
    const lines = [box.motion, details.join(" ").trim()].filter(Boolean);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "top" });
    const wanted = Math.max(...lines.map((line) => pen.measureText(line).width)) + 6;
    const width = isChosen ? wanted : Math.min(wanted, Math.max(1.5 * (right - left), 24));
    const [x, y] = [Math.max(left - 1, Math.min(this.view.left, right - width)), Math.max(0, top - 15 * lines.length - 3)];
    pen.fillStyle = box.proposed ? "#000c" : colour;
    pen.fillRect(x, y, width, 15 * lines.length + 1);
    pen.fillStyle = box.proposed ? colour : "#000";
    lines.forEach((line, index) => pen.fillText(line, x + 3, y + 2 + 15 * index, width - 6));
  }

  /** The box under the pointer, and which of its corners a drag from there would move. */
  #hit(x, y) {
    const boxes = this.labels.boxes.toSorted((a, b) => (b === this.selected) - (a === this.selected) || a.x1 - a.x0 - (b.x1 - b.x0));
    const at = this.view.toData(x, y);
    for (const box of boxes.filter((box) => Math.max(box.x0 - at.x, at.x - box.x1) * this.view.scale <= GRIP)) {
      const { left, right, top, bottom } = this.view.rectangle(box);
      if (this.view.hasHeight && (y < top - GRIP || y > bottom + GRIP)) continue;
      const near = (low, high, position, axis) =>
        Math.min(Math.abs(position - low), Math.abs(position - high)) > GRIP ? [] : [axis + +(position > (low + high) / 2)];
      const corners = [...near(left, right, x, "x"), ...(this.view.hasHeight ? near(top, bottom, y, "y") : [])];
      return { box, corners: corners.length ? corners : this.axes.flatMap((axis) => [`${axis}0`, `${axis}1`]) };
    }
    return null;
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
