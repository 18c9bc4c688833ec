// What the recording and the practice page share: polling, a banner, and making elements. Names go in as text.

import { api } from "./api.js";

const POLL_MS = 25, RETRY_MS = 500;

export const byId = (id) => document.getElementById(id);
export const inWords = (motion) => motion.replaceAll("_", " ");

export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const messages = {};

/** Shows `text` in the banner, until the same `cause` is given no text. */
export function warn(cause, text) {
  messages[cause] = text;
  const all = Object.values(messages).filter(Boolean).join(" ");
  setText(byId("banner-text"), all);
  byId("banner").hidden = !all;
}

/** Sends an order, and says whether it was carried out. */
export async function order(path, body = {}, query = {}) {
  try {
    await api(path, query, "POST", body);
    warn("order", "");
    return true;
  } catch (error) {
    warn("order", error.message);
    return false;
  }
}

/** Asks for `path` again and again. `show` gets each answer, and the moment at which it was true. */
export async function poll(path, query, show) {
  for (;;) {
    const askedAt = performance.now();
    const answer = await api(path, query()).catch((error) => {
      warn("server", error.status ? error.message : "emgvision has stopped. Start it again, and reload this page.");
    });
    if (answer) warn("server", "");
    show(answer, (askedAt + performance.now()) / 2);
    await new Promise((done) => setTimeout(done, answer ? POLL_MS : RETRY_MS));
  }
}

/** Sizes a canvas to its place on the page, and gives its cleared context, in CSS pixels. */
export function cleared(canvas) {
  const scale = devicePixelRatio, [width, height] = [canvas.clientWidth, canvas.clientHeight];
  if (canvas.width !== Math.round(width * scale) || canvas.height !== Math.round(height * scale)) {
    [canvas.width, canvas.height] = [Math.round(width * scale), Math.round(height * scale)];
  }
  const context = canvas.getContext("2d");
  context.setTransform(scale, 0, 0, scale, 0, 0);
  context.clearRect(0, 0, width, height);
  return { context, width, height };
}

/** Has the controller's files made, as C if `asC`, and saves them. It asks first if the `verdict` is not good. */
export async function downloadController(asC, { heading, problems }) {
  if (problems.length && !confirm(`${heading} ${problems[0]}\n\nExport it all the same? It should drive no joint.`)) return;
  try {
    const sending = { method: "POST", body: JSON.stringify({ c: asC }), headers: { "Content-Type": "application/json" } };
    const response = await fetch("/api/export", sending);
    if (!response.ok) throw new Error((await response.json()).error);
    make("a", { href: URL.createObjectURL(await response.blob()), download: `controller-${asC ? "c" : "onnx"}.zip` }).click();
    warn("order", "");
  } catch (error) {
    warn("order", error.message);
  }
}

let job = null;

/** What is being done, with its seconds so far; or nothing. */
export const working = () => (job ? `${job.words} ${Math.floor((performance.now() - job.began) / 1000)} s` : "");

/** Does one long job at a time, and gives its result. */
export async function work(words, action) {
  if (job) return false;
  job = { words, began: performance.now() };
  try {
    return await action();
  } finally {
    job = null;
  }
}

// No button of these pages is meant to act twice on a double click.
addEventListener("click", (event) => { if (event.detail > 1 && event.target.closest("button")) event.stopPropagation(); }, true);
