// Joins the parts of the page, and says what each action does.

import { $, api, element, identity, swatch, whenReachable } from "./api.js";
import { abandonedDrafts } from "./drafts.js";
import { Editor } from "./editor.js";
import { FileList } from "./files.js";
import { bindKeys } from "./keys.js";
import { Labels } from "./labels.js";
import { Picture } from "./picture.js";
import { SelectionPanel } from "./selection.js";
import { Timeline } from "./timeline.js";

const COLOURS = ["#7ee787", "#79c0ff", "#ffa657", "#d2a8ff", "#ff7b72", "#f2cc60", "#56d4dd", "#ff9bce", "#b1bac4", "#c9e265"];
const DRAFTS_EVERY_MS = 1000;
const STATES = {
  new: "Not reviewed yet",
  saving: "Saving…",
  saved: "Saved",
  offline: "Not saved; retrying…",
  conflict: "Not saved: conflict",
  refused: "Not saved",
  damaged: "Damaged; read only",
};

const folder = await whenReachable(() => api("folder"));
identity.folder = folder.id;
const opened = new Map();
const panel = new SelectionPanel();
const files = new FileList(folder.files, openFile, showMotions);
let { motions } = folder;
let [motion, totals, file, opening] = [motions[0], new Map(), null, 0];

const place = (name) => motions.findIndex((known) => known.toLowerCase() === name.toLowerCase());
const colourOf = (name) => (name ? COLOURS[Math.max(0, place(name)) % COLOURS.length] : "#e8ecf1");
const showHint = (text) => ($("hint").textContent = text);
const editor = new Editor($("canvas"), {
  colourOf,
  showHint,
  motion: () => motion,
  namesMotions: () => Boolean(folder.model),
  snaps: () => $("snap").checked,
  onMove: fillInAngle,
  onSelect: () => panel.show(editor.selected, editor.labels?.name, file),
});
const boxes = () => editor.labels?.boxes ?? [];
const proposals = () => boxes().filter((box) => box.proposed).sort((a, b) => (a.score ?? 0) - (b.score ?? 0));
/** Labels that came from inside the recording have no table until somebody saves them. */
const hasOwnLabels = () => editor.labels?.state === "new" && boxes().some((box) => !box.proposed);
const NAME_FIRST = "A burst with no name cannot be accepted. Press its motion's number first, or R to name them all.";

function warn(text, isConflict = false) {
  $("banner").hidden = !text;
  $("banner-text").textContent = text ?? "";
  for (const button of document.querySelectorAll("[data-conflict]")) button.hidden = !isConflict;
}

function showState() {
  const { labels } = editor;
  const troubled = [labels, ...[...opened.values()].filter((other) => other.unsaved)].find((one) => one?.problem);
  const advice = { offline: "Your changes are kept here, and saving is tried again.", damaged: "It will not be overwritten." };
  if (troubled !== labels) advice.conflict = "Open that file to choose a version.";
  warn(troubled && `${troubled === labels ? "" : `${troubled.name}: `}${troubled.problem} ${advice[troubled.state] ?? ""}`, labels?.state === "conflict");
  Object.assign($("save-state"), { textContent: STATES[labels?.state] ?? "" }).dataset.state = labels?.state ?? "";
  const left = proposals().length;
  const enabled = { undo: labels?.canUndo, redo: labels?.canRedo, acceptAll: left || hasOwnLabels(), empty: labels && left === boxes().length };
  for (const [action, on] of Object.entries(enabled)) document.querySelector(`[data-action=${action}]`).disabled = !on;
  if (left) showHint(`${left} proposal(s). A number names one, R names all, Enter accepts, Delete rejects.`);
  else showHint(hasOwnLabels() ? "These labels are from the file itself. A marks them as reviewed." : "Drag to draw a box. Press ? for the keys.");
}

function onChange(labels) {
  if (labels.state === "saved") files.update(labels);
  if (labels === editor.labels && !labels.boxes.includes(editor.selected)) editor.select(proposals()[0], true);
  showState();
  editor.redraw();
}

/** Where there is an angle channel, a box that is drawn or moved gets its angle from that. */
async function fillInAngle(box) {
  const { labels } = editor, before = labels.boxes;
  if (!file.rows?.some((row) => row.scale)) return;
  const { angle } = await api("selection", { name: labels.name, x0: box.x0, x1: box.x1, motion: box.motion }).catch(() => ({ angle: null }));
  if (angle === null || angle === box.angle || labels.boxes !== before) return; // or it has been edited since
  const filled = { ...box, angle };
  if (editor.selected === box) editor.selected = filled;
  labels.amend(before.map((one) => (one === box ? filled : one)));
  editor.select(editor.selected);
}

