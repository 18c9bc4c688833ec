// The list of files, with each one's state. Only the rows in view are in the page, so any number is quick.

import { $, api, element } from "./api.js";

const ROW = 24;
const PAGE = 500;
const MARKS = {
  new: ["○", "not yet reviewed"],
  proposed: ["◐", "has proposals"],
  done: ["●", "labelled"],
  empty: ["∅", "reviewed, and has no motions"],
  damaged: ["!", "its label file is damaged"],
};

export class FileList {
  current = -1;
  #states = new Map();

  constructor(names, onOpen, onCounts) {
    Object.assign(this, { names, onOpen, onCounts });
    $("file-rows").style.height = `${names.length * ROW}px`;
    $("files").onscroll = () => this.#draw();
    new ResizeObserver(() => this.#draw()).observe($("files"));
  }

  async load() {
    for (let first = 0; first < this.names.length; first += PAGE) {
      for (const state of await api("progress", { first, count: PAGE })) this.#states.set(state.name, state);
      this.#refresh();
    }
  }

  update({ name, boxes }) {
    const counts = new Map();
    for (const box of boxes) if (!box.proposed) counts.set(box.motion, (counts.get(box.motion) ?? 0) + 1);
    const status = boxes.some((box) => box.proposed) ? "proposed" : boxes.length ? "done" : "empty";
    this.#states.set(name, { status, counts: Object.fromEntries(counts) });
    this.#refresh();
  }

  mark(index) {
    const list = $("files");
    this.current = index;
    list.scrollTop = Math.max(Math.min(list.scrollTop, index * ROW), (index + 1) * ROW - list.clientHeight);
    this.#draw();
  }

  /** The next file that still needs a look, round the end of the list; or -1. */
  nextUnreviewed() {
    for (let step = 1; step < this.names.length; step++) {
      const index = (this.current + step) % this.names.length;
      if (["new", "proposed"].includes(this.#states.get(this.names[index])?.status ?? "new")) return index;
    }
    return -1;
  }

  #refresh() {
    const totals = new Map();
    let reviewed = 0;
    for (const { status, counts } of this.#states.values()) {
      reviewed += status === "done" || status === "empty";
      for (const [motion, count] of Object.entries(counts)) totals.set(motion, (totals.get(motion) ?? 0) + count);
    }
    $("progress").value = reviewed / this.names.length;
    $("progress-text").textContent = `${reviewed} of ${this.names.length} reviewed`;
    this.onCounts(totals);
    this.#draw();
  }

  #draw() {
    const first = Math.floor($("files").scrollTop / ROW);
    const rows = this.names.slice(first, first + $("files").clientHeight / ROW + 2).map((name, offset) => {
      const { status, counts } = this.#states.get(name) ?? { status: "new", counts: {} };
      const [mark, meaning] = MARKS[status];
      const row = element(
        "div",
        { className: `file ${status}${first + offset === this.current ? " current" : ""}`, title: `${name}: ${meaning}` },
        element("span", { className: "mark" }, mark),
        element("span", { className: "name" }, element("bdi", {}, name)),
        element("span", { className: "quiet" }, Object.values(counts).reduce((sum, count) => sum + count, 0) || ""),
      );
      row.onpointerdown = () => this.onOpen(first + offset);
      row.style.top = `${(first + offset) * ROW}px`;
      return row;
    });
    $("file-rows").replaceChildren(...rows);
  }
}
