// A recording on a canvas: the fused image, the raw channels under it, and an overview of the whole.

import { api, clamp } from "./api.js";

const TILE = 448;
const GUTTER = 118;
const AXIS = 20;
const OVERVIEW = 16;
const KEPT_TILES = 120;

export class Timeline {
  hasHeight = false;
  #tiles = new Map();

  constructor(name, file, redraw) {
    Object.assign(this, { name, file, redraw, limits: { x: file.duration_s }, start: 0 });
    this.span = Math.min(file.duration_s, 4 * TILE * file.tick_s);
  }

  layout(width, height) {
    const rows = this.file.rows.length;
    const rowHeight = Math.min(44, (0.42 * height) / rows);
    Object.assign(this, { width, height, rowHeight, left: GUTTER, imageHeight: height - rows * rowHeight - AXIS - OVERVIEW });
    this.span = clamp(this.span, 0.2, Math.min(this.file.duration_s, 5 * TILE * this.file.tick_s * 2 ** this.file.levels[1]));
    this.start = clamp(this.start, 0, this.file.duration_s - this.span);
    this.scale = (width - GUTTER) / this.span;
    this.level = clamp(Math.round(Math.log2(1 / this.scale / this.file.tick_s) - 0.3), ...this.file.levels);
  }

  toScreen(x) { return GUTTER + (x - this.start) * this.scale; }
  toData(screenX) { return { x: this.start + (screenX - GUTTER) / this.scale }; }
  pan(pixels) { this.#moveTo(this.start + pixels / this.scale); }

  fit() {
    this.span = Infinity;
    this.#moveTo(this.start);
  }

  /** The view is right at once. The next key or click may come before the next frame is drawn. */
  #moveTo(start) {
    this.start = start;
    this.layout(this.width, this.height);
  }

  zoom(factor, screenX = (GUTTER + this.width) / 2) {
    const fixed = this.toData(screenX).x;
    this.span /= factor;
    this.layout(this.width, this.height);
    this.#moveTo(fixed - (screenX - GUTTER) / this.scale);
  }

  reveal(box) {
    if (box.x0 < this.start || box.x1 > this.start + this.span) this.#moveTo((box.x0 + box.x1 - this.span) / 2);
  }

  /** A press on the overview moves there, and is no part of a box. */
  jump(screenX, screenY) {
    if (screenY < this.height - OVERVIEW) return false;
    this.#moveTo(((screenX - GUTTER) / (this.width - GUTTER)) * this.file.duration_s - this.span / 2);
    return true;
  }

