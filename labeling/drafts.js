// Unsaved boxes also lie in the browser's storage, so that a reload or a crash loses none. Each tab has its own.

const TAB = crypto.randomUUID();
// The browser frees the lock when the tab is gone. Until then, no other tab takes its drafts.
navigator.locks.request(TAB, () => new Promise(() => {}));

const prefix = (folder) => `emgvision/${folder}/`;

/** Keep `draft` for the file `name`; or with none, forget it. Gives whether that worked. */
export function storeDraft(folder, name, draft) {
  const key = `${prefix(folder)}${name}?${TAB}`;
  try {
    if (draft) localStorage.setItem(key, JSON.stringify({ ...draft, name, tab: TAB }));
    else localStorage.removeItem(key);
    return true;
  } catch {
    return false; // Storage is full or turned off. Leaving the page still asks first.
  }
}

/** The drafts in `folder` whose tabs are gone. Each has a function that removes it. */
export async function abandonedDrafts(folder) {
  const drafts = [];
  try {
    for (const key of Object.keys(localStorage).filter((key) => key.startsWith(prefix(folder)) && !key.endsWith(TAB))) {
      const text = localStorage.getItem(key);
      const isThere = () => localStorage.getItem(key) === text;
      drafts.push({ name: key.slice(prefix(folder).length), ...JSON.parse(text), isThere, remove: () => localStorage.removeItem(key) });
    }
  } catch {
    // Storage is turned off, or holds something else.
  }
  const alive = drafts.length ? (await navigator.locks.query()).held.map((lock) => lock.name) : [];
  return drafts.filter((draft) => !alive.includes(draft.tab));
}
