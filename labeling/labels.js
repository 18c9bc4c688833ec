// One file's boxes, with undo and automatic saving. It goes on saving after the user has moved to another file.

import { api } from "./api.js";

const RETRY_MS = 1000;
const PAUSE_MS = 150;

export class Labels {
  #past = [];
  #future = [];
  #timer = null;
  #sending = null;
  #lastKind = null;

  constructor(folder, name, stored, onChange) {
    Object.assign(this, { name, onChange, draftKey: `emgvision/${folder}/${name}` });
    this.adopt(stored);
    this.#recoverDraft();
  }

  /** Take the server's version. */
  adopt({ boxes, revision, damaged }) {
    Object.assign(this, { boxes, revision, problem: damaged, unsaved: false });
    this.state = damaged ? "damaged" : revision ? "saved" : "new";
  }

  get canUndo() { return this.#past.length > 0; }
  get canRedo() { return this.#future.length > 0; }

  /** Boxes are never changed in place. Edits of one `kind` in a row, such as nudges, undo as one. */
  edit(boxes, kind = null) {
    if (this.state === "damaged") return;
    if (kind === null || kind !== this.#lastKind) this.#past.push(this.boxes);
    this.#future = [];
    this.#set(boxes, kind);
  }

  undo() { this.#travel(this.#past, this.#future); }
  redo() { this.#travel(this.#future, this.#past); }

  async resolveConflict(keepMine) {
    const stored = await api("labels", { name: this.name });
    const mine = this.boxes;
    this.adopt(stored);
    if (keepMine) return this.edit(mine);
    this.#past.push(mine);
    this.#storeDraft();
    this.onChange(this);
  }

  #travel(from, to) {
    if (!from.length || this.state === "damaged") return;
    to.push(this.boxes);
    this.#set(from.pop(), null);
  }

  #set(boxes, kind) {
    Object.assign(this, { boxes, unsaved: true });
    this.#lastKind = kind;
    this.#storeDraft();
    if (this.state !== "conflict") {
      if (this.state !== "offline") this.state = "saving";
      this.#saveIn(PAUSE_MS);
    }
    this.onChange(this);
  }

  #saveIn(milliseconds) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#save(), milliseconds);
  }

  async #save() {
    if (this.busy) return this.#saveIn(PAUSE_MS);
    // A save whose answer was lost is sent again as it was, so that the server can recognise it.
    const boxes = (this.#sending ??= this.boxes);
    this.busy = true;
    try {
      const answer = await api("labels", { name: this.name }, "PUT", { revision: this.revision, boxes });
      Object.assign(this, { revision: answer.revision, problem: null, unsaved: boxes !== this.boxes });
      this.state = this.unsaved ? "saving" : "saved";
      if (this.unsaved) this.#saveIn(0);
    } catch (error) {
      this.problem = error.message;
      this.state = error.status === 409 ? "conflict" : error.mayPass ? "offline" : "refused";
      if (this.state === "offline") this.#saveIn(RETRY_MS);
    }
    if (this.state !== "offline") this.#sending = null;
    this.busy = false;
    this.#storeDraft();
    this.onChange(this);
  }

  // Unsaved boxes also lie in the browser's storage, so that a reload or a crash loses none.
  #storeDraft() {
    try {
      if (this.unsaved) localStorage.setItem(this.draftKey, JSON.stringify({ revision: this.revision, boxes: this.boxes }));
      else localStorage.removeItem(this.draftKey);
    } catch {
      // Storage is full or turned off. Leaving the page still asks first.
    }
  }

  #recoverDraft() {
    let draft = null;
    try {
      draft = JSON.parse(localStorage.getItem(this.draftKey));
    } catch {
      return;
    }
    if (!draft || this.state === "damaged") return;
    this.#past.push(this.boxes);
    Object.assign(this, draft, { unsaved: true, state: "saving" });
    this.#saveIn(0);
  }
}
