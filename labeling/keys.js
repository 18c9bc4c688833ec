// The keyboard, and the sheet that lists it. One table serves both.

import { $, element } from "./api.js";

const ARROWS = { arrowleft: ["x", -1], arrowright: ["x", 1], arrowup: ["y", -1], arrowdown: ["y", 1] };

// What is shown, what it does, and the keys' actions.
const KEYS = [
  ["Enter", "Accept the proposal, and go to the least certain one left", { enter: "accept" }],
  ["A", "Accept all proposals that have a name, or the labels that came inside the file", { a: "acceptAll" }],
  ["1 … 9, 0", "Choose the motion, of the selected box and of new ones"],
  ["R", "Give all proposals in the file the chosen motion", { r: "renameAll" }],
  ["Delete", "Delete the box, or reject the proposal", { delete: "remove", backspace: "remove" }],
  ["Tab, Shift+Tab", "Next and previous box, once one is selected; Esc lets go", { tab: "nextBox", "shift+tab": "previousBox", escape: "deselect" }],
  ["B", "Select the first box in view", { b: "firstBox" }],
  ["Arrows", "Nudge the box, ten times as far with Shift. With none, pan"],
  ["Ctrl+Arrows", "Nudge the right or bottom edge; with Alt, the left or top edge"],
  ["T, G", "Type the angle, or take it from the angle channel", { t: "typeAngle", g: "takeAngle" }],
  ["Ctrl+Z, Ctrl+Y", "Undo and redo", { "ctrl+z": "undo", "ctrl+y": "redo", "ctrl+shift+z": "redo" }],
  ["N, P", "Next and previous file", { n: "next", pagedown: "next", p: "previous", pageup: "previous" }],
  ["U", "Next unreviewed file", { u: "unreviewed" }],
  ["E", "Mark the file as reviewed, with no motions", { e: "empty" }],
  ["O", "Propose boxes where there are none yet", { o: "propose" }],
  ["S", "Snap to onsets, on or off. Alt suspends it during a drag", { s: "snap" }],
  ["Drag", "Draw, move or resize. With Ctrl, draw over another box, as for a second joint"],
  ["Wheel, right drag", "Pan"],
  ["Ctrl+Wheel, + − F", "Zoom; F shows the whole", { "+": "zoomIn", "=": "zoomIn", "-": "zoomOut", f: "fit" }],
  ["?", "This sheet", { "?": "help" }],
];

export function bindKeys(actions) {
  const bound = Object.assign({}, ...KEYS.map((row) => row[2]));
  $("keys").append(...KEYS.map(([keys, meaning]) => element("tr", {}, element("td", {}, element("kbd", {}, keys)), element("td", {}, meaning))));
  document.addEventListener("keydown", (event) => {
    const key = event.key.toLowerCase();
    const control = event.ctrlKey || event.metaKey;
    if ($("help").open || event.target.matches("input:not([type=checkbox])") || (event.target.matches("button") && key === "enter")) return;
    const digit = !control && /^(?:Digit|Numpad)(\d)$/.exec(event.code);
    const action = bound[`${control ? "ctrl+" : ""}${event.shiftKey ? "shift+" : ""}${key}`] ?? (control ? null : bound[key]);
    if (key in ARROWS) {
      const [axis, direction] = ARROWS[key];
      actions.nudge(event.altKey ? [`${axis}0`] : control ? [`${axis}1`] : [`${axis}0`, `${axis}1`], direction * (event.shiftKey ? 10 : 1));
    } else if (digit && (!action || !event.shiftKey)) actions.motion((+digit[1] + 9) % 10);
    else if (!action || actions[action]() === false) return;
    event.preventDefault();
  });
}