  /** A box stands on the baseline, and its height follows the peak. */
  rectangle(box) {
    const pixel = this.file.tick_s * 2 ** this.level;
    let peak = 4;
    for (let at = Math.floor(Math.max(box.x0, this.start) / pixel); at < Math.min(box.x1, this.start + this.span) / pixel; at++) {
      peak = Math.max(peak, this.#tiles.get(`${this.level}/${Math.floor(at / TILE)}`)?.heights?.[at % TILE] ?? 0);
    }
    const [top, bottom] = [this.file.baseline_px - peak, this.file.baseline_px].map((y) => (y * this.imageHeight) / TILE);
    return { left: this.toScreen(box.x0), right: this.toScreen(box.x1), top, bottom, reach: this.height - AXIS - OVERVIEW };
  }

  drawUnder(pen) {
    const seconds = TILE * this.file.tick_s * 2 ** this.level;
    const last = Math.ceil((this.file.duration_s - this.file.tick_s) / seconds) - 1;
    const [from, to] = [this.start, this.start + this.span].map((x) => Math.min(last, Math.floor(x / seconds)));
    this.complete = true;
    pen.imageSmoothingEnabled = true;
    for (let index = from; index <= to; index++) {
      const tile = this.#tile(index);
      const [left, right] = [index, index + 1].map((edge) => Math.round(this.toScreen(edge * seconds)));
      if (tile.image) {
        pen.drawImage(tile.image, left, 0, right - left, this.imageHeight);
        this.#drawRows(pen, tile.extremes, left, (right - left) / TILE);
      } else this.complete = false;
    }
    // The neighbours are fetched ahead, so that a pan finds them here.
    if (this.complete) for (const index of [to + 1, from - 1, to + 2]) if (index >= 0 && index <= last) this.#tile(index);
  }

  drawOver(pen, boxes, colourOf) {
    pen.clearRect(0, 0, GUTTER, this.height);
    pen.textBaseline = "middle";
    pen.font = `${clamp(this.rowHeight - 2, 8, 12)}px system-ui, sans-serif`;
    this.file.rows.forEach((row, index) => {
      const y = this.imageHeight + (index + 0.5) * this.rowHeight;
      pen.fillStyle = row.colour;
      pen.fillRect(6, y - 4, 8, 8);
      pen.fillStyle = "#e8ecf1";
      pen.fillText(row.name, 19, y, GUTTER - (row.scale ? 54 : 23));
      if (row.scale) this.#drawScale(pen, row, y);
    });
    pen.font = "11px system-ui, sans-serif";
    pen.fillStyle = "#9aa4b2";
    const baseline = (this.file.baseline_px * this.imageHeight) / TILE;
    pen.fillText("effort, by muscle", 6, baseline - 10);
    if (this.imageHeight - baseline > 20) pen.fillText("power, by band", 6, (baseline + this.imageHeight) / 2);
    const top = this.height - OVERVIEW;
    const step = [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 60, 120].find((s) => s * this.scale > 60) ?? 300;
    for (let tick = Math.ceil(this.start / step); tick * step <= this.start + this.span; tick++) {
      pen.fillRect(this.toScreen(tick * step), top - AXIS, 1, 6);
      pen.fillText(`${+(tick * step).toFixed(2)} s`, this.toScreen(tick * step) + 4, top - AXIS / 2);
    }
    const across = (this.width - GUTTER) / this.file.duration_s;
    pen.fillStyle = "#191c22";
    pen.fillRect(GUTTER, top, this.width - GUTTER, OVERVIEW);
    for (const box of boxes) {
      pen.fillStyle = colourOf(box.motion);
      pen.fillRect(GUTTER + box.x0 * across, top + (box.proposed ? 10 : 3), Math.max(1, (box.x1 - box.x0) * across), box.proposed ? 3 : 10);
    }
    pen.strokeStyle = "#e8ecf1";
    pen.strokeRect(GUTTER + this.start * across + 0.5, top + 0.5, Math.max(3, this.span * across - 1), OVERVIEW - 1);
  }

  /** An angle's lane has its highest and lowest value beside it, and a line at zero. */
  #drawScale(pen, row, middle) {
    const [top, bottom] = [middle - this.rowHeight / 2, middle + this.rowHeight / 2];
    pen.save();
    Object.assign(pen, { font: "9px system-ui, sans-serif", fillStyle: "#9aa4b2", textAlign: "right" });
    const hasRoom = this.rowHeight >= 18;
    pen.fillText(row.scale[1], GUTTER - 3, top + 5);
    if (hasRoom) pen.fillText(row.scale[0], GUTTER - 3, bottom - 4);
    pen.fillStyle = "#ffffff40";
    if (row.low < 0 && row.high > 0) pen.fillRect(GUTTER, bottom + (row.low / (row.high - row.low)) * (this.rowHeight - 1), this.width, 1);
    pen.restore();
  }

  #drawRows(pen, extremes, left, step) {
    this.file.rows.forEach((row, index) => {
      const bottom = this.imageHeight + (index + 1) * this.rowHeight;
      const y = (value) => bottom - clamp((value - row.low) / (row.high - row.low), 0, 1) * (this.rowHeight - 1);
      pen.fillStyle = row.colour;
      pen.beginPath();
      for (let at = 0; at < TILE; at++) {
        const [low, high] = [extremes[2 * index * TILE + at], extremes[(2 * index + 1) * TILE + at]];
        if (!Number.isNaN(low)) pen.rect(left + at * step, y(high) - 0.5, step, y(low) - y(high) + 1);
      }
      pen.fill();
    });
  }

  #tile(index) {
    const key = `${this.level}/${index}`;
    const tile = this.#tiles.get(key) ?? this.#fetch(key, index);
    this.#tiles.delete(key);
    this.#tiles.set(key, tile);
    if (this.#tiles.size > KEPT_TILES) this.#tiles.delete(this.#tiles.keys().next().value);
    return tile;
  }

  #fetch(key, index) {
    const tile = {};
    const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    api("tile", { name: this.name, level: this.level, index })
      .then(async ({ image, heights, extremes }) => {
        const bitmap = await createImageBitmap(new Blob([bytes(image)]));
        Object.assign(tile, { image: bitmap, heights, extremes: new Float32Array(bytes(extremes).buffer) });
        this.redraw();
      })
      .catch((error) => error.mayPass && setTimeout(() => (this.#tiles.delete(key), this.redraw()), 1000));
    return tile;
  }
}
