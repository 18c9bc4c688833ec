// Requests to the server, and two small helpers for the page. Names always go in as text, never as markup.

export class ApiError extends Error {
  /** `status` is 0 where the server could not be reached. */
  constructor(message, status) {
    super(message);
    this.status = status;
  }

  /** Whether the same request may work later: the server is down or failing, or serves another folder for now. */
  get mayPass() { return this.status === 0 || this.status === 412 || this.status >= 500; }
}

/** Sent with every request. It names the page's folder, so that a server for another one refuses. */
export const identity = {};

export const url = (path, query = {}) => `/api/${path}?${new URLSearchParams({ ...query, ...identity })}`;

export async function api(path, query = {}, method = "GET", body = undefined) {
  let response, answer;
  try {
    const sending = body && { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
    const signal = path === "labels" ? AbortSignal.timeout(10000) : undefined;
    response = await fetch(url(path, query), { method, signal, ...sending });
    answer = response.status === 413 ? { error: "The labels are too large to save." } : await response.json();
  } catch {
    throw new ApiError("The server cannot be reached.", 0);
  }
  if (!response.ok) throw new ApiError(answer.error, response.status);
  return answer;
}

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function swatch(colour) {
  const made = element("span", { className: "swatch" });
  made.style.background = colour;
  return made;
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Do `work` again and again while the server is down, and say so on the page, for as long as it is `wanted`. */
export async function whenReachable(work, wanted = () => true) {
  for (;;) {
    try {
      const answer = await work();
      $("unreachable").hidden = true;
      return answer;
    } catch (error) {
      if (![0, 412].includes(error.status) || !wanted()) throw error;
      Object.assign($("unreachable"), { hidden: false, textContent: `${error.message} Start it again in the terminal; this page goes on by itself.` });
      await new Promise((resume) => setTimeout(resume, 1000));
    }
  }
}