function showMotions(counts = totals) {
  totals = counts;
  const sums = [];
  for (const name of [...totals.keys(), ...boxes().map((box) => box.motion)]) if (name && place(name) < 0) motions.push(name);
  for (const [name, count] of totals) sums[place(name)] = (sums[place(name)] ?? 0) + count;
  $("motions").replaceChildren(
    ...motions.map((name, index) =>
      element(
        "li",
        { className: name === motion ? "current" : "", onclick: () => actions.motion(index) },
        element("kbd", {}, index < 10 ? (index + 1) % 10 : "·"),
        swatch(colourOf(name)),
        element("span", { className: "name", title: name }, name),
        element("span", { className: "quiet count" }, sums[index] ?? 0),
        element("button", { title: "Rename", onclick: (event) => (event.stopPropagation(), attempt(() => rename(name))) }, "✎"),
      ),
    ),
  );
}

async function attempt(work) {
  try {
    await work();
  } catch (error) {
    warn(error.message);
  }
}

async function rename(old) {
  const name = prompt(`Rename "${old}" in every file of this folder to:`, old)?.trim();
  if (!name || name === old) return;
  if (place(name) >= 0 && place(name) !== place(old) && !confirm(`Merge "${old}" into "${name}"? That cannot be undone.`)) return;
  if ([...opened.values()].some((labels) => labels.unsaved)) return warn("Wait until everything is saved, and rename it then.");
  const answer = await api("motions", {}, "PUT", { old, new: name });
  [motions, totals, motion] = [answer.motions, new Map(), answer.motions[0]];
  opened.clear();
  await Promise.all([files.load(), openFile(files.current)]);
  if (answer.skipped.length) warn(`Not renamed in these damaged files: ${answer.skipped.join(", ")}`);
}

async function openFile(index) {
  if (index < 0 || index >= folder.files.length) return;
  $("angle").blur(); // which saves an angle that is being typed
  const [name, turn] = [folder.files[index], ++opening];
  files.mark(index);
  history.replaceState(null, "", `#${encodeURIComponent(name)}`);
  $("file-name").textContent = name;
  editor.show(null, null);
  showState();
  showHint("Opening…");
  await attempt(async () => {
    const stored = await whenReachable(() => api("file", { name }), () => turn === opening);
    if (turn !== opening) return;
    const known = opened.get(name);
    const keeps = known && (known.unsaved || (known.revision === stored.revision && !stored.damaged && known.state !== "damaged"));
    const labels = keeps ? known : new Labels(folder.id, name, stored, onChange);
    opened.set(name, labels);
    file = stored;
    for (const own of stored.motions ?? []) if (place(own) < 0) motions.push(own);
    $("simulated").hidden = !stored.simulated;
    editor.show(new (folder.images ? Picture : Timeline)(name, stored, editor.redraw), labels);
    editor.view.layout($("canvas").clientWidth, $("canvas").clientHeight);
    onChange(labels);
    showMotions();
    await propose(false);
  });
}

/** Save what closed tabs could not, in any file of the folder. A file takes one draft at a time. */
async function recoverDrafts() {
  for (const draft of await abandonedDrafts(folder.id)) {
    const { name } = draft;
    const stored = folder.files.includes(name) && (await api("labels", { name }).catch(() => null));
    if (!stored || stored.damaged || opened.get(name)?.unsaved || !draft.isThere()) continue;
    if (!opened.has(name)) opened.set(name, new Labels(folder.id, name, stored, onChange));
    opened.get(name).recover(draft);
  }
  setTimeout(recoverDrafts, DRAFTS_EVERY_MS);
}

/** Unasked, proposals go only to a file that nobody has touched, and they are not saved until somebody does. */
async function propose(asked) {
  const { labels } = editor;
  const isFresh = () => labels.state === "new" && !labels.boxes.length;
  if (asked || isFresh()) showHint("Looking for motions…");
  const answer = await api("proposals", { name: labels.name });
  if (labels !== editor.labels) return;
  editor.edges = answer.edges;
  const offered = answer.boxes.map(({ unnamed, ...box }) => box); // The page tells by the motion, which the user may fill in.
  const added = offered.filter((box) => !labels.boxes.some((other) => other.x0 < box.x1 && box.x0 < other.x1));
  if (isFresh()) labels.boxes = added;
  else if (asked && added.length) labels.edit([...labels.boxes, ...added]);
  onChange(labels);
  showMotions();
  if (asked && !added.length) showHint(folder.images && !folder.model ? "Proposals for images need --weights." : "Nothing more was found.");
}

