// One file's boxes, with undo and automatic saving. It goes on saving after the user has moved to another file.

import { api } from "./api.js";
import { storeDraft } from "./drafts.js";

const RETRY_MS = 1000;
const PAUSE_MS = 150;

export class Labels {
  #past = [];
  #future = [];
  #timer = null;
  #sending = null;
  #lastKind = null;
  #onceSaved = null;

  constructor(folder, name, stored, onChange) {
    Object.assign(this, { folder, name, onChange });
    this.adopt(stored);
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

  /** Complete the last edit, so that both undo as one. */
  amend(boxes) { this.#set(boxes, this.#lastKind); }

  undo() { this.#travel(this.#past, this.#future); }
  redo() { this.#travel(this.#future, this.#past); }

  /** Go on with a `draft` that a closed tab has left. If the file has changed since, saving it is a conflict. */
  recover({ revision, boxes, remove }) {
    this.#past.push(this.boxes);
    this.revision = revision;
    this.#set(boxes, null);
    if (this.#storeDraft()) remove();
    else this.#onceSaved = remove;
  }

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
      this.#onceSaved?.();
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

  #storeDraft() {
    return storeDraft(this.folder, this.name, this.unsaved && { revision: this.revision, boxes: this.boxes });
  }
}