function stepBox(step) {
  if (!editor.selected) return false;
  const ordered = boxes().toSorted((a, b) => a.x0 - b.x0);
  editor.select(ordered.at((ordered.indexOf(editor.selected) + step) % ordered.length), true);
}

const onView = (work) => () => editor.view && (work(editor.view), editor.redraw());
const actions = {
  accept() {
    if (editor.selected && !editor.selected.motion) return showHint(NAME_FIRST);
    if (editor.selected?.proposed) editor.change({ proposed: false });
    if (editor.view) editor.select(proposals()[0] ?? editor.selected, true);
  },
  acceptAll() {
    if (hasOwnLabels() || proposals().some((box) => box.motion)) editor.labels.edit(boxes().map((box) => ({ ...box, proposed: !box.motion })));
    if (proposals().length) showHint(NAME_FIRST);
  },
  renameAll() {
    if (!proposals().length) return showHint("There are no proposals to rename.");
    editor.labels.edit(boxes().map((box) => (box.proposed ? { ...box, motion } : box)));
    showHint(`All proposals are now ${motion}. A accepts them.`);
  },
  remove: () => editor.selected && editor.labels.edit(boxes().filter((box) => box !== editor.selected)),
  empty: () => (boxes().some((box) => !box.proposed) ? showHint("This file has labels. Delete them first.") : editor.labels?.edit([])),
  motion(index) {
    if (index >= motions.length) return;
    motion = motions[index];
    if (editor.selected && editor.selected.motion !== motion) editor.change({ motion });
    showMotions();
  },
  nudge(corners, pixels) {
    if (editor.selected) editor.nudge(corners, pixels);
    else onView((view) => view.pan(...(corners[0][0] === "x" ? [60 * pixels, 0] : [0, 60 * pixels])))();
  },
  typeAngle: () => editor.selected && ($("angle").focus(), $("angle").select()),
  takeAngle: () => (panel.measuredAngle === null ? showHint("There is no angle channel to take it from.") : editor.change({ angle: panel.measuredAngle })),
  nextBox: () => stepBox(1),
  previousBox: () => stepBox(-1),
  firstBox: onView((view) => editor.select(boxes().toSorted((a, b) => a.x0 - b.x0).find((box) => box.x1 > view.toData(view.left, 0).x), true)),
  deselect: () => editor.cancel(),
  undo: () => editor.labels?.undo(),
  redo: () => editor.labels?.redo(),
  next: () => openFile(files.current + 1),
  previous: () => openFile(files.current - 1),
  unreviewed: () => (files.nextUnreviewed() < 0 ? showHint("Every other file has been reviewed.") : openFile(files.nextUnreviewed())),
  propose: () => editor.labels && attempt(() => propose(true)),
  snap: () => void $("snap").click(),
  zoomIn: onView((view) => view.zoom(1.5)),
  zoomOut: onView((view) => view.zoom(1 / 1.5)),
  fit: onView((view) => view.fit()),
  help: () => $("help").showModal(),
  theirs: () => attempt(() => editor.labels.resolveConflict(false)),
  mine: () => attempt(() => editor.labels.resolveConflict(true)),
};

bindKeys(actions);
for (const button of document.querySelectorAll("[data-action]")) {
  button.onclick = () => (button.blur(), actions[button.dataset.action]());
}
$("angle").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" && event.key !== "Escape") return;
  event.stopPropagation();
  if (event.key === "Escape") $("angle").value = editor.selected?.angle ?? "";
  $("angle").blur();
});
$("angle").onchange = () => {
  const text = $("angle").value.trim().replace(",", ".").replace(/°$/, "");
  if (text === String(editor.selected?.angle ?? "")) return;
  if (text === "" || (+text >= 0 && +text <= 360)) return editor.change({ angle: text === "" ? null : +text });
  $("angle").setCustomValidity("Give 0 to 360 degrees.");
  showHint("The angle was not changed. Give 0 to 360 degrees, or nothing.");
};
$("add-motion").onsubmit = (event) => {
  event.preventDefault();
  attempt(async () => {
    motions = await api("motions", {}, "POST", { motion: $("new-motion").value });
    Object.assign($("new-motion"), { value: "" }).blur();
    showMotions();
  });
};
window.onbeforeunload = (event) => {
  $("angle").blur();
  if ([...opened.values()].some((labels) => labels.unsaved)) event.preventDefault();
};

document.title = `${folder.name} – emgvision label`;
$("folder").textContent = folder.name;
$("snap-label").hidden = folder.images;
showMotions();
await recoverDrafts();
openFile(Math.max(0, folder.files.findIndex((name) => `#${encodeURIComponent(name)}` === location.hash)));
attempt(() => files.load());
